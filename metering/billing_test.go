package metering_test

import (
	"context"
	"encoding/json"
	"fmt"
	"math/big"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"gotest.tools/v3/assert"
	is "gotest.tools/v3/assert/cmp"

	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/metering"
	"github.com/tenantseal/tenantseal/metering/meterstore"
	"github.com/tenantseal/tenantseal/metering/plan"
	"github.com/tenantseal/tenantseal/storage/memory"
	"github.com/tenantseal/tenantseal/tenant"
)

// vendor bills three tenants on a clock of its own.
type vendor struct {
	*metering.Service
	t       *testing.T
	store   *watchedBooks
	tenants registry
	now     time.Time
	sent    int
	closed  []string // the facts of each usage.period_close
}

// watchedBooks notes whose accounts are visited, and can act in the middle of a visit.
type watchedBooks struct {
	*memory.Metering
	visited          []tenant.ID
	beforeReschedule func()
}

func (w *watchedBooks) Reschedule(ctx context.Context, a meterstore.Account, ifUnchanged bool) error {
	if w.visited = append(w.visited, a.Tenant); w.beforeReschedule != nil {
		w.beforeReschedule()
	}
	return w.Metering.Reschedule(ctx, a, ifUnchanged)
}

func (v *vendor) Append(_ context.Context, e audit.Event) error {
	if e.Action == "usage.period_close" {
		v.closed = append(v.closed, string(e.Facts))
	}
	return e.Validate()
}

func newVendor(t *testing.T, more ...metering.Definition) *vendor {
	v := &vendor{t: t, now: at("2025-10-20T00:00:00Z"), tenants: registry{{ID: "a", Slug: "acme", ExternalID: "x;=1"}, {ID: "b", Slug: "beta"}, {ID: "c", Slug: "cora"}}}
	v.store = &watchedBooks{Metering: memory.NewMetering(v)}
	v.declare(more...)
	for _, name := range []string{"free", "team"} {
		_, err := v.PutPlan(t.Context(), operator, name, plan.Plan{})
		assert.NilError(t, err)
	}
	return v
}

func (v *vendor) declare(more ...metering.Definition) {
	v.Service = metering.New(v.store, catalogOf(v.t, more...), metering.Options{Tenants: &v.tenants, Now: func() time.Time { return v.now }})
}

func (v *vendor) assign(slug, name, from, anchor, zone string) {
	v.t.Helper()
	loc, err := time.LoadLocation(zone)
	assert.NilError(v.t, err)
	c := plan.Change{Plan: name, From: at(from), Zone: loc}
	if anchor != "" {
		c.Anchor = new(at(anchor))
	}
	_, err = v.SetTenantPlan(v.t.Context(), operator, slug, c)
	assert.NilError(v.t, err)
}

func (v *vendor) send(slug, meter, when string, n int64) {
	v.t.Helper()
	v.sent++
	_, err := v.Ingest(v.t.Context(), []metering.Event{{Source: "s", ID: fmt.Sprint(v.sent), Type: meter, Subject: slug, Time: at(when), Value: &n}})
	assert.NilError(v.t, err)
}

// closeAt returns the facts of the periods that closed.
func (v *vendor) closeAt(now string) []string {
	v.t.Helper()
	v.now, v.closed, v.store.visited = at(now), nil, nil
	assert.NilError(v.t, v.CloseDue(v.t.Context(), metering.ClosePolicy{Grace: 24 * time.Hour}))
	return v.closed
}

func (v *vendor) export(q metering.Query) []string {
	return strings.Split(strings.TrimSpace(exportOf(v.t, v.Service, metering.CSV, q)), "\n")[1:]
}

