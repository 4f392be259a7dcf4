package storagetest

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"gotest.tools/v3/assert"

	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/metering"
	"github.com/tenantseal/tenantseal/metering/plan"
	"github.com/tenantseal/tenantseal/page"
)

// AllowanceStore tests a metering.Store that is also a metering.PlanStore and a metering.AllowanceStore. open is as for [PlanStore].
func AllowanceStore(t *testing.T, open func(t *testing.T, log audit.Appender) metering.Store) {
	runPlanTests(t, open, map[string]func(*testing.T, *planRig){
		"RacingSpendingsStopAtTheLimit":           spendRace,
		"ARepeatGetsTheFirstAnswer":               spendRepeat,
		"AllUsageCountsOnceTowardsTheLimit":       spendCountsAllUsage,
		"OpeningRacesWithWritingAndMoving":        spendOpeningRace,
		"ALimitFollowsThePlanAndThePeriod":        spendFollowsThePlan,
		"AFirstPlanGivesOneAllowance":             spendOnAFirstPlan,
		"AnAnchorThatIsCalledOffCutsNoPeriod":     spendAfterACutIsUndone,
		"CorrectionsAndLateUsageCountAsInReports": spendCorrections,
		"FractionsAreExact":                       spendFractions,
		"CrossingsAreToldOnceInEachPeriod":        spendCrossings,
		"ForcingWhatWasRefusedCountsOnce":         spendForcedAfterRefusal,
		"AClosingAheadOfTheClockLiftsNoLimit":     spendAfterClosingAhead,
		"LimitsPeriodsAndExportsFollowAModel":     billingAgainstModel,
		"APlanLimitsGauges":                       planLimitsGauges,
	})
}

// limit puts acme on a plan with one limit.
func (r *planRig) limit(t *testing.T, meter string, n int64, soft ...string) {
	t.Helper()
	r.put(t, "team", plan.Plan{Limits: map[string]int64{meter: n}, Soft: soft})
	r.assign(t, "acme", plan.Change{Plan: "team"})
}

func (r *planRig) spend(t *testing.T, n int64) metering.SpendAnswer {
	t.Helper()
	answer, err := r.Spend(t.Context(), "acme", metering.Spending{ID: rand.Text(), Meter: usageCalls, Amount: metering.Quantity{Whole: n}})
	assert.Check(t, err == nil && !answer.Degraded, "%v, %+v", err, answer)
	return answer
}

func (r *planRig) event(t *testing.T, meter string, at time.Time, n int64) {
	t.Helper()
	_, err := r.Ingest(t.Context(), []metering.Event{{Source: "test", ID: rand.Text(), Type: meter, Subject: "acme", Time: at, Value: &n}})
	assert.Check(t, err)
}

// reported is January's calls, as a report has them.
func (r *planRig) reported(t *testing.T) (sum int64) {
	t.Helper()
	list, err := r.Usage(t.Context(), metering.Query{
		Tenant: "acme", Meters: []string{"calls"}, Rollup: metering.Month, From: usageTime("2026-01-01T00:00"), To: usageTime("2026-02-01T00:00"),
	}, page.Request{})
	assert.NilError(t, err)
	for _, row := range list.Items {
		sum += row.Value
	}
	return sum
}

// review reads first, as a store may learn of usage only when that leaves its journal.
func (r *planRig) review(t *testing.T) {
	t.Helper()
	r.reported(t)
	assert.NilError(t, r.ReviewLimits(t.Context()))
}

func (r *planRig) near(t *testing.T) (all []string) {
	t.Helper()
	for paging := (page.Request{Limit: 1}); ; {
		list, err := r.NearLimits(t.Context(), paging)
		assert.NilError(t, err)
		for _, m := range list.Items {
			all = append(all, fmt.Sprint(m.Tenant, " ", m.Meter, " ", m.Percent, " ", m.Unmailed))
		}
		if paging.Cursor = list.Next; list.Next == "" {
			return all
		}
	}
}

func spendRace(t *testing.T, r *planRig) {
	r.limit(t, "calls", 100)
	var allowed atomic.Int64
	var racers sync.WaitGroup
	for replica := range 4 {
		s := r.replica()
		for racer := range 4 {
			racers.Go(func() {
				for i := range 25 { // each id is sent by two replicas
					answer, err := s.Spend(t.Context(), "acme", metering.Spending{ID: fmt.Sprint(replica/2, racer, i), Meter: usageCalls, Amount: metering.Quantity{Whole: 1}})
					if assert.Check(t, err == nil && !answer.Degraded, err) && answer.Allowed {
						allowed.Add(1)
					}
				}
			})
		}
	}
	racers.Wait()
	assert.Equal(t, allowed.Load(), int64(2*100))
	assert.Equal(t, r.reported(t), int64(100))
	assert.Equal(t, len(r.log.facts("quota.threshold")), 2)
}

