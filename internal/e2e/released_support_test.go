package e2e

import (
	"fmt"
	"path"
	"testing"

	"gotest.tools/v3/assert"
	is "gotest.tools/v3/assert/cmp"
)

// addSupport ends each grant and advance approval, as a restore would.
func (r *recorder) addSupport() {
	r.Fixes = map[string]string{}
	for _, slug := range []string{"globex", "silo", "paris"} {
		c := r.customer(slug)
		grant := "/v1/breakglass/" + r.op.grantToFix(c)
		r.op.Post("/provider"+grant+"/query", object{"sql": "SELECT count(*) FROM results WHERE ok = $1", "params": []any{true}}).Want(200)
		propose := func(sql string) string {
			return grant + "/changes/" + r.op.Post("/provider"+grant+"/changes", object{"sql": sql, "reason": "A wrong name"}).Want(201).Text("id")
		}
		c.Post(propose("UPDATE tests SET target = 'elsewhere'")+"/decline", nil).Want(200)
		mistake := propose("UPDATE tests SET name = 'shoop'")
		c.Post(mistake+"/approve", nil).Want(200)
		c.Post(grant+"/changes/"+r.op.Post("/provider"+mistake+"/reverse", nil).Want(201).Text("id")+"/approve", nil).Want(200)
		r.Fixes[slug] = propose("UPDATE tests SET name = 'fixed'")
		c.Post(r.Fixes[slug]+"/approve", nil).Want(200)
		c.Post(grant+"/revoke", nil).Want(200)
	}

	globex := r.customer("globex")
	globex.Post("/v1/contacts", object{"email": "security@globex.example"}).Want(200)
	grant := "/v1/breakglass/" + r.op.askAbout(globex, 30, object{"sql": object{}, "view_as": "admin@globex.example"}).Want(201).Text("id")
	r.op.Post("/provider"+grant+"/notes", object{"text": "It is invoice 7."}).Want(201)
	globex.Post(grant+"/notes", object{"text": "Not the tests."}).Want(201)
	globex.Post(grant+"/approve", object{"without": []string{"tests"}}).Want(200)
	view := r.s.As("").Post("/auth/view-as", object{"token": r.op.Post("/provider"+grant+"/view", nil).Want(201).Text("token")}).Want(200).Text("token")
	r.s.As(view).Get("/v1/tests").Want(200)
	more := r.op.Post("/provider"+grant+"/extend", object{"reason": "More time"}).Want(201).Text("id")
	globex.Post("/v1/breakglass/"+more+"/deny", nil).Want(200)
	globex.Post(grant+"/revoke", nil).Want(200)
	r.Tokens["ended view"] = view

	advance := globex.Post("/v1/preapprovals", object{
		"ticket": "T-7", "surfaces": []string{"tests"}, "sql": object{"tables": []string{"tests"}}, "ttl_minutes": 60, "ends_at": inADay(),
	}).Want(201).Text("id")
	admitted := r.op.askAbout(globex, 5, object{"surfaces": []string{"tests"}}).Want(201).Text("id")
	r.op.Get(grantsPath + admitted + "/tests").Want(200)
	globex.Post("/v1/preapprovals/"+advance+"/revoke", nil).Want(200)

	r.central.ownerRuns(r.t, `UPDATE tenantseal.grant_reads SET opened_at = opened_at - interval '2 days' WHERE grant_id = $1`, admitted)
	r.central.ownerRuns(r.t, `SELECT tenantseal.grant_prune_tickets(10)`)

	for i := range 256 { // a stream's names are indexed at each 256th record
		r.s.As(sealingToken).Post("/service/v1/audit", object{"tenant": "globex", "id": fmt.Sprint(i), "action": "page.view"}).Want(200)
	}
}

func (r *recorder) askAboutSupport() {
	for slug, fix := range r.Fixes {
		r.get(slug, "", fix)
	}
	admin := r.customer("globex").Get("/v1/me").Want(200).Text("user.id")
	r.get("globex", "/v1/", "breakglass preapprovals contacts audit/search?limit=1000&q=globex audit/search?limit=1000&target="+admin)
	r.get("operator", "/provider/v1/", "preapprovals")
}

// viewStaysEnded also finds the refusal on the tenant's record, as only a view that is still known leaves one.
func (r *released) viewStaysEnded(t *testing.T) {
	if view := r.Tokens["ended view"]; view != "" {
		r.s.As(view).Get("/v1/tests").Want(401)
		assert.Check(t, is.Len(r.customer("globex").Get("/v1/audit/search?action=breakglass.refuse").Want(200).Column("seq"), 1))
	}
}

// fixesAreReversed writes back the rows that each fix stored, in the pool, a silo and a region.
func (r *released) fixesAreReversed(t *testing.T) {
	for slug, fix := range r.Fixes {
		c := r.customer(slug)
		assert.Equal(t, c.Get("/v1/tests").Want(200).Text("items.0.name"), "fixed")
		reverse := path.Join(path.Dir(fix), c.Post(fix+"/reverse", nil).Want(201).Text("id"))
		assert.Equal(t, c.Post(reverse+"/approve", nil).Want(200).Text("state"), "applied")
		assert.Equal(t, c.Get("/v1/tests").Want(200).Text("items.0.name"), "shop")
	}
}