func TestAPeriodClosesInTheTenantsOwnZoneWithItsPlans(t *testing.T) {
	v := newVendor(t)
	v.assign("acme", "free", "2025-10-01T04:00:00Z", "", "America/New_York")
	v.assign("acme", "team", "2025-10-10T10:07:00Z", "", "America/New_York")
	v.send("acme", "calls", "2025-10-10T09:59:00Z", 1)
	v.send("acme", "calls", "2025-10-10T10:08:00Z", 10)
	assert.Check(t, is.Len(v.closeAt("2025-11-02T03:59:00Z"), 0))
	v.send("acme", "calls", "2025-11-01T03:59:00Z", 100)
	assert.DeepEqual(t, v.closeAt("2025-11-02T04:00:00Z"), []string{`{"tenant_id":"a","tenant_slug":"acme","external_id":"x;=1",` +
		`"period_start":"2025-10-01T04:00:00Z","period_end":"2025-11-01T04:00:00Z","closed_at":"2025-11-02T04:00:00Z","plans":[` +
		`{"plan":"free","from":"2025-10-01T04:00:00Z","to":"2025-10-10T10:00:00Z"},{"plan":"team","from":"2025-10-10T10:00:00Z","to":"2025-11-01T04:00:00Z"}],` +
		`"totals":[{"meter":"calls","kind":"counter","unit":"calls","value":111},{"meter":"seats","kind":"gauge","unit":"seats","value":0}]}`})

	_, err := v.SetTenantPlan(t.Context(), operator, "acme", plan.Change{Plan: "free", From: at("2025-10-30T00:00:00Z")})
	assert.ErrorIs(t, err, metering.ErrClosed)
	october := metering.Query{Tenant: "acme", From: at("2025-10-01T00:00:00Z"), To: at("2025-11-01T00:00:00Z"), Rollup: metering.Billing}
	billed := v.export(october)
	assert.DeepEqual(t, billed[:3], []string{
		"a,acme,calls,counter,2025-10-01T00:00:00Z,2025-10-01T04:00:00Z,0,calls,x;'=1,", // the month in UTC, which the plan's zone cut short
		"a,acme,calls,counter,2025-10-01T04:00:00Z,2025-10-10T10:00:00Z,1,calls,x;'=1,free",
		"a,acme,calls,counter,2025-10-10T10:00:00Z,2025-11-01T04:00:00Z,110,calls,x;'=1,team",
	})
	v.declare(metering.Counter("added").In("things"))
	assert.DeepEqual(t, v.export(october), billed)
	october.Uncut = true
	assert.Equal(t, v.export(october)[1], "a,acme,calls,counter,2025-10-01T04:00:00Z,2025-11-01T04:00:00Z,111,calls,x;'=1,")
}

func TestABillingReportHasEachTenantsPeriodThatBeginsInTheMonth(t *testing.T) {
	v := newVendor(t)
	v.assign("acme", "team", "2025-01-01T00:00:00Z", "", "Asia/Kathmandu")
	v.assign("beta", "free", "2025-01-01T00:00:00Z", "2025-01-31T09:00:00-08:00", "America/Los_Angeles")
	v.send("acme", "calls", "2025-08-31T18:15:00Z", 1)
	v.send("beta", "calls", "2025-09-02T00:00:00Z", 20)
	v.send("beta", "calls", "2025-10-19T00:00:00Z", 300)
	v.send("beta", "seats", "2025-09-02T00:00:00Z", 9)
	v.send("beta", "seats", "2025-09-20T00:00:00Z", 4)
	v.send("cora", "calls", "2025-10-01T00:00:00Z", 5000)
	assert.DeepEqual(t, v.export(metering.Query{From: at("2025-09-01T00:00:00Z"), To: at("2025-10-01T00:00:00Z"), Rollup: "Billing"}), []string{
		"a,acme,calls,counter,2025-08-31T18:15:00Z,2025-09-30T18:15:00Z,1,calls,x;'=1,team",
		"a,acme,seats,gauge,2025-08-31T18:15:00Z,2025-09-30T18:15:00Z,0,seats,x;'=1,team",
		"b,beta,calls,counter,2025-09-30T16:00:00Z,2025-10-31T16:00:00Z,300,calls,,free",
		"b,beta,seats,gauge,2025-09-30T16:00:00Z,2025-10-31T16:00:00Z,4,seats,,free",
		"c,cora,calls,counter,2025-09-01T00:00:00Z,2025-10-01T00:00:00Z,0,calls,,",
		"c,cora,seats,gauge,2025-09-01T00:00:00Z,2025-10-01T00:00:00Z,0,seats,,",
	})
	assert.Check(t, is.Len(v.export(metering.Query{From: at("2025-09-05T00:00:00Z"), To: at("2025-09-06T00:00:00Z"), Rollup: metering.Billing}), 0))
}

