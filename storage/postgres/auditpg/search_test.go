package auditpg_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gotest.tools/v3/assert"

	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/internal/shared/words"
	"github.com/tenantseal/tenantseal/internal/testkit/walltest"
	"github.com/tenantseal/tenantseal/page"
	"github.com/tenantseal/tenantseal/storage/postgres"
	"github.com/tenantseal/tenantseal/storage/postgres/auditpg"
)

func TestSearchFindsTheNewestFirstInItsOwnStream(t *testing.T) {
	w := walltest.New(t)
	log := auditpg.New(w.Tenant)
	ada, bob := audit.Actor{Kind: audit.User, ID: "1", Name: "Ada L"}, audit.Actor{Kind: audit.User, ID: "2", Name: "Bob"}
	for _, e := range []audit.Event{
		{Tenant: "a", Actor: ada, Action: "tenant.claim"},
		{Tenant: "a", Actor: bob, Action: "report.delete", Target: "r"},
		{Tenant: "b", Actor: ada, Action: "report.delete", Target: "r"},
		{Tenant: "a", Actor: ada, Action: "report.create"},
	} {
		assert.NilError(t, log.Append(t.Context(), e))
	}
	for f, want := range map[audit.Filter][]int64{
		{}: {3, 2, 1}, {Action: "Report."}: {3, 2}, {Action: "ten"}: {1}, {Action: "%"}: nil, {Actor: "ada"}: {3, 1}, {Actor: "2"}: {2},
		{Target: "r"}: {2}, {Tenant: "b"}: nil, {Request: page.Request{Limit: 1, Cursor: page.Cursor(3)}}: {2},
	} {
		found, err := log.Search(t.Context(), "a", f)
		assert.NilError(t, err)
		var got []int64
		for _, r := range found.Items {
			got = append(got, r.Seq)
		}
		assert.DeepEqual(t, got, want)
	}
	_, err := auditpg.New(w.Provider).Search(t.Context(), "a", audit.Filter{})
	assert.ErrorContains(t, err, "cannot read that audit stream")
}

// The filters' meaning is spelled out here, and tried on a stream that is long enough for its names to be noted.
func TestSearchAgreesWithReadingEveryRecord(t *testing.T) {
	w, ctx, random := walltest.New(t), t.Context(), rand.New(rand.NewPCG(1, 2))
	log := auditpg.New(w.Tenant)
	pick := func(among ...string) string { return among[random.IntN(len(among))] }
	assert.NilError(t, w.Tenant.Central("a").Tx(ctx, func(tx *postgres.Tx) error {
		for i := range 600 {
			e := audit.Event{Tenant: "a", Action: pick("report.create", "report.delete", "directory.user_update", "security.key_rotate"), Target: pick("", "1", "2", "x")}
			e.Actor = audit.Actor{Kind: audit.Product, ID: pick("", "1", "2", "3"), Name: pick("", "José Núñez", "ada@x.example", "Иван", "100%'s")}
			if e.Detail = []byte(pick(`{"email":"okonkwo@x.example"}`, `{"name":"Zoë"}`)); i == 10 || i == 590 {
				e.Actor = audit.Actor{Kind: audit.Product, ID: fmt.Sprint(i), Name: "Seldom"}
			}
			if e.Facts = []byte(pick(`{}`, `{"user_id":"1"}`, `{"users":["2","3"]}`, `{"group_id":"4"}`)); i == 20 {
				e.Action, e.Target, e.Detail = "directory.group_create", "4", []byte(`{"name":"Sales"}`)
			}
			assert.NilError(t, auditpg.In(tx).Append(ctx, e))
		}
		return nil
	}))
	all, err := page.All(func(r page.Request) (page.List[audit.Record], error) { return log.List(ctx, "a", r) })
	assert.NilError(t, err)
	holds := func(text, typed string) bool {
		return !slices.ContainsFunc(strings.Fields(words.Fold(typed)), func(piece string) bool { return !strings.Contains(words.Fold(text), piece) })
	}
	namesOf := map[string]string{}
	for _, r := range all {
		if _, name, _ := strings.Cut(string(r.Detail), ":"); strings.HasPrefix(r.Action, "directory.") && r.Target != "" && !strings.Contains(namesOf[r.Target], name) {
			namesOf[r.Target] += " " + name
		}
	}
	for range 60 {
		f := audit.Filter{
			Action: pick("", "", "report.", "s"), Actor: pick("", "", "1", "nunez JOSE", "ив", "eldo", "%'"), Target: pick("", "", "1"),
			Text: pick("", "", "okonk", "zoe update", "rotate ada", "seldom", "sales", "sales ada", "email", "%s"), Request: page.Request{Limit: 40, Counted: true},
		}
		var want []int64
		for _, r := range slices.Backward(all) {
			text := r.Action + " " + r.Actor.Name + namesOf[r.Target]
			for id, names := range namesOf {
				if strings.HasPrefix(r.Action, "directory.") && strings.Contains(string(r.Facts), `"`+id+`"`) {
					text += names
				}
			}
			if strings.HasPrefix(r.Action, f.Action) && (r.Actor.ID == f.Actor || holds(r.Actor.Name, f.Actor)) && (f.Target == "" || f.Target == r.Target) && holds(text, f.Text) {
				want = append(want, r.Seq)
			}
		}
		read := func(cursor string, want []int64) page.List[audit.Record] {
			f.Cursor = cursor
			found, err := log.Search(ctx, "a", f)
			assert.NilError(t, err)
			assert.Assert(t, slices.EqualFunc(found.Items, want[:min(len(want), f.Limit)], func(r audit.Record, seq int64) bool { return r.Seq == seq }), "%+v", f)
			return found
		}
		first := read("", want)
		assert.Equal(t, first.Total.Count, len(want))
		if first.Next != "" {
			read(read(first.Next, want[f.Limit:]).Previous, want)
		}
	}
}

