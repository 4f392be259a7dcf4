package scim_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"gotest.tools/v3/assert"

	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/identity/scim"
	"github.com/tenantseal/tenantseal/internal/testkit/pgtest"
	"github.com/tenantseal/tenantseal/internal/testkit/walltest"
	"github.com/tenantseal/tenantseal/storage/postgres"
	"github.com/tenantseal/tenantseal/storage/postgres/auditpg"
	"github.com/tenantseal/tenantseal/storage/postgres/identitypg"
	"github.com/tenantseal/tenantseal/storage/postgres/tenantpg"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func onPostgres(t testing.TB) (client, walltest.Wall) {
	w := walltest.New(t, identitypg.Module())
	made, err := tenantpg.New(w.Provider).Create(t.Context(), audit.Actor{Kind: audit.Operator, ID: "op"}, "acme", "Acme")
	assert.NilError(t, err)
	return serveFrom(t, w.Tenant).as(made.ID), w
}

func serveFrom(t testing.TB, db *postgres.DB) client {
	return serve(t, identitypg.New(db, identitypg.Options{Audit: auditpg.In}), scim.Options{})
}

func TestConcurrentPatchesOnTwoReplicasLoseNothing(t *testing.T) {
	const writers = 16
	c, w := onPostgres(t)
	db, _ := walltest.Open(t, w.TenantURL, postgres.Options{ScopeKey: w.ScopeKey})
	replica := serveFrom(t, db)
	replica.token = c.token

	user, group := c.user("ann"), c.create("/Groups", `{"displayName":"Team"}`)
	var members []string
	for i := range writers {
		members = append(members, c.user(fmt.Sprint("user", i)))
	}
	var wg sync.WaitGroup
	for i, member := range members {
		wg.Go(func() {
			via := []client{c, replica}[i%2]
			assert.Check(t, via.patch(user, fmt.Sprintf(`{"op":"add","path":"emails","value":[{"value":"%d@acme.example"}]}`, i)).Code == 200)
			assert.Check(t, via.patch(group, `{"op":"add","path":"members","value":["`+idOf(member)+`"]}`).Code == 204)
		})
	}
	wg.Go(func() { assert.Check(t, replica.patch(user, deactivate+`,{"op":"move"}`).Code == 400) })
	wg.Wait()

	assert.Equal(t, len(c.get(user).has(`{"active":false}`).each("emails", "value")), writers)
	c.assertMembers(group, members...)
}

func TestTextThatPostgresCannotHoldIsNoServerError(t *testing.T) {
	c, _ := onPostgres(t)
	c.get(c.create("/Users", `{"userName":"ann","nickName":"\ud800 🙂 $1 {schema}'"}`)).has(`{"nickName":"\ufffd 🙂 $1 {schema}'"}`)
	for _, endpoint := range []string{"/Users", "/Groups"} {
		for _, method := range []string{"GET", "PUT", "DELETE"} {
			c.do(method, endpoint+"/%00%ff", `{"userName":"x","displayName":"x"}`).is(404)
		}
		c.filter(endpoint, `id eq "\u0000" or externalId eq "\u0000"`).is(200)
		c.get(endpoint + "?startIndex=99999999999")
	}
	c.filter("/Users", `groups eq "\u0000" or emails eq "\u0000"`).is(200)
	c.filter("/Groups", `members eq "\u0000"`).is(200)
	group := c.create("/Groups", `{"displayName":"Team"}`)
	c.patch(group, `{"op":"remove","path":"members[value eq \"\\u0000\"]"}`).is(204)
}

func TestTheStoreLeavesOutNoUserWhoPassesAFilter(t *testing.T) {
	c, _ := onPostgres(t) // it has an admin already
	c.create("/Users", `{"userName":"a.okonkwo","displayName":"Иван ΣΊΣΥΦΟΣ","externalId":"X(1)+","name":{"familyName":"Işık"},"title":"R&D \"lead\" a/b\\c\nd"}`)
	c.create("/Users", `{"userName":"plain","department":"Kelvin","emails":[{"value":"first@x.example"},{"value":"second@y.example"}]}`)
	c.create("/Users", `{"userName":"third","name":{"familyName":"Işık"},"nickName":"a\"b"}`)
	for filter, want := range map[string]int{
		`userName co "KONK"`: 1, `displayName co "ВАН σίσυφοσ"`: 1, `externalId co "(1)+"`: 1, `externalId co "x("`: 0, `name.familyName co "IŞIK"`: 2,
		`title co "r&d \"lead\" a/b\\c\nd"`: 1, `department ew "\u212aelvin"`: 1, `emails[value co "cond@Y"]`: 1, `emails co "konk"`: 0, `nickName co "a\"B"`: 1,
		`userName co "konk" or emails co "first"`: 2, `userName co "konk" or department pr`: 2, `not (userName co "konk")`: 3, `userName ne "plain"`: 3,
		`userName co "i" and name.familyName sw "i"`: 1, `meta.resourceType co "User"`: 4, `userName co "\u0000"`: 0, `active eq true`: 4,
	} {
		t.Run(filter, func(t *testing.T) {
			c.t = t
			c.filter("/Users", filter).has(fmt.Sprintf(`{"totalResults":%d}`, want))
		})
	}
	c.t = t
	assert.Assert(t, strings.Contains(c.filter("/Users", `userName co "lai"`).Body.String(), "second@y.example"), "a user who is found is shown whole")
}