func spendRepeat(t *testing.T, r *planRig) {
	r.limit(t, "calls", 10)
	send := func(who, id string, n int64, force bool) string {
		answer, err := r.replica().Spend(t.Context(), who, metering.Spending{ID: id, Meter: "Calls", Amount: metering.Quantity{Whole: n}, Force: force})
		if errors.Is(err, metering.ErrIDReused) {
			return "reused"
		}
		assert.NilError(t, err)
		return string(audit.JSON(answer))
	}
	const figures = `"meter":"calls","limit":10,"count":7,"used":7,"remaining":3,"resets_at":"2026-02-01T00:00:00Z","recorded":`
	for range 2 {
		assert.Equal(t, send("acme", "a", 7, false), `{"allowed":true,`+figures+`true}`)
		assert.Equal(t, send("acme", "b", 4, false), `{"allowed":false,`+figures+`false}`)
		r.limit(t, "calls", 11)
	}
	assert.Equal(t, send("acme", "a", 8, false), "reused")
	assert.Equal(t, send("other", "a", 8, false), `{"allowed":true,"meter":"calls","limit":null,"count":8,"used":8,"resets_at":"2026-02-01T00:00:00Z","recorded":true}`)
	send("acme", "c", 5, true)
	assert.Equal(t, r.reported(t), int64(12))
}

func spendCountsAllUsage(t *testing.T, r *planRig) {
	r.event(t, "calls", usageTime("2025-12-31T23:59"), 1000)
	r.event(t, "calls", usageTime("2026-01-01T00:00"), 1)
	r.reported(t) // so that some has moved on before the limit is set, and some has not
	r.event(t, "calls", r.now, 2)
	r.limit(t, "calls", 100)
	assert.Equal(t, r.spend(t, 4).Count, int64(7))

	r.event(t, "calls", usageTime("2025-12-31T23:59"), 1000)
	r.event(t, "calls", r.now, 8)
	assert.NilError(t, r.Add(t.Context(), r.store, "acme", metering.Amount{Counter: usageCalls, N: 16}))
	for range 2 {
		answer, err := r.CheckQuota(t.Context(), "acme", metering.QuotaQuestion{Meter: "calls", Add: new(int64(70))})
		assert.Check(t, err == nil && !answer.Allowed && answer.Count == 31, "%v, %+v", err, answer)
		r.review(t)
	}
	assert.Check(t, !r.spend(t, 70).Allowed && r.spend(t, 69).Allowed && !r.spend(t, 1).Allowed)
	assert.Equal(t, r.reported(t), int64(100))
}

func spendOpeningRace(t *testing.T, r *planRig) {
	r.limit(t, "calls", 1000)
	r.put(t, "gold", plan.Plan{Limits: map[string]int64{"calls": 2000}})
	var racers sync.WaitGroup
	for range 2 {
		racers.Go(func() {
			for range 30 {
				r.event(t, "calls", r.now, 1)
			}
		})
	}
	racers.Go(func() {
		for range 5 {
			r.reported(t)
		}
	})
	for i := range 10 { // a store may count afresh after each change
		r.assign(t, "acme", plan.Change{Plan: []string{"gold", "team"}[i%2]})
		r.spend(t, 1)
	}
	racers.Wait()
	assert.Equal(t, r.reported(t), int64(70))
	assert.Equal(t, r.spend(t, 0).Count, int64(70))
}

func spendFollowsThePlan(t *testing.T, r *planRig) {
	r.limit(t, "calls", 10)
	r.put(t, "gold", plan.Plan{Limits: map[string]int64{"calls": 20}})
	assert.Check(t, r.spend(t, 10).Allowed && !r.spend(t, 1).Allowed)

	r.assign(t, "acme", plan.Change{Plan: "gold", From: r.now.Add(time.Minute)})
	assert.Check(t, !r.spend(t, 1).Allowed)
	r.now = r.now.Add(time.Minute)
	assert.Check(t, !r.spend(t, 11).Allowed && r.spend(t, 10).Allowed, "a change of plan keeps what is used")

	_, err := r.SetQuotas(t.Context(), usageOperator, "acme", metering.Quotas{"calls": 21})
	assert.NilError(t, err)
	assert.Check(t, r.spend(t, 1).Allowed && !r.spend(t, 1).Allowed, "a quota overrides the plan")
	r.put(t, "gold", plan.Plan{Limits: map[string]int64{"calls": 20}, Soft: []string{"calls"}})
	soft := r.spend(t, 1)
	assert.Check(t, soft.Allowed && soft.Soft && *soft.Limit == 21 && *soft.Remaining == metering.Quantity{})

	anchor := usageTime("2026-01-20T00:00")
	r.now = r.now.Add(2 * time.Hour)
	r.assign(t, "acme", plan.Change{Plan: "gold", Anchor: &anchor})
	next := r.spend(t, 2)
	assert.Check(t, next.Count == 2 && next.ResetsAt.Equal(anchor), next)
	r.now = anchor
	assert.Equal(t, r.spend(t, 3).Count, int64(3))
}

