package billing_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"gotest.tools/v3/assert"

	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/internal/testkit/stripetest"
	"github.com/tenantseal/tenantseal/metering"
	"github.com/tenantseal/tenantseal/metering/billing"
	"github.com/tenantseal/tenantseal/metering/plan"
)

func TestDifferencesAreSentEveryQuarterOfAnHour(t *testing.T) {
	w := newWorld(t)
	w.useAt(at("03-10T11:59"), "a", "calls", "1000") // before the customer
	w.use("a", "free", "1000")
	w.use("nobody", "calls", "1000")
	for range 30 {
		w.use("a", "calls", "1.5")
		w.run(time.Minute)
	}
	w.invoiced("cus_a", "api_calls", "45 0")
	assert.Equal(t, len(w.stripe.Events()), 3)

	must(w.usage.Adjust(t.Context(), operator, "a", metering.Adjustment{ID: "1", Meter: "calls", Value: &metering.Quantity{Whole: -5}, Reason: "wrong"}))
	assert.Equal(t, w.lines("a")[0].Unsent().String(), "-5")
	w.run(26 * time.Hour)
	w.invoiced("cus_a", "api_calls", "40 0")
	l := w.lines("a")[0]
	assert.Equal(t, fmt.Sprint(l.Counted, l.Sent, l.Check.Stripe), "40 40 40")
	w.gaps("")
}

func TestIdleTenantsCostNothing(t *testing.T) {
	w := newWorld(t)
	w.use("a", "calls", "1")
	w.run(2 * time.Hour)
	loads, requests := w.store.loads.Load(), w.stripe.Requests()
	for ; w.now().Before(may); w.clock.Add(3600) {
		w.push()
	}
	assert.Equal(t, w.store.loads.Load(), loads)
	w.jump(at("05-07T00:00"))
	w.push()
	a := must(w.store.Load(t.Context(), "a"))
	assert.Assert(t, a.Final.Equal(april) && a.Due.IsZero(), "%+v", a)
	assert.Equal(t, w.stripe.Requests(), requests)
}

func TestAGaugesPeakIsBilledOnceInEachPeriod(t *testing.T) {
	w := newWorld(t)
	for _, level := range []string{"5", "9", "3"} {
		w.use("a", "seats", level)
		w.run(time.Hour)
	}
	w.set("a", "", time.Time{})
	w.run(time.Hour)
	w.set("a", "cus_a", time.Time{})
	w.run(time.Hour)
	w.jump(april)
	w.push()
	w.invoiced("cus_a", "seats", "9 3")
}

func TestLateUsageMakesItsInvoiceOrTheNext(t *testing.T) {
	w := newWorld(t)
	w.jump(at("03-31T23:50"))
	w.useAt(at("04-01T00:10"), "b", "calls", "7")
	w.run(36 * time.Minute)
	w.invoiced("cus_b", "api_calls", "0 7")
	w.useAt(at("03-31T23:59"), "a", "calls", "1")
	w.run(2 * time.Minute)
	w.useAt(at("03-31T23:59"), "a", "calls", "20") // it must not rest for the usual quarter of an hour
	w.run(time.Hour)
	w.useAt(at("03-20T00:00"), "a", "calls", "300")
	w.run(26 * time.Hour)
	w.invoiced("cus_a", "api_calls", "21 300")
	lines := w.lines("a")
	assert.Equal(t, fmt.Sprint(lines[1].Sent, lines[1].Carried, lines[1].Check.Stripe, lines[0].Counted, lines[0].Check.Stripe), "321 300 21 0 300")
	w.gaps("")
}

func TestAnEventIsBilledOnceWhateverBecameOfIt(t *testing.T) {
	for name, fault := range map[string]stripetest.Fault{"its answer was lost": stripetest.LoseAnswer, "it failed": stripetest.Fail, "it was throttled": stripetest.Throttle} {
		for _, outage := range []time.Duration{time.Minute, 22 * time.Hour, 25 * time.Hour, 15 * 24 * time.Hour} {
			t.Run(fmt.Sprint(name, ", and the next try is after ", outage), func(t *testing.T) {
				w := newWorld(t)
				w.use("a", "calls", "7")
				w.always(fault)
				w.push()
				w.always(stripetest.None)
				w.jump(w.now().Add(outage))
				w.run(2 * time.Hour)
				if outage > 23*time.Hour && fault != stripetest.LoseAnswer { // no repeat is safe, so a person decides
					w.invoiced("cus_a", "api_calls", "0 0")
					w.gaps("a:differs ")
					assert.NilError(t, w.resolve(w.lines("a")[0], true))
					w.push()
				}
				w.invoiced("cus_a", "api_calls", "7 0")
				w.gaps("")
			})
		}
	}
}

