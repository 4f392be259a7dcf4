package e2e

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"gotest.tools/v3/assert"
	is "gotest.tools/v3/assert/cmp"

	"github.com/tenantseal/tenantseal/internal/testkit/pgtest"
)

// The provider plane does not declare the meter disks.
func TestPlansHoldAndPeriodsCloseInSilosAndRegions(t *testing.T) {
	t.Parallel()
	db := newDatabase(t)
	tenants := serve(t, db.tenantPlane(append(withRegions(t, "eu="+pgtest.OwnerURL(t)), "TENANTSEAL_SERVICE_TOKENS="+productToken,
		"TENANTSEAL_METERING_METERS=disks:gauge:disks", "TENANTSEAL_METERING_FLUSH_INTERVAL=200ms")...))
	op := serve(t, db.providerPlane(t, tenants.URL, "TENANTSEAL_METERING_CLOSE_AFTER=1s")).FirstOperator()
	backend := tenants.As(productToken)
	op.Put("/provider/v1/plans/team", object{"limits": object{"agents": 1, "ai_calls": 3, "results_ingested": 10}}).Want(200)
	op.Put("/provider/v1/plans/gold", object{"limits": object{"agents": 2, "ai_calls": 4}, "features": []string{"scim"}}).Want(200)
	began := time.Now().UTC().AddDate(0, 0, -45).Truncate(time.Hour) // so one period is over, and the next has a fortnight to run
	for _, c := range []customer{op.claimedAt(tenants, "silo", "siloed", ""), op.claimedAt(tenants, "paris", "siloed", "eu")} {
		send := func(meter string, at time.Time, n int) {
			backend.Post("/service/v1/usage", object{
				"specversion": "1.0", "id": fmt.Sprint(c.Slug, meter, n), "source": "app", "type": meter, "subject": c.Slug, "time": at, "data": object{"value": n},
			}).Want(200)
		}
		spend := func(id, meter string, n int) answer {
			return backend.Post("/service/v1/quota/spend", object{"tenant": c.Slug, "id": id, "meter": meter, "add": n}).Want(200)
		}
		send("disks", began.AddDate(0, 0, -1), 6)
		send("ai_calls", began, 70)
		backend.Put("/service/v1/tenants/"+c.Slug+"/plan", object{"plan": "team", "from": began, "billing_anchor": began, "time_zone": "Asia/Kathmandu"}).Want(200)

		m := c.newMonitor()
		c.Post("/v1/agents", object{"name": "second", "version": "1"}).Refused(403, "quota_exceeded")
		c.Post("/v1/directory/scim-tokens", object{"name": "new"}).Refused(403, "not_in_plan")
		spent := spend("a", "ai_calls", 3)
		assert.Check(t, spent.At("recorded") == true && spend("a", "ai_calls", 3).Body == spent.Body && spend("b", "ai_calls", 1).At("allowed") == false, spent.Body)
		spend("c", "results_ingested", 1)
		m.Post("/v1/results", m.batch(8, "fine")).Want(201)
		waitUntil(t, "what the tenant's own transactions used counts, and is told of", func() bool {
			own, told := c.Get("/v1/entitlements").Want(200), c.Get("/v1/audit/export").Want(200).Body
			return own.Text("limits.results_ingested.used")+own.Text("limits.agents.used") == "91" && strings.Count(told, "quota.threshold") == 5
		})
		assert.Equal(t, spend("d", "results_ingested", 2).At("allowed"), false)
		assert.Equal(t, op.Get("/provider/v1/tenants/"+c.Slug+"/entitlements").Want(200).Body, c.Get("/v1/entitlements").Body)
		c.portal("/usage").Says("Team plan", "3 of 3 calls")
		assert.Check(t, is.Contains(op.Get("/provider/v1/usage/near-limits").Want(200).Body, c.ID))

		periods := "/provider/v1/tenants/" + c.Slug + "/usage/periods"
		waitUntil(t, "the first period closes", func() bool { return len(op.Get(periods).Want(200).Column("period_end")) == 1 })
		for _, total := range []string{`"meter":"ai_calls","kind":"counter","unit":"calls","value":70`, `"meter":"disks","kind":"gauge","unit":"disks","value":6`} {
			assert.Check(t, is.Contains(op.Get(periods).Body, total))
		}

		op.Put("/provider/v1/tenants/"+c.Slug+"/plan", object{"plan": "gold"}).Want(200)
		c.Post("/v1/agents", object{"name": "second", "version": "1"}).Want(201)
		c.Post("/v1/directory/scim-tokens", object{"name": "new"}).Want(201)
		assert.Equal(t, spend("e", "ai_calls", 1).Text("remaining"), "0")
		send("ai_calls", began, 500)
		backend.Post("/service/v1/usage/adjustments", object{"id": "1", "tenant_id": c.Slug, "meter": "ai_calls", "value": -2, "reason": "sent twice"}).Want(200)
		waitUntil(t, "late usage counts in the open period", func() bool { return c.Get("/v1/entitlements").Text("limits.ai_calls.used") == "502" })

		tenants.As("").awaitAttestation(t, c.erase()+"/attestation")
		assert.Check(t, is.Contains(op.Get(periods).Want(200).Body, `"value":70`))
		assert.Equal(t, op.usageOf(c.Slug)["results_ingested"], 9)
	}
}