func TestAnAnchorThatIsAddedToANewPlanHoldsFromItsStart(t *testing.T) {
	v := newVendor(t)
	began := v.now
	for _, c := range []plan.Change{{Plan: "team"}, {Plan: "team", Anchor: new(at("2025-10-05T00:00:00Z"))}} {
		h, err := v.SetTenantPlan(t.Context(), operator, "acme", c)
		assert.Check(t, err == nil && len(h) == 1 && h[0].From.Equal(began), h)
		v.send("acme", "calls", v.now.Format(time.RFC3339), 1)
		v.now = v.now.Add(20 * time.Minute)
	}
	assert.Check(t, is.Len(v.closeAt("2025-10-25T00:00:00Z"), 0))
	assert.Check(t, is.Contains(strings.Join(v.closeAt("2025-11-07T00:00:00Z"), ""), `"unit":"calls","value":2}`))
}

func TestAPeriodThatABackdatedAnchorEndsGetsTheGraceTime(t *testing.T) {
	v := newVendor(t)
	v.assign("acme", "team", "2025-10-01T00:00:00Z", "", "UTC")
	v.send("acme", "calls", "2025-10-02T00:00:00Z", 1)
	v.closeAt("2025-10-25T00:00:00Z")
	v.assign("acme", "team", "2025-10-10T10:07:00Z", "2025-10-10T10:07:00Z", "UTC")
	assert.Check(t, is.Len(v.closeAt("2025-10-25T23:00:00Z"), 0))
	assert.Check(t, is.Len(v.closeAt("2025-10-26T00:00:00Z"), 1))
}

func TestAMoveToTheWestKeepsAPeriodInItsMonth(t *testing.T) {
	v := newVendor(t)
	v.assign("acme", "team", "2025-08-01T00:00:00Z", "", "UTC")
	v.assign("acme", "team", "2025-09-01T00:00:00Z", "", "America/New_York")
	rows := v.export(metering.Query{Tenant: "acme", Meters: []string{"calls"}, From: at("2025-09-01T00:00:00Z"), To: at("2025-10-01T00:00:00Z"), Rollup: metering.Billing})
	assert.DeepEqual(t, rows, []string{"a,acme,calls,counter,2025-09-01T00:00:00Z,2025-10-01T04:00:00Z,0,calls,x;'=1,team"})
}

