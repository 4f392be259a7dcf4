package e2e

import (
	"time"

	"gotest.tools/v3/assert"

	"github.com/tenantseal/tenantseal/internal/testkit/stripetest"
)

const dimensionedMeter = "llm:counter:tokens:property=tokens:by=model:decimals=2"

func llmEvent(id, at string, tokens float64) object {
	return object{
		"specversion": "1.0", "source": "shop", "id": id, "type": "llm", "subject": "umbrella", "time": at, "data": object{"tokens": tokens, "model": "large"},
	}
}

var (
	packedEvent, recentEvent = llmEvent("packed", "2025-03-12T12:00:00Z", 110.25), llmEvent("recent", "2025-03-13T12:00:00Z", 1000)

	spendings = []object{
		{"tenant": "umbrella", "id": "allowed", "meter": "llm", "add": 85.5, "dimensions": object{"model": "small"}},
		{"tenant": "umbrella", "id": "refused", "meter": "llm", "add": 50},
	}
	adjustments = []object{
		{"id": "twice", "tenant_id": "umbrella", "meter": "llm", "value": -10, "time": "2025-03-12T12:00:00Z", "dimensions": object{"model": "large"}, "reason": "Sent twice"},
		{"id": "typo", "tenant_id": "acme", "meter": "seats", "level": 8, "time": "2025-02-07T12:00:00Z", "reason": "A typo"},
	}
)

// addBilling gives umbrella a plan, a closed period in 2025, and spendings in the present one.
func (r *recorder) addBilling() {
	t, backend := r.t, r.s.As(sealingToken)
	backend.Post("/service/v1/usage", packedEvent).Want(200)
	// A server packs keys only once they outgrow its cache, so this is its sweep with no room at all.
	r.central.ownerRuns(t, `SELECT tenantseal.usage_prune(40 * 86400, 5000, 0)`)
	assert.Equal(t, countRows(t, r.central, "usage_recent_keys"), 0)
	backend.Post("/service/v1/usage", recentEvent).Want(200)
	backend.Post("/service/v1/usage", object{
		"specversion": "1.0", "source": "shop", "id": "typo", "type": "seats", "subject": "acme", "time": "2025-02-07T12:00:00Z", "data": object{"value": 80},
	}).Want(200)
	for _, adjustment := range adjustments {
		backend.Post("/service/v1/usage/adjustments", adjustment).Want(200)
	}

	r.op.Put("/provider/v1/plans/starter", object{}).Want(200)
	r.op.Put("/provider/v1/plans/team", object{"limits": object{"llm": 100, "seats": 5}, "soft": []string{"seats"}, "features": []string{"reports"}}).Want(200)
	const plan = "/provider/v1/tenants/umbrella/plan"
	r.op.Put(plan, object{"plan": "starter", "from": "2025-03-10", "billing_anchor": "2025-03-10", "time_zone": "Europe/Berlin"}).Want(200)
	r.op.Put(plan, object{"plan": "team", "from": "2025-03-20"}).Want(200)
	r.op.Post("/provider/v1/tenants/umbrella/usage/close", object{"through": "2025-04-10"}).Want(200)

	backend.Put("/service/v1/tenants/umbrella/stripe", object{"customer_id": "cus_umbrella", "from": time.Now().UTC()}).Want(200)
	for _, spending := range spendings {
		assert.Equal(t, backend.Post("/service/v1/quota/spend", spending).Want(200).At("allowed"), spending["id"] == "allowed")
	}
	waitUntil(t, "umbrella is near its limit", func() bool { return countRows(t, r.central, "limit_marks") > 0 })
	r.sendToStripe()
}

func (r *recorder) sendToStripe() {
	stand := stripetest.Start(r.t, time.Now)
	stand.SetMeters(stripetest.Meter{EventName: "llm"})
	stand.AddCustomer("cus_umbrella")
	s := serve(r.t, r.central.With("TENANTSEAL_STRIPE_KEY="+stripetest.Key, "TENANTSEAL_STRIPE_URL="+stand.URL, "TENANTSEAL_STRIPE_METERS=llm"))
	waitUntil(r.t, "Stripe has the usage", func() bool { return countRows(r.t, r.central, "usage_stripe_entries") > 0 })
	s.Stop()
}

// askAboutBilling also repeats the events, spendings and adjustments, none of which may count again.
func (r *recorder) askAboutBilling() {
	for _, event := range []object{packedEvent, recentEvent} {
		r.ask("service", "POST", "/service/v1/usage", event, 200)
	}
	for _, spending := range spendings {
		r.ask("service", "POST", "/service/v1/quota/spend", spending, 200)
	}
	for _, adjustment := range adjustments {
		r.ask("service", "POST", "/service/v1/usage/adjustments", adjustment, 200)
	}
	r.get("operator", "/provider/v1/", `plans tenants/umbrella/stripe tenants/umbrella/usage/periods
		tenants/umbrella/usage/adjustments tenants/acme/usage/adjustments usage/export?tenant_id=umbrella&month=2025-03&rollup=billing`)
	r.get("operator", "/provider/v1/", "tenants/umbrella/plan", "period")
	r.get("umbrella", "/v1/", "entitlements", "period", "used", "remaining", "resets_at")
}