func spendOnAFirstPlan(t *testing.T, r *planRig) {
	r.put(t, "team", plan.Plan{Limits: map[string]int64{"calls": 10}})
	r.event(t, "calls", r.now.Add(-time.Hour), 500)
	r.now = r.now.Add(7 * time.Minute)
	r.assign(t, "acme", plan.Change{Plan: "team", Anchor: &r.now})
	first := r.spend(t, 10)
	assert.Check(t, first.Allowed && first.ResetsAt.Equal(usageTime("2026-02-10T12:15")), first)

	r.now = r.now.Add(20 * time.Minute)
	zone, err := plan.LoadZone("Asia/Kathmandu")
	assert.NilError(t, err)
	r.assign(t, "acme", plan.Change{Plan: "team", Zone: zone})
	assert.Check(t, !r.spend(t, 1).Allowed)

	for _, r.now = range []time.Time{usageTime("2026-01-12T00:00"), usageTime("2026-02-12T00:00")} {
		assert.NilError(t, r.CloseDue(t.Context(), metering.ClosePolicy{Grace: 24 * time.Hour}))
	}
	closed, err := r.ClosedPeriods(t.Context(), "acme", page.Request{})
	assert.NilError(t, err)
	assert.Equal(t, len(closed.Items), 1)
	p := closed.Items[0]
	assert.Check(t, p.Start.Equal(usageTime("2026-01-10T12:00")) && p.End.Equal(first.ResetsAt) && p.Totals[0].Quantity.Whole == 10, p)
	assert.Equal(t, r.reported(t), int64(510))
}

func spendAfterACutIsUndone(t *testing.T, r *planRig) {
	r.limit(t, "calls", 10)
	cut := r.now.Add(3*time.Hour + 7*time.Minute)
	r.assign(t, "acme", plan.Change{Plan: "team", From: cut, Anchor: &cut})
	assert.Check(t, r.spend(t, 4).ResetsAt.Equal(usageTime("2026-01-10T15:00")))
	r.now = cut.Add(-time.Minute)
	r.assign(t, "acme", plan.Change{Plan: "team"})
	again := r.spend(t, 1)
	assert.Check(t, again.Count == 5 && again.ResetsAt.Equal(usageTime("2026-02-01T00:00")), again)
}

func spendForcedAfterRefusal(t *testing.T, r *planRig) {
	r.limit(t, "calls", 10)
	for _, force := range []bool{false, true, true, false} {
		answer, err := r.Spend(t.Context(), "acme", metering.Spending{
			ID: "a", Meter: usageCalls, Amount: metering.Quantity{Whole: 11}, Dimensions: metering.Dimensions{"Model": "large"}, Force: force,
		})
		assert.Check(t, err == nil && answer.Allowed == force && answer.Recorded == force, "%v, %+v", err, answer)
	}
	assert.Equal(t, r.reported(t), int64(11))
}

func spendAfterClosingAhead(t *testing.T, r *planRig) {
	r.limit(t, "calls", 10)
	r.now = usageTime("2026-01-31T23:50")
	r.spend(t, 1)
	_, err := r.CloseThrough(t.Context(), usageOperator, r.now)
	assert.NilError(t, err)
	assert.Check(t, r.spend(t, 9).Allowed && !r.spend(t, 9).Allowed)
}

func spendCorrections(t *testing.T, r *planRig) {
	adjust := func(n int64) {
		_, err := r.Adjust(t.Context(), usageOperator, "acme", metering.Adjustment{ID: rand.Text(), Meter: "calls", Value: &metering.Quantity{Whole: n}, Reason: "a test"})
		assert.NilError(t, err)
	}
	r.event(t, "calls", r.now, 10)
	adjust(-1)
	r.limit(t, "calls", 100)
	answer, err := r.Spend(t.Context(), "acme", metering.Spending{ID: "a", Meter: usageCalls, Amount: metering.Quantity{Whole: 20}, Dimensions: metering.Dimensions{"model": "large"}})
	assert.Check(t, err == nil && answer.Count == 29, "%v, %+v", err, answer)
	adjust(-2)
	assert.NilError(t, r.store.Freeze(t.Context(), "acme", usageTime("2026-01-01T00:00")))
	r.event(t, "calls", usageTime("2025-12-20T00:00"), 40)
	assert.Equal(t, r.reported(t), int64(67))
	assert.Equal(t, r.spend(t, 0).Count, int64(67))
	totals, err := r.Totals(t.Context(), "acme", r.now, r.now.Add(time.Hour))
	assert.NilError(t, err)
	assert.Check(t, slices.ContainsFunc(totals[0].Parts, func(p metering.Part) bool { return p.Dimensions["model"] == "large" && p.Quantity.Whole == 20 }), totals)
	adjust(-100)
	assert.Equal(t, r.spend(t, 0).Count, int64(0))
}