func TestAnOutageOverTheEndOfAPeriodLosesNothing(t *testing.T) {
	for fault, want := range map[stripetest.Fault]string{stripetest.LoseAnswer: "7 20", stripetest.Fail: "0 27"} {
		t.Run(want, func(t *testing.T) {
			w := newWorld(t)
			w.jump(at("03-31T23:30"))
			w.use("a", "calls", "7")
			w.always(fault)
			w.push()
			w.always(stripetest.None)
			w.stripe.SetDown(true)
			w.use("a", "calls", "20")
			w.run(29 * time.Minute)
			w.gaps("")
			w.run(70 * time.Minute)
			w.gaps("a:unreachable ")
			w.stripe.SetDown(false)
			w.run(20 * time.Minute)
			w.gaps("a:unconfirmed ")
			w.run(3 * time.Hour)
			w.invoiced("cus_a", "api_calls", want)
			w.gaps("")
		})
	}
}

func TestTotalsThatLagForDaysHaveNothingSentTwice(t *testing.T) {
	for _, sent := range []string{"03-10T12:00", "03-31T23:30"} {
		for _, outage := range []time.Duration{3 * time.Hour, 25 * time.Hour} {
			t.Run(fmt.Sprint(sent, " ", outage), func(t *testing.T) {
				w := newWorld(t)
				w.stripe.SetLag(72 * time.Hour)
				w.jump(at(sent))
				w.use("a", "calls", "7")
				w.always(stripetest.LoseAnswer)
				w.push()
				w.always(stripetest.None)
				w.jump(w.now().Add(outage))
				w.run(3 * time.Hour)
				w.invoiced("cus_a", "api_calls", "7 0")
				w.jump(w.now().Add(72 * time.Hour))
				w.push()
				w.gaps("")
			})
		}
	}
}

func TestLateUsageIsInTheSamePeriodOfTheExportAndTheInvoices(t *testing.T) {
	w := newWorld(t)
	w.use("a", "free", "1")
	for w.jump(at("03-31T23:50")); w.now().Before(at("04-01T02:00")); w.clock.Add(60) {
		w.useAt(at("03-31T23:00"), "a", "calls", "1")
		assert.NilError(t, w.usage.CloseDue(t.Context(), metering.ClosePolicy{Grace: w.options.CloseAfter(), Unplanned: true}))
		w.push()
	}
	w.run(time.Hour)
	w.invoiced("cus_a", "api_calls", "41 89")
	assert.Equal(t, must(w.usage.Totals(t.Context(), "a", march, april))[0].Quantity.String(), "41")
}

func TestASubscriptionsFirstInvoiceHasItsFirstMinutesAndAGaugeOnce(t *testing.T) {
	for name, c := range map[string]struct{ anchor, began, customer, plan string }{
		"the plan is set at once":          {"03-15T10:07", "03-15T10:07", "03-15T10:08", "03-15T10:08"},
		"in the next quarter of an hour":   {"03-15T10:14", "03-15T10:14", "03-15T10:16", "03-15T10:16"},
		"hours after the customer":         {"03-15T10:07", "03-15T10:07", "03-15T10:08", "03-15T14:20"},
		"for a subscription that is older": {"01-12T10:07", "03-12T10:07", "03-15T10:08", "03-15T10:08"},
		"with an anchor that is to come":   {"04-12T10:07", "03-15T10:14", "03-15T10:16", "03-15T10:16"},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.stripe.AddCustomer("cus_c")
			w.use("c", "seats", "5")
			w.jump(at(c.customer))
			w.set("c", "cus_c", time.Time{})
			w.use("c", "calls", "7")
			if c.plan != c.customer {
				w.run(at(c.plan).Sub(w.now()))
			}
			must(w.usage.SetTenantPlan(t.Context(), operator, "c", plan.Change{Anchor: new(at(c.anchor))}))
			w.run(26 * time.Hour)
			assert.Equal(t, w.stripe.Invoiced("cus_c", "seats", at(c.began), may, time.Hour), "5")
			assert.Equal(t, w.stripe.Invoiced("cus_c", "api_calls", at(c.began), may, time.Hour), "7")
			w.gaps("")
		})
	}
}

