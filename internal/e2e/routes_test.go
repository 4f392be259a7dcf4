package e2e

import (
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"gotest.tools/v3/assert"

	"github.com/tenantseal/tenantseal/internal/testkit/pgtest"
)

// sweep tries every route of the served OpenAPI documents. A new route joins by being mounted;
// if its ids or its body cannot be made from routes_samples_test.go, the sweep fails and says so.
type sweep struct {
	*stage
	operations, pages []route
	// victim has one of everything. Nothing that the sweep does may show it to another, or change it.
	victim *scene
	// kinds are all the credentials that the documents name.
	kinds []string
}

func TestEveryRoute(t *testing.T) {
	s := &sweep{stage: newStage(t)}
	s.operations, s.pages = s.routes(t)
	for _, r := range s.operations {
		s.kinds = append(s.kinds, r.accepts...)
	}
	s.kinds = slices.Compact(slices.Sorted(slices.Values(s.kinds)))
	s.victim = s.newScene()
	s.victim.fill(strings.Join(s.kinds, "") + "$member $binding $scimGroup $proposal $rego $manager $result $sealed $confirmed $approved")
	assert.Assert(t, len(s.operations) > 100 && len(s.pages) > 50)

	for _, part := range []struct {
		name string
		run  func(*testing.T)
	}{
		{"RefusesOtherKindsOfCredential", s.wrongCredentials},
		{"KeepsTenantsApart", s.otherTenant},
		{"AcceptsItsSampleWithEachOfItsCredentials", s.samplesSucceed},
		{"NamesTheCauseOfBadInput", s.badInput},
		{"SurvivesExtremeInput", s.extremeInput},
	} {
		t.Run(part.name, func(t *testing.T) {
			outer := s.t
			s.t = t
			defer func() { s.t = outer }()
			part.run(t)
		})
	}
}

// onVictim aims r at the victim's things, but leaves out what would change the victim's state to prepare for it.
func (s *sweep) onVictim(r route) call {
	c := call{route: r}
	c.given = ""
	return c
}

// samplesSucceed shows that the requests of the other parts name real things, and reach the handlers.
func (s *sweep) samplesSucceed(t *testing.T) {
	defer s.unchanged(t, s.victim.get("tenant"))()
	for _, r := range s.operations {
		for i := range max(1, len(r.accepts)) {
			c := r.valid()
			if i > 0 {
				c.token = r.accepts[i]
			}
			c.what = "its sample and " + c.token
			got := s.send(t, c.in(s.newScene()))
			if r.refused == "" && got.Status >= 300 || r.refused != "" && got.Text("error.code") != r.refused {
				c.failf(t, got, "want it accepted")
			}
			if !strings.HasPrefix(r.path, "/provider/") {
				s.showsNothing(t, c, got)
			}
		}
	}
	for _, r := range s.pages {
		if c := r.valid(); r.method == http.MethodGet && r.owner() != "" && pathParameter.MatchString(r.name) {
			if got := s.send(t, c.in(s.newScene())); got.Status != http.StatusOK {
				c.failf(t, got, "want it shown")
			}
		}
	}
}

func (s *sweep) wrongCredentials(t *testing.T) {
	var calls []call
	for _, r := range slices.Concat(s.operations, s.pages) {
		accepts := r.accepts
		switch {
		case r.op != nil && len(accepts) == 0:
			continue
		case r.op == nil && r.owner() == "":
			continue
		case r.op == nil && r.owner() == asAdmin:
			accepts = []string{asAdmin, "$apiKey"}
		case r.op == nil:
			accepts = []string{asOperator}
		}
		var form string
		if r.postsToThing() && r.given == "" {
			form = r.forms(t, s.victim)[0].Encode()
		}
		for _, kind := range append([]string{"", "nonsense"}, s.kinds...) {
			if slices.Contains(accepts, kind) {
				continue
			}
			c, token := s.onVictim(r).in(s.victim), s.victim.fill(kind)
			if form != "" {
				c = c.withForm("", form)
			}
			bearer, cookie := c, c
			bearer.what, bearer.token = "the bearer token "+kind, token
			cookie.what, cookie.headers = "the cookie "+kind, slices.Concat(c.headers, []string{"Cookie", "tenantseal_session=" + token + "; tenantseal_operator=" + token})
			calls = append(calls, bearer, cookie)
		}
	}
	defer s.unchanged(t, "")()
	for _, c := range calls {
		got := s.send(t, c)
		if c.op != nil && !c.anyone && got.Status != http.StatusUnauthorized && got.Status != http.StatusForbidden {
			c.failf(t, got, "want 401 or 403")
		}
		s.showsNothing(t, c, got)
	}
}

// otherTenant has a stranger call each of a tenant's routes, with the victim's id in one place at a time.
func (s *sweep) otherTenant(t *testing.T) {
	stranger := s.newScene()
	var calls []call
	for _, r := range slices.Concat(s.operations, s.pages) {
		accepts := r.accepts
		if r.op == nil && r.owner() == asAdmin {
			accepts = []string{asAdmin}
		}
		for _, kind := range accepts {
			if _, shared := s.shared[kind[1:]]; shared {
				continue
			}
			for _, c := range s.withVictimsIDs(r) {
				c.token, c.what = kind, c.what+" and "+kind
				if c = c.in(stranger); !r.postsToThing() {
					calls = append(calls, c)
					continue
				}
				for _, form := range r.forms(t, s.victim) {
					calls = append(calls, c.withForm(c.what+" to "+form.Get("do"), form.Encode()))
				}
			}
		}
	}
	defer s.unchanged(t, s.victim.get("tenant"))()
	for _, c := range calls {
		got := s.send(t, c)
		switch refused := got.Status >= http.StatusBadRequest; {
		case c.postsToThing() && got.Status == http.StatusUnprocessableEntity: // a form's blanks are checked first
		case strings.Contains(c.what, "path") && got.Status != http.StatusNotFound:
			c.failf(t, got, "want 404")
		case strings.Contains(c.what, "body") && !refused && !c.skipsStrangers:
			c.failf(t, got, "want it refused")
		}
		s.showsNothing(t, c, got)
	}
	t.Logf("%d calls", len(calls))
}