func spendFractions(t *testing.T, r *planRig) {
	r.limit(t, "hours", 2)
	spend := func(q metering.Quantity) (metering.SpendAnswer, error) {
		return r.Spend(t.Context(), "acme", metering.Spending{ID: q.String(), Meter: planHours, Amount: q})
	}
	assert.NilError(t, r.Add(t.Context(), r.store, "acme", metering.Amount{Counter: planHours, Millionths: 700_000}))
	r.reported(t)
	answer, err := spend(metering.Quantity{Whole: 1, Millionths: 50_000})
	assert.Check(t, err == nil && answer.Used.String() == "1.75" && answer.Remaining.String() == "0.25" && answer.Count == 2)
	answer, err = spend(metering.Quantity{Millionths: 260_000})
	assert.Check(t, err == nil && !answer.Allowed)
	answer, err = spend(metering.Quantity{Millionths: 250_000})
	assert.Check(t, err == nil && answer.Allowed)
	_, err = spend(metering.Quantity{Millionths: 1000})
	assert.ErrorContains(t, err, "no more decimal places than 2")
}

func spendCrossings(t *testing.T, r *planRig) {
	told := func() int { return len(r.log.facts("quota.threshold")) }
	r.limit(t, "calls", 10)
	r.event(t, "calls", r.now, 7)
	r.review(t)
	assert.Check(t, told() == 0 && len(r.near(t)) == 0)
	r.event(t, "calls", r.now, 1)
	r.review(t)
	assert.DeepEqual(t, r.log.facts("quota.threshold"),
		[]string{`{"meter":"calls","percent":80,"limit":10,"count":8,"period":{"start":"2026-01-01T00:00:00Z","end":"2026-02-01T00:00:00Z"}}`})
	r.spend(t, 2)
	assert.Equal(t, told(), 2)
	assert.DeepEqual(t, r.near(t), []string{"acme calls 100 100"})

	for _, quotas := range []metering.Quotas{{"calls": 100}, {}} { // back to a limit that was told of
		_, err := r.SetQuotas(t.Context(), usageOperator, "acme", quotas)
		assert.NilError(t, err)
		r.review(t)
		assert.Check(t, told() == 2 && len(r.near(t)) == 1-len(quotas))
	}
	r.limit(t, "calls", 12)
	r.review(t)
	assert.Equal(t, told(), 3)

	r.now = usageTime("2026-02-01T00:00")
	r.review(t)
	assert.Equal(t, len(r.near(t)), 0)
	r.spend(t, 12)
	assert.Equal(t, told(), 5)
}

func planLimitsGauges(t *testing.T, r *planRig) {
	admit := func(have int64) error {
		return r.Admit(t.Context(), r.store, "acme", usageSeats, 1, func(context.Context) (int64, error) { return have, nil })
	}
	r.limit(t, "seats", 5)
	r.event(t, "seats", r.now, 4)
	assert.Equal(t, len(r.log.facts("quota.threshold")), 1)
	assert.ErrorIs(t, admit(5), metering.ErrQuotaExceeded)
	r.put(t, "team", plan.Plan{Limits: map[string]int64{"seats": 5, "calls": 10}, Soft: []string{"seats"}, Features: []string{"api"}})
	r.put(t, "gold", plan.Plan{Features: []string{"sso"}})
	assert.NilError(t, admit(5))
	r.spend(t, 9)
	r.review(t)
	assert.DeepEqual(t, r.near(t), []string{"acme seats 120 100", "acme calls 90 80"})

	e, err := r.Entitlements(t.Context(), "acme")
	assert.NilError(t, err)
	assert.Equal(t, string(audit.JSON(e)), `{"tenant_id":"acme","plan":"team","features":["api"],"withheld":["sso"],`+
		`"period":{"start":"2026-01-01T00:00:00Z","end":"2026-02-01T00:00:00Z"},"limits":{`+
		`"calls":{"kind":"counter","unit":"calls","limit":10,"soft":false,"own":false,"used":9,"remaining":1,"resets_at":"2026-02-01T00:00:00Z"},`+
		`"seats":{"kind":"gauge","unit":"seats","limit":5,"soft":true,"own":false,"used":6,"remaining":0}}}`)
	assert.ErrorIs(t, r.MaySetUp(t.Context(), "acme", plan.SSO), plan.ErrNotIncluded)
	assert.NilError(t, errors.Join(r.MaySetUp(t.Context(), "acme", plan.SCIM), r.MaySetUp(t.Context(), "other", plan.SSO)))
}