func TestAFirstPlanSendsOnePeriod(t *testing.T) {
	w := newWorld(t)
	anchor := at("03-15T10:07")
	w.stripe.AddCustomer("cus_c")
	w.jump(anchor.Add(-2 * time.Minute)) // Stripe's clock is ahead
	must(w.usage.SetTenantPlan(t.Context(), operator, "c", plan.Change{Anchor: &anchor}))
	w.set("c", "cus_c", time.Time{})
	w.use("c", "calls", "7")
	w.use("c", "seats", "5")
	w.run(time.Hour)
	for _, l := range w.lines("c") {
		assert.Check(t, l.Start.Equal(at("03-15T10:00")) && l.End.Equal(at("04-15T10:15")), l)
	}
	assert.Equal(t, w.stripe.Invoiced("cus_c", "api_calls", anchor, may, time.Hour)+" "+w.stripe.Invoiced("cus_c", "seats", anchor, may, time.Hour), "7 5")
}

func TestANewAnchorLeavesOnTheOldInvoiceOnlyWhatWasSentThere(t *testing.T) {
	for name, c := range map[string]struct{ used, want string }{"nothing was sent": {"03-15T09:40", "1 20"}, "an event was sent": {"03-15T10:01", "21 0"}} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			anchor := at("03-15T10:07")
			w.jump(at(c.used))
			w.useAt(at("03-15T09:30"), "a", "calls", "1")
			w.use("a", "seats", "5")
			w.run(anchor.Sub(w.now()))
			must(w.usage.SetTenantPlan(t.Context(), operator, "a", plan.Change{Anchor: &anchor}))
			w.use("a", "calls", "20")
			w.run(3 * time.Hour)
			for event, want := range map[string]string{"api_calls": c.want, "seats": "5 5"} {
				assert.Equal(t, w.stripe.Invoiced("cus_a", event, march, anchor, time.Hour)+" "+w.stripe.Invoiced("cus_a", event, anchor, may, time.Hour), want)
			}
			w.gaps("")
		})
	}
}

func TestAnEventThatTotalsCannotSettleIsNotSentAgain(t *testing.T) {
	w := newWorld(t)
	w.use("a", "calls", "7")
	w.always(stripetest.LoseAnswer)
	w.push()
	w.always(stripetest.None)
	foreign := w.stripe.Events()[0]
	w.stripe.Add(foreign)
	w.jump(w.now().Add(25 * time.Hour))
	w.run(2 * time.Hour)
	w.invoiced("cus_a", "api_calls", "14 0")
	w.gaps("a:differs ")
}

func TestNothingIsSentThatWasNotStored(t *testing.T) {
	w := newWorld(t)
	w.use("a", "calls", "7")
	w.use("b", "calls", "8")
	full := errors.New("the disk is full")
	w.store.beforeSave = func(a billing.Account, _ []billing.Entry) error {
		if a.Tenant == "a" && len(a.Pending) > 0 {
			return full
		}
		return nil
	}
	assert.ErrorIs(t, w.Push(t.Context()), full)
	w.invoiced("cus_a", "api_calls", "0 0")
	w.invoiced("cus_b", "api_calls", "8 0")
	w.store.beforeSave = nil
	w.run(time.Minute)
	w.invoiced("cus_a", "api_calls", "7 0")
}

// frozenStore holds its caller up after its first save.
type frozenStore struct {
	billing.Store
	meanwhile func()
}

func (s frozenStore) Save(ctx context.Context, a billing.Account, entries []billing.Entry, events ...audit.Event) error {
	defer s.meanwhile()
	return s.Store.Save(ctx, a, entries, events...)
}

func TestAProcessThatWasFrozenForADaySendsNothing(t *testing.T) {
	w := newWorld(t)
	w.push()
	w.jump(w.now().Add(time.Hour))
	w.use("a", "calls", "7")
	frozen := must(billing.New(frozenStore{w.store, sync.OnceFunc(func() {
		w.run(time.Minute)
		w.jump(w.now().Add(25 * time.Hour))
	})}, w.usage, w.options))
	assert.NilError(t, frozen.Push(t.Context()))
	w.invoiced("cus_a", "api_calls", "7 0")
}