func TestAClosedPeriodHoldsTheUsageOfMetersThatItsCloserLacks(t *testing.T) {
	all := []metering.Definition{metering.Gauge("disks").In("disks"), metering.Counter("fixed").In("things"), metering.Counter("gpu").In("hours").WithDecimals(1), metering.Gauge("nodes").In("nodes")}
	const (
		stored = `{"meter":"fixed","kind":"counter","unit":"","value":4,"adjusted":4},{"meter":"gpu","kind":"counter","unit":"","value":3},{"meter":"nodes","kind":"gauge","unit":"","value":9}`
		told   = `{"meter":"disks","kind":"gauge","unit":"disks","value":2},{"meter":"fixed","kind":"counter","unit":"things","value":4,"adjusted":4},` +
			`{"meter":"gpu","kind":"counter","unit":"hours","value":3},{"meter":"nodes","kind":"gauge","unit":"nodes","value":9}`
	)
	for name, c := range map[string]struct {
		others      []metering.Definition
		forEveryone bool
		want        string
	}{
		"nobody declares them":        {nil, false, stored},
		"closed for everyone without": {nil, true, stored},
		"another process does":        {all, false, told},
		"closed for everyone with":    {all, true, told},
	} {
		t.Run(name, func(t *testing.T) {
			v := newVendor(t, all...)
			v.assign("acme", "team", "2025-10-01T00:00:00Z", "", "UTC")
			v.send("acme", "disks", "2025-09-02T00:00:00Z", 2)
			v.send("acme", "nodes", "2025-09-02T00:00:00Z", 9)
			v.send("acme", "nodes", "2025-10-02T00:00:00Z", 1)
			v.send("acme", "gpu", "2025-10-02T00:00:00Z", 3)
			_, err := v.Adjust(t.Context(), operator, "acme", metering.Adjustment{ID: "1", Meter: "fixed", Value: &metering.Quantity{Whole: 4}, Reason: "missed"})
			assert.NilError(t, err)
			down := errDown
			v.now, v.Service = at("2025-11-03T00:00:00Z"), metering.New(v.store, catalogOf(t), metering.Options{
				Tenants: &v.tenants, Now: func() time.Time { return v.now },
				OtherMeters: func(context.Context) ([]metering.Definition, error) { return c.others, down },
			})
			_, byHand := v.CloseTenant(t.Context(), operator, "acme", v.now)
			_, forEveryone := v.CloseThrough(t.Context(), operator, v.now)
			for _, err := range []error{byHand, forEveryone, v.CloseDue(t.Context(), metering.ClosePolicy{})} {
				assert.Check(t, is.ErrorIs(err, errDown))
			}
			through, err := v.ClosedThrough(t.Context(), "acme")
			assert.Check(t, err == nil && through.IsZero())

			if down = nil; c.forEveryone {
				_, err = v.CloseThrough(t.Context(), operator, v.now)
				assert.NilError(t, err)
			}
			assert.Check(t, is.Contains(strings.Join(v.closeAt("2025-11-04T00:00:00Z"), ""), c.want))
			rows := v.export(metering.Query{Tenant: "acme", From: at("2025-10-01T00:00:00Z"), To: at("2025-11-01T00:00:00Z"), Rollup: metering.Billing})
			assert.Equal(t, strings.Contains(strings.Join(rows, "\n"), ",gpu,counter,"), c.others != nil || !c.forEveryone)
		})
	}
}

func TestThePastOfATenantWithNoPlanCanStillBeFilledIn(t *testing.T) {
	v := newVendor(t)
	v.send("acme", "calls", "2024-03-05T00:00:00Z", 1)
	assert.Check(t, is.Len(v.closeAt("2025-10-21T00:00:00Z"), 0))
	v.send("acme", "calls", "2024-03-06T00:00:00Z", 10)
	totals, err := v.Totals(t.Context(), "acme", at("2024-03-01T00:00:00Z"), at("2024-04-01T00:00:00Z"))
	assert.NilError(t, err)
	assert.Equal(t, totals[0].Quantity.String(), "11")

	v.send("acme", "seats", "2025-01-01T00:00:00Z", 3)
	v.closeAt("2025-10-22T00:00:00Z")
	v.assign("acme", "team", "2025-10-22T00:00:00Z", "", "UTC")
	assert.Check(t, is.Len(v.closeAt("2025-10-23T00:00:00Z"), 0))
	assert.Check(t, is.Len(v.closeAt("2025-11-05T00:00:00Z"), 1), "its seats are billed from its first plan's period on, with no new sample")
}

func TestATenantIsVisitedOnlyWhenAPeriodWithUsageEnds(t *testing.T) {
	v := newVendor(t)
	v.assign("acme", "team", "2025-10-01T00:00:00Z", "", "UTC")
	v.assign("beta", "team", "2025-10-01T00:00:00Z", "", "UTC")
	v.send("acme", "calls", "2025-10-02T00:00:00Z", 1)
	v.send("cora", "calls", "2025-10-02T00:00:00Z", 1)
	v.closeAt("2025-10-21T00:00:00Z")
	v.send("acme", "calls", "2025-10-20T00:00:00Z", 1)
	v.send("cora", "calls", "2025-10-20T00:00:00Z", 1)
	for _, step := range []struct {
		now     string
		visited []tenant.ID
	}{
		{"2025-10-25T00:00:00Z", nil},
		{"2025-11-03T00:00:00Z", []tenant.ID{"a", "c"}},
		{"2025-11-03T00:01:00Z", []tenant.ID{"a"}}, // it changed during the visit, by closing
		{"2026-06-01T00:00:00Z", nil},
	} {
		v.closeAt(step.now)
		assert.DeepEqual(t, v.store.visited, step.visited)
	}
	through, err := v.ClosedThrough(t.Context(), "beta")
	assert.Check(t, err == nil && through.IsZero())
}