func TestSearchFindsNamesThatJSONEscapes(t *testing.T) {
	w := walltest.New(t)
	const name = `R&D <"Lab"> A\B`
	e := audit.Event{Actor: audit.Actor{Kind: audit.System}, Action: "directory.group_create", Target: "g", Detail: audit.JSON(map[string]string{"name": name})}
	record(t, w, slices.Concat([]audit.Event{e}, namesNoted, []audit.Event{e})...)
	for typed, want := range map[string]int{name: 2, "r&d": 2, "u0026": 0} {
		found, err := auditpg.New(w.Tenant).Search(t.Context(), "a", audit.Filter{Text: typed})
		assert.NilError(t, err)
		assert.Equal(t, len(found.Items), want, typed)
	}
}

func TestSearchByNameFindsAllThatIsAboutAPersonUntilTheyAreErased(t *testing.T) {
	w := walltest.New(t)
	event := func(action, target, facts, detail string) audit.Event {
		return audit.Event{Actor: audit.Actor{Kind: audit.System}, Action: action, Target: target, Facts: []byte(facts), Detail: []byte(detail)}
	}
	aboutAda := []audit.Event{
		event("directory.binding_create", "b1", `{"user_id":"ada","role":"admin"}`, ""),
		event("directory.member_remove", "g", `{"users":["bob","ada"]}`, ""),
		event("directory.api_key_revoke", "k", `{"user_id":"ada"}`, `{"name":"CI"}`),
		event("auth.methods_reset", "ada", "", ""),
		event("directory.user_link", "ada", "", `{"issuer":"https://login.example"}`),
	}
	record(t, w, slices.Concat([]audit.Event{
		event("directory.user_create", "ada", "", `{"email":"okonkwo@x.example"}`),
		event("directory.binding_create", "b2", `{"user_id":"bob","note":"\u0000"}`, ""),
	}, aboutAda, namesNoted, aboutAda)...)
	finds := func(typed string, want int) {
		found, err := auditpg.New(w.Tenant).Search(t.Context(), "a", audit.Filter{Text: typed})
		assert.NilError(t, err)
		assert.Equal(t, len(found.Items), want, typed)
	}
	finds("okonk", 11)
	finds("okonk binding", 2)
	finds("login", 0)
	forget(t, w, "ada")
	finds("okonk", 0)
}
