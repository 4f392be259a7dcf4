package billing_test

import (
	"math/big"
	"testing"
	"time"

	"gotest.tools/v3/assert"

	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/internal/testkit/stripetest"
	"github.com/tenantseal/tenantseal/metering"
	"github.com/tenantseal/tenantseal/page"
	"github.com/tenantseal/tenantseal/storage/memory"
)

// backUp copies the account of tenant a, and returns what puts it back. Usage stays, as if it were in ClickHouse or reported again.
func (w *world) backUp() (restore func()) {
	ctx, copied := w.t.Context(), memory.NewBilling(w.log)
	a := must(w.store.Load(ctx, "a"))
	a.Version, a.Due = 0, w.now()
	assert.NilError(w.t, copied.Save(ctx, a, w.store.entries["a"]))
	return func() { w.store.Store, w.store.restored = copied, w.now() }
}

func (w *world) correct(id string, calls int64) {
	must(w.usage.Adjust(w.t.Context(), operator, "a", metering.Adjustment{ID: id, Meter: "calls", Value: &metering.Quantity{Whole: calls}, Reason: "wrong"}))
}

func TestWhatWasSentAfterABackupIsNotSentAgain(t *testing.T) {
	for _, age := range []time.Duration{time.Minute, 48 * time.Hour} {
		t.Run(age.String(), func(t *testing.T) {
			w := newWorld(t)
			w.use("a", "calls", "1")
			w.run(time.Hour)
			restore := w.backUp()
			w.use("a", "calls", "20")
			w.use("a", "seats", "5")
			w.run(age)
			restore()
			w.use("a", "calls", "300")
			w.run(50 * time.Minute)
			w.invoiced("cus_a", "api_calls", "21 0")
			assert.Equal(t, string(w.lines("a")[0].Gap.Cause), "restored")
			w.run(26 * time.Hour)
			w.invoiced("cus_a", "api_calls", "321 0")
			w.invoiced("cus_a", "seats", "5 0")
			w.gaps("")
			r := must(w.log.List(t.Context(), audit.ProviderStream, page.Request{})).Items[2]
			assert.Equal(t, r.Action+string(r.Facts), `billing.sent_recover{"start":"2025-03-10T12:00:00Z","customer_id":"cus_a","meter":"calls","value":20}`)
		})
	}
}

func TestARestoreRepeatsNoCorrectionAndNoCarriedUsage(t *testing.T) {
	for name, c := range map[string]struct {
		now, want string
		change    func(*world)
	}{
		"a correction":  {"03-20T00:00", "95 0", func(w *world) { w.correct("1", -5) }},
		"carried usage": {"04-02T00:00", "100 7", func(w *world) { w.useAt(at("03-20T00:00"), "a", "calls", "7") }},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.use("a", "calls", "100")
			w.push()
			w.jump(at(c.now))
			restore := w.backUp()
			c.change(w)
			w.run(25 * time.Hour)
			restore()
			w.run(26 * time.Hour)
			w.invoiced("cus_a", "api_calls", c.want)
			w.gaps("")
		})
	}
}

func TestACustomerThatARestoreLostIsNotBilledAgain(t *testing.T) {
	for _, lag := range []time.Duration{time.Minute, 8 * time.Hour} {
		t.Run(lag.String(), func(t *testing.T) {
			w := newWorld(t)
			w.stripe.SetLag(lag)
			restore, from := w.backUp(), w.now()
			w.use("b", "calls", "8")
			w.run(time.Hour)
			restore()
			w.run(3 * time.Hour)
			w.set("b", "cus_b", from)
			w.run(26 * time.Hour)
			w.invoiced("cus_b", "api_calls", "8 0")
			w.gaps("")
		})
	}
}

func TestARestoreWhileTotalsLagSendsNothingTwice(t *testing.T) {
	for name, c := range map[string]struct{ lag, between time.Duration }{
		"the totals lack all that was forgotten": {3 * time.Hour, 20 * time.Minute},
		"they lack the last of it":               {3 * time.Hour, 4 * time.Hour},
		"they lag by nearly a day":               {23 * time.Hour, 30 * time.Hour},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.use("a", "calls", "1")
			w.run(3 * time.Hour)
			w.stripe.SetLag(c.lag)
			restore := w.backUp()
			w.use("a", "calls", "20")
			w.run(c.between)
			w.use("a", "calls", "300")
			w.run(20 * time.Minute)
			restore()
			w.use("a", "calls", "4000")
			w.run(20 * time.Hour)
			w.invoiced("cus_a", "api_calls", "321 0")
			w.gaps("a:restored ")
			w.run(32 * time.Hour)
			w.invoiced("cus_a", "api_calls", "4321 0")
			w.gaps("")
		})
	}
}

func TestAFailoverThatForgotNothingWaitsAnHourUnlessStripesAnswerIsLost(t *testing.T) {
	for want, fault := range map[string]stripetest.Fault{"321 0": stripetest.None, "21 0": stripetest.LoseAnswer, "1 0": stripetest.Fail} {
		t.Run(want, func(t *testing.T) {
			w := newWorld(t)
			w.use("a", "calls", "1")
			w.run(20 * time.Minute)
			w.backUp()()
			w.use("a", "calls", "20")
			w.always(fault)
			w.run(80 * time.Minute)
			w.always(stripetest.None)
			w.use("a", "calls", "300")
			w.run(time.Hour)
			w.invoiced("cus_a", "api_calls", want)
			w.run(26 * time.Hour)
			w.invoiced("cus_a", "api_calls", "321 0")
			w.gaps("")
		})
	}
}

func TestUsageThatARestoreLostIsTakenOffAnIdleTenantsBill(t *testing.T) {
	w := newWorld(t)
	w.use("a", "calls", "100")
	w.run(2 * time.Hour)
	w.stripe.Add(stripetest.Event{EventName: "api_calls", Customer: "cus_a", Value: big.NewRat(7, 1), Timestamp: w.now(), Received: w.now()})
	w.backUp()()
	w.run(26 * time.Hour)
	w.invoiced("cus_a", "api_calls", "100 0")
}

func TestAPeriodIsNotGivenUpWhileStripeMayHaveMoreOfIt(t *testing.T) {
	w := newWorld(t)
	w.use("a", "calls", "100")
	w.run(2 * time.Hour)
	w.jump(at("03-31T20:00"))
	restore := w.backUp()
	w.stripe.Add(stripetest.Event{EventName: "api_calls", Customer: "cus_a", Value: big.NewRat(7, 1), Timestamp: w.now(), Received: w.now()})
	restore()
	w.run(5 * time.Hour)
	must(w.usage.CloseTenant(t.Context(), operator, "a", april))
	w.useAt(at("03-31T20:00"), "a", "calls", "7") // it is reported again, and now counts in April
	w.run(26 * time.Hour)
	w.invoiced("cus_a", "api_calls", "107 0")
}

func TestAFailoverLeavesAnotherSendersUsageToAnOperator(t *testing.T) {
	w := newWorld(t)
	w.use("a", "calls", "7")
	w.push()
	w.stripe.Add(w.stripe.Events()[0])
	w.run(2 * time.Hour)
	w.backUp()()
	w.use("a", "calls", "20")
	w.run(8 * time.Hour)
	w.invoiced("cus_a", "api_calls", "34 0")
	w.gaps("a:differs ")
}