func TestAValueThatIsTooLongIsSplit(t *testing.T) {
	w := newWorld(t)
	w.use("a", "seats", "2000000000000001")
	w.use("a", "calls", "9000000000.000001")
	w.run(2 * time.Hour)
	w.invoiced("cus_a", "seats", "2000000000000001 0")
	w.invoiced("cus_a", "api_calls", "9000000000.000001 0")
	w.gaps("")
}

func TestAChangeOfCycleMovesNoUsageTwice(t *testing.T) {
	w := newWorld(t)
	anchor := at("03-15T10:07").Add(33 * time.Second)
	w.use("a", "seats", "5")
	w.use("a", "calls", "1")
	w.push()
	w.jump(anchor.Add(time.Minute))
	w.use("a", "calls", "20")
	w.run(time.Hour)
	w.use("a", "calls", "300")
	w.push()
	must(w.usage.SetTenantPlan(t.Context(), operator, "a", plan.Change{From: anchor, Anchor: &anchor}))
	w.run(25 * time.Hour)
	for event, want := range map[string]string{"api_calls": "21 300", "seats": "5 5"} {
		assert.Equal(t, w.stripe.Invoiced("cus_a", event, march, anchor, time.Hour)+" "+w.stripe.Invoiced("cus_a", event, anchor, may, time.Hour), want)
	}
	w.gaps("")
}

func TestAMeterThatIsAddedIsNotChargedForPeriodsThatAreOver(t *testing.T) {
	w := newWorld(t)
	w.use("a", "free", "5")
	w.push()
	w.jump(at("04-10T00:00"))
	w.options.Meters["free"] = "other"
	w.Service = w.replica()
	w.use("a", "free", "1")
	w.push()
	w.invoiced("cus_a", "other", "0 1")
}

func TestRacingReplicasBillExactlyOnceThroughRandomFaults(t *testing.T) {
	for seed := range uint64(4) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			w, random, counted := newWorld(t), rand.New(rand.NewPCG(seed, 1)), map[string]int{}
			var mu sync.Mutex
			faults := rand.New(rand.NewPCG(seed, 2))
			roll := func(n int) int {
				mu.Lock()
				defer mu.Unlock()
				return faults.IntN(n)
			}
			w.stripe.SetFault(func(stripetest.Event) stripetest.Fault {
				return []stripetest.Fault{stripetest.None, stripetest.None, stripetest.LoseAnswer, stripetest.Fail, stripetest.Throttle}[roll(5)]
			})
			w.store.beforeSave = func(billing.Account, []billing.Entry) error {
				if roll(8) == 0 {
					return errors.New("crash")
				}
				return nil
			}
			replicas := []*billing.Service{w.Service, w.replica(), w.replica()}
			for w.jump(at("03-25T00:00")); w.now().Before(at("04-10T00:00")); w.clock.Add(60 * []int64{1, 7, 20, 45, 200, 1500}[random.IntN(6)]) {
				id, n := []string{"a", "b"}[random.IntN(2)], 1+random.IntN(3)
				w.useAt(w.now().Add(-time.Duration(random.IntN(50))*time.Hour), id, "calls", fmt.Sprint(n))
				counted[id] += n
				var pushes sync.WaitGroup
				for _, r := range replicas {
					pushes.Go(func() { _ = r.Push(t.Context()) }) // it fails as the store does
				}
				pushes.Wait()
			}
			w.store.beforeSave = nil
			w.always(stripetest.None)
			w.run(50 * time.Hour)
			for id := range counted {
				for _, l := range w.lines(id) {
					if l.Gap.Cause == billing.Differs { // an event outlived its identifier
						assert.Assert(t, l.Check.Stripe.Whole < l.Check.Expected.Whole, "%+v", l)
						assert.NilError(t, w.Resolve(t.Context(), operator, id, billing.Resolution{Start: l.Start, Customer: l.Customer, Meter: l.Meter, Send: true}))
					}
				}
			}
			w.run(2 * time.Hour)
			for id, want := range counted {
				first, _ := metering.ParseQuantity(w.stripe.Invoiced("cus_"+id, "api_calls", march, april, time.Hour))
				second, _ := metering.ParseQuantity(w.stripe.Invoiced("cus_"+id, "api_calls", april, may, time.Hour))
				assert.Equal(t, first.Plus(second).String(), fmt.Sprint(want))
			}
			w.gaps("")
		})
	}
}