func TestUsageThatArrivesDuringAVisitIsNotForgotten(t *testing.T) {
	v := newVendor(t)
	v.assign("acme", "team", "2025-08-01T00:00:00Z", "", "UTC")
	v.store.beforeReschedule = func() { v.send("acme", "calls", "2025-08-02T00:00:00Z", 1) }
	assert.Check(t, is.Len(v.closeAt("2025-10-21T00:00:00Z"), 0))
	v.store.beforeReschedule = nil
	assert.Check(t, is.Len(v.closeAt("2025-10-21T00:01:00Z"), 1))
}

func TestTheLastPeriodsOfErasedAndSuspendedTenantsClose(t *testing.T) {
	v := newVendor(t)
	for _, slug := range []string{"acme", "beta"} {
		v.assign(slug, "team", "2025-10-01T00:00:00Z", "", "UTC")
		v.send(slug, "seats", "2025-10-02T00:00:00Z", 25)
	}
	v.tenants[0].Status, v.tenants[0].ErasedAt, v.tenants[1].Status = tenant.Erased, v.now, tenant.Suspended
	a, err := v.Adjust(t.Context(), operator, "acme", metering.Adjustment{ID: "1", Meter: "calls", Value: &metering.Quantity{Whole: 1}, Reason: "Ada asked"})
	assert.Check(t, err == nil && a.Reason == "", err)
	assert.Check(t, is.Len(v.closeAt("2025-11-05T00:00:00Z"), 2))
	assert.Check(t, is.Len(v.closeAt("2025-12-05T00:00:00Z"), 1))
	assert.Check(t, is.Len(v.closeAt("2026-01-05T00:00:00Z"), 1))
	assert.DeepEqual(t, v.store.visited, []tenant.ID{"b"})
}

func TestAPeriodTooLargeForAnEventStillCloses(t *testing.T) {
	v := newVendor(t, metering.Counter("llm").In("tokens").By("a", "b", "c"))
	var events []metering.Event
	for i := range 100 {
		value := fmt.Sprint(i, strings.Repeat("<", 95))
		events = append(events, metering.Event{Source: "s", ID: value, Type: "llm", Subject: "acme", Dimensions: metering.Dimensions{"a": value, "b": value, "c": value}})
	}
	_, err := v.Ingest(t.Context(), events)
	assert.NilError(t, err)
	v.now = at("2025-11-01T00:00:00Z")
	periods, err := v.CloseTenant(t.Context(), operator, "acme", v.now)
	assert.NilError(t, err)
	assert.Check(t, is.Len(periods[0].Totals[1].Parts, 100))
	assert.Check(t, is.Contains(v.closed[0], `"unit":"tokens","value":100},`))
	assert.Check(t, is.Contains(v.closed[0], `"abridged":true`))
}

func TestSignedQuantitiesAddUpAsFractionsDo(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	var sum metering.Quantity
	exact := new(big.Rat)
	for range 2000 {
		next := big.NewRat(random.Int64N(6000)-3000, []int64{1, 1000, 1_000_000}[random.IntN(3)])
		var q metering.Quantity
		assert.NilError(t, json.Unmarshal([]byte(next.FloatString(6)), &q))
		if random.IntN(5) == 0 {
			sum, exact = metering.Quantity{}, new(big.Rat)
		}
		assert.Equal(t, sum.Compare(q), exact.Cmp(next))
		sum = sum.Plus(q)
		assert.Equal(t, sum.String(), strings.TrimSuffix(strings.TrimRight(exact.Add(exact, next).FloatString(6), "0"), "."))
	}
}