func (s *sweep) withVictimsIDs(r route) (calls []call) {
	base := s.onVictim(r)
	for place, text := range map[string]func(*call) *string{"path": func(c *call) *string { return &c.path }, "body": func(c *call) *string { return &c.body }} {
		for _, name := range placeholder.FindAllString(*text(&base), -1) {
			if _, shared := s.shared[name[1:]]; !shared && name != "$fresh" && name != "$appCode" {
				c := base
				c.what = "the victim's " + name + " in the " + place
				*text(&c) = strings.Replace(*text(&c), name, s.victim.get(name), 1)
				calls = append(calls, c)
			}
		}
	}
	if r.op == nil {
		return calls
	}
	for _, p := range r.op.Parameters {
		if name := queryIDs[p.Name]; name != "" && p.In == "query" {
			c := base
			c.what, c.query = "the victim's "+p.Name+" in the query", p.Name+"="+s.victim.get(name)
			calls = append(calls, c)
		}
	}
	return calls
}

// showsNothing allows an answer to repeat what the call itself said. All the victim's names hold its slug.
func (s *sweep) showsNothing(t *testing.T, c call, got answer) {
	t.Helper()
	shown, said := got.Body+strings.Join(slices.Concat(slices.Collect(maps.Values(got.Header))...), " "), c.path+c.query+c.body
	for _, secret := range s.victim.made {
		if secret != "" && strings.Contains(said, secret) {
			shown = strings.ReplaceAll(shown, secret, "")
		}
	}
	for name, secret := range s.victim.made {
		if secret != "" && strings.Contains(shown, secret) {
			c.failf(t, got, "it shows the victim's $%s", name)
		}
	}
}

// everyRow leaves out what background work moves on, and the notes that are kept of attempts and refusals.
const everyRow = `
WITH ours AS MATERIALIZED (
	SELECT c.oid::regclass AS name, coalesce(min(attname::text), CASE WHEN relname = 'tenants' THEN 'id' END) AS owner
	FROM pg_class c LEFT JOIN pg_attribute ON attrelid = c.oid AND attname = 'tenant_id'
	WHERE relnamespace = 'tenantseal'::regnamespace AND relkind = 'r' AND relname !~ $2 GROUP BY c.oid, relname)
SELECT name::text || ' ' || row::text FROM ours, unnest(xpath('//r/text()', query_to_xml(format(
	'SELECT to_jsonb(t) - %L::text[] AS r FROM %s t WHERE %s', $3::text[], name,
	CASE WHEN $1 = '' THEN 'true' ELSE format('%I::text = %L', owner, $1::text) END), false, false, ''))) row
WHERE ($1 = '' OR owner IS NOT NULL) AND row::text NOT LIKE '%"kind": "attempts"%' -- failed sign-ins are counted
UNION -- an event is the same one before and after it joins its chain
SELECT concat_ws(' ', 'audit', at, action, target) FROM (
	SELECT at, action, target, tenant_id FROM tenantseal.audit_records UNION SELECT at, action, target, tenant_id FROM tenantseal.audit_pending) e
WHERE $1 IN ('', tenant_id)`

const restlessTables = `^(limit_(reviews|marks)|usage_allowances|allowance_notes|usage_(journal|buckets|mover|pruner|open|accounts|changes)|usage_replanned|replica_uses|webhook_alarms|usage_stripe_(accounts|entries|cursor)|watch_(checks|changes)|gauge_readings|fleet_inventory|audit_(records|pending|heads|checkpoints|names|mentions)|scim_refusals|leases|failing_jobs|era_sightings|erasure_ledger|operator_(attempts|guesses))$`

var restlessColumns = []string{"last_used_at", "stamp", "sealed_digest_key", "lease", "due_at", "cursor_seq"}

// unchanged returns a check that a tenant's rows, or with "" all rows, are as they are now.
func (s *sweep) unchanged(t *testing.T, tenant string) (check func()) {
	conn, err := pgx.Connect(t.Context(), pgtest.SuperuserURL(t, s.db.OwnerURL))
	assert.NilError(t, err)
	read := func() map[string]bool {
		rows, _ := conn.Query(t.Context(), everyRow, tenant, restlessTables, restlessColumns)
		list, err := pgx.CollectRows(rows, pgx.RowTo[string])
		assert.NilError(t, err)
		set := map[string]bool{}
		for _, row := range list {
			set[row] = true
		}
		return set
	}
	before := read()
	assert.Assert(t, len(before) > 20)
	return func() {
		defer conn.Close(t.Context())
		for row := range read() {
			if !before[row] {
				t.Errorf("a row is new or changed: %.500s", row)
			}
			delete(before, row)
		}
		for row := range before {
			t.Errorf("a row is gone or changed: %.500s", row)
		}
	}
}