// crowd is a tenant whose users are all in one group, in a database of its own, behind the wall and audited.
type crowd struct {
	client
	group string
	size  int
}

func newCrowd(b testing.TB, size int) (crowd, walltest.Wall) {
	c, w := onPostgres(b)
	group := c.create("/Groups", `{"displayName":"Everyone"}`)
	model := idOf(c.create("/Users", `{"userName":"model@acme.example","externalId":"model","title":"Engineer","department":"Research",
		"name":{"givenName":"Ada","familyName":"Example"},"emails":[{"value":"model@acme.example","type":"work","primary":true}]}`))
	_, err := w.OwnerPool.Exec(b.Context(), fmt.Sprintf(`
		INSERT INTO tenantseal.directory_users
		SELECT copy.* FROM tenantseal.directory_users u, generate_series(1, %[3]d) n, jsonb_populate_record(u,
			replace(to_jsonb(u)::text, 'model', 'user' || n)::jsonb || jsonb_build_object('id', 'u' || n)) copy
		WHERE u.id = '%[1]s';
		INSERT INTO tenantseal.directory_aliases (tenant_id, id, user_id, address)
		SELECT tenant_id, id, id, email FROM tenantseal.directory_users;
		INSERT INTO tenantseal.directory_members (tenant_id, group_id, user_id)
		SELECT tenant_id, '%[2]s', id FROM tenantseal.directory_users;
		ANALYZE tenantseal.directory_users, tenantseal.directory_aliases, tenantseal.directory_members`, model, idOf(group), size))
	assert.NilError(b, err)
	return crowd{c, group, size}, w
}

// BenchmarkScale compares whole requests at 1,000 and 100,000 users.
// The two take turns, so that other load on the machine falls on both alike.
func BenchmarkScale(b *testing.B) {
	small, _ := newCrowd(b, 1_000)
	large, _ := newCrowd(b, 100_000)
	compare := func(name string, timed func(c crowd, user int) time.Duration) {
		b.Run(name, func(b *testing.B) {
			small.t, large.t = b, b
			var onSmall, onLarge time.Duration
			for turn := 0; b.Loop(); turn += 7919 {
				onSmall += timed(small, 1+turn%small.size)
				onLarge += timed(large, 1+turn%large.size)
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(onSmall)/float64(b.N), "ns/op-1k")
			b.ReportMetric(float64(onLarge)/float64(b.N), "ns/op-100k")
			b.ReportMetric(float64(onLarge)/float64(onSmall), "ratio")
		})
	}
	find := func(filter string) func(crowd, int) time.Duration {
		return func(c crowd, user int) time.Duration {
			start := time.Now()
			found := c.filter("/Users", fmt.Sprintf(filter, user))
			took := time.Since(start)
			found.has(`{"totalResults":1}`)
			return took
		}
	}
	compare("FindByUserName", find(`userName eq "User%d@acme.example"`))
	compare("FindByWorkEmail", find(`emails[type eq "work"].value eq "User%d@acme.example"`))
	compare("FindByPartOfAName", find(`userName co "SER%d@acme"`))
	compare("FindByPartOfAnAddress", find(`emails co "SER%d@acme"`))
	count := func(filter string, others int) func(crowd, int) time.Duration {
		return func(c crowd, _ int) time.Duration {
			start := time.Now()
			c.filter("/Users", filter).has(fmt.Sprintf(`{"totalResults":%d}`, c.size+others))
			return time.Since(start)
		}
	}
	compare("CountByPartOfEveryName", count(`userName sw "USER"`, 0))
	compare("CountByPartOfEveryAddress", count(`emails co "@acme."`, 2)) // with the model and the admin
	compare("CountChanged", count(`meta.lastModified gt "2000-01-01T00:00:00Z"`, 2))
	compare("AddMember", func(c crowd, user int) time.Duration {
		member := fmt.Sprintf(`"path":"members","value":[{"value":"u%d"}]}`, user)
		c.patch(c.group, `{"op":"remove",`+member).is(204)
		start := time.Now()
		c.patch(c.group, `{"op":"add",`+member).is(204)
		return time.Since(start)
	})
}
