package scim_test

import (
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"

	"gotest.tools/v3/assert"

	"github.com/tenantseal/tenantseal/identity"
	"github.com/tenantseal/tenantseal/identity/identitystore"
	"github.com/tenantseal/tenantseal/identity/scim"
	"github.com/tenantseal/tenantseal/internal/testkit/walltest"
	"github.com/tenantseal/tenantseal/storage/postgres/identitypg"
	"github.com/tenantseal/tenantseal/tenant"
)

// viewed is a store whose reads a test can change.
type viewed struct {
	identity.Store
	change func(*identity.Tx)
}

func (v viewed) View(ctx context.Context, id tenant.ID, look func(identity.Tx) error) error {
	return v.Store.View(ctx, id, func(tx identity.Tx) error {
		v.change(&tx)
		return look(tx)
	})
}

func (c client) through(w walltest.Wall, change func(*identity.Tx)) client {
	other := serve(c.t, viewed{identitypg.New(w.Tenant, identitypg.Options{}), change}, scim.Options{})
	other.token = c.token
	return other
}

type unsifted[T identitystore.Record] struct{ identitystore.Table[T] }

// inGo returns a client of the same users, whose filters the store has no say in.
func (c client) inGo(w walltest.Wall) client {
	return c.through(w, func(tx *identity.Tx) {
		tx.Users, tx.Groups = unsifted[identity.User]{tx.Users}, unsifted[identity.Group]{tx.Groups}
	})
}

// tallied counts the users that are read.
type tallied struct {
	identitystore.Table[identity.User]
	identitystore.Sifter
	read *int
}

func (t tallied) Find(ctx context.Context, q identitystore.Query) ([]identity.User, error) {
	users, err := t.Table.Find(ctx, q)
	*t.read += len(users)
	return users, err
}

// dice makes users and filters from few letters, so that they often meet.
type dice struct {
	*rand.Rand
	times []time.Time
}

func (d dice) of(choices ...string) string { return choices[d.IntN(len(choices))] }

func (d dice) text(most int) string {
	var text string
	for range 1 + d.IntN(most) {
		text += d.of("a", "A", "a", "k", "K", "\u212a", "i", "İ", "ı", "σ", "ς", "Σ", "ß", "ẞ", "é", "É", "ǅ", "ǆ", "𐐀", "𐐨", "%", "_", `\`, `"`, "/", "&", "'", ".", " a", "\na")
	}
	quoted, _ := json.Marshal(text)
	return string(quoted)
}

func (d dice) line() string { return strings.ReplaceAll(d.text(3), `\na`, "a") }

// members returns some of the members, each with its %s filled in.
func (d dice) members(members ...string) string {
	var kept []string
	for _, member := range members {
		if d.IntN(3) > 0 {
			kept = append(kept, strings.Replace(member, "%s", d.text(3), 1))
		}
	}
	return strings.Join(kept, ",")
}

func (d dice) user(n int) string {
	email := func() string {
		return fmt.Sprintf(`{"value":%s,"type":%q,"primary":%s}`, d.line(), d.of("work", "Work", "home"), d.of("true", "false", "null"))
	}
	return fmt.Sprintf(`{%s}`, strings.TrimSuffix(fmt.Sprintf(`"userName":"%d%s,`, n, d.line()[1:])+d.members(
		`"title":%s`, `"department":%s`, `"manager":{"value":%s}`, `"active":`+d.of("true", "false"),
		fmt.Sprintf(`"externalId":"%s%d"`, d.of("a", "A", "%"), n), `"displayName":"`+d.of("Ak", "σ%", "İ_")+`"`,
		`"name":{`+d.members(`"givenName":%s`, `"familyName":%s`)+`}`, `"emails":[`+email()+`,`+email()+`]`), ","))
}

func (d dice) term(attributes ...string) string {
	attribute := d.of(attributes...)
	switch {
	case d.IntN(6) == 0:
		return attribute + d.of(" pr", " eq null")
	case attribute == "active" || strings.HasSuffix(attribute, "primary"):
		return attribute + d.of(" eq ", " ne ") + d.of("true", "false")
	case strings.HasPrefix(attribute, "meta."):
		at := d.times[d.IntN(len(d.times))].Add(time.Duration(d.IntN(3)-1) * time.Millisecond)
		return attribute + d.of(" gt ", " ge ", " lt ", " le ", " eq ", " ne ") + `"` + at.Format(time.RFC3339Nano) + `"`
	case strings.HasSuffix(attribute, "type"):
		return attribute + d.of(" eq ", " ne ") + d.of(`"WORK"`, `"home"`)
	case d.IntN(20) == 0:
		return attribute + d.of(` co ""`, ` ne ""`, ` gt "k"`, ` co "\u0000"`)
	}
	return attribute + d.of(" co ", " co ", " sw ", " ew ", " eq ", " ne ") + d.text(1+d.IntN(2))
}

func (d dice) filter(depth int, term func() string) string {
	switch n := d.IntN(5); {
	case depth == 0 || n < 2:
		return term()
	case n == 2:
		return "not (" + d.filter(depth-1, term) + ")"
	}
	return "(" + d.filter(depth-1, term) + d.of(" and ", " or ") + d.filter(depth-1, term) + ")"
}

func (d dice) userTerm() string {
	switch d.IntN(12) {
	case 0, 1:
		return "emails[" + d.filter(2, func() string { return d.term("value", "type", "primary") }) + "]"
	case 2:
		return d.of("title", "userName") + "[" + d.filter(1, func() string { return d.term("value") }) + "]"
	case 3:
		return d.of("name pr", "manager pr", "meta pr", "groups pr", "active[value eq true]", "manager.displayName pr")
	}
	return d.term("userName", "displayName", "externalId", "id", "active", "title", "department", "manager", "name.givenName", "name.familyName",
		"emails", "emails.type", "emails.primary", "meta.created", "meta.lastModified")
}

// foreignProfiles are such as a program may store, and SCIM never does.
var foreignProfiles = []string{
	`{"Title":"a"}`, `{"title":" a\u00a0"}`, `{"title":"k "}`, `{"title":""}`, `{"title":null}`, `{"title":["a"]}`, `{"title":"\u0041\/"}`, `{"title":"a\u0000"}`,
	`{"title":"\ud800a"}`, `{"title":1e999999}`, `{"department":"a"}`, `{"` + enterprise + `":{"title":"a","Department":"k"}}`, `{"` + coreUser + `":{"title":"k"}}`,
	`{"name.givenName":"a"}`, `{"name":{"GIVENNAME":"a"}}`, `{"name":{}}`, `{"emails":"a"}`, `{"emails":["a",null]}`, `{"emails":[]}`,
	`{"emails":{"value":"k"}}`, `{"emails":[{"value":"a","primary":"1"}]}`, `{"emails":[{"value":["k"]}]}`, `{"active":true}`, `{"ACTIVE":"true"}`, `{}`,
	`{"` + enterprise + `":{"manager":{"displayName":"a"}}}`, `{"userName":"a"}`,
}

func TestPostgresAndGoAgreeOnEveryFilter(t *testing.T) {
	c, w := onPostgres(t)
	d := dice{Rand: rand.New(rand.NewPCG(7, 11))}
	for n := range 60 {
		user := c.create("/Users", d.user(n))
		if n%10 == 0 {
			c.patch(user, `{"op":"remove","path":"active"}`).is(200)
			c.create("/Groups", fmt.Sprintf(`{"displayName":"%d%s,"members":[%q]}`, n, d.line()[1:], idOf(user)))
		}
	}
	for n, profile := range append(foreignProfiles, "", "", "") {
		_, err := w.OwnerPool.Exec(t.Context(), `INSERT INTO tenantseal.directory_users
			(tenant_id, id, user_name, name_key, email, email_unverified, display_name, active, provisioned, profile, created_at, updated_at)
			VALUES ($1, $2::text, $2, $2, 'a@k.a', $3, '', true, true, nullif($4, ''), now(), now())`, c.tenant, fmt.Sprint("f", n), n%2 == 0, profile)
		assert.NilError(t, err)
	}
	start := time.Date(2026, 1, 31, 9, 0, 0, 0, time.UTC)
	d.times = []time.Time{start, start.Add(2 * time.Millisecond)}
	_, err := w.OwnerPool.Exec(t.Context(), `UPDATE tenantseal.directory_users
		SET created_at = $1::timestamptz + length(profile) % 7 * interval '500 us', updated_at = $1::timestamptz + length(user_name) * interval '400 us' WHERE profile <> ''`, start)
	assert.NilError(t, err)

	reference, mixed := c.inGo(w), 0
	const filters = 700
	for n := range filters {
		endpoint, filter := "/Users", d.filter(n%3, d.userTerm)
		if n%20 == 0 {
			endpoint, filter = "/Groups", d.filter(2, func() string { return d.term("displayName", "displayName", "externalId", "members") })
		}
		target := fmt.Sprintf("%s?attributes=id&startIndex=%d&count=%d&filter=%s", endpoint, 1+d.IntN(3), d.IntN(6), url.QueryEscape(filter))
		got, want := c.get(target).Body.String(), reference.get(target).Body.String()
		assert.Equal(t, got, want, filter)
		if !strings.Contains(want, `"totalResults":0`) {
			mixed++
		}
	}
	assert.Assert(t, mixed > filters/2, "only %d filters found anything", mixed)
}

func TestPostgresFoldsEveryLetterAndTrimsEverySpaceAsGoDoes(t *testing.T) {
	c, w := onPostgres(t)
	var letters []rune
	var titles []string
	for r := rune(1); r <= unicode.MaxRune; r++ {
		if unicode.ToUpper(r) != r || unicode.ToLower(r) != r {
			letters = append(letters, r)
		}
		if unicode.IsSpace(r) || r == '\ufeff' {
			titles = append(titles, string(r)+"0", "0"+string(r))
		}
	}
	spaced := len(titles)
	for some := range slices.Chunk(letters, 50) {
		titles = append(titles, string(some))
	}
	_, err := w.OwnerPool.Exec(t.Context(), `INSERT INTO tenantseal.directory_users
		(tenant_id, id, user_name, name_key, email, email_unverified, display_name, active, provisioned, profile, created_at, updated_at)
		SELECT $1, n, n, n, '', false, '', true, true, json_build_object('title', title), now(), now() FROM unnest($2::text[]) WITH ORDINALITY t (title, n)`, c.tenant, titles)
	assert.NilError(t, err)
	c.filter("/Users", `title eq "0"`).has(fmt.Sprintf(`{"totalResults":%d}`, spaced))
	for _, title := range titles[spaced:] {
		c.filter("/Users", `title eq "`+strings.ToUpper(title)+`"`).has(`{"totalResults":1}`)
	}
}

func TestCommonFiltersReadNoUserButThoseOnThePage(t *testing.T) {
	const size = 6000 // more than two of the store's batches
	crowd, w := newCrowd(t, size)
	var read int
	c := crowd.through(w, func(tx *identity.Tx) { tx.Users = tallied{tx.Users, tx.Users.(identitystore.Sifter), &read} })
	for filter, total := range map[string]int{
		`userName co "SER17@"`: 1, `userName sw "user"`: size, `emails ew "@ACME.example"`: size + 2, `title pr`: size + 1, `not (name pr)`: 1,
		`emails[type eq "work" and value co "ser"] and active eq true`: size, `department ne "research" or externalId co "%"`: 1,
		`meta.lastModified gt "2000-01-01T00:00:00Z"`: size + 2, `userName co "ser17@" and groups pr`: 1,
	} {
		read = 0
		c.get("/Users?count=2&filter=" + url.QueryEscape(filter)).has(fmt.Sprintf(`{"totalResults":%d}`, total))
		assert.Assert(t, read <= 3, "%s read %d users", filter, read)
	}
	const late = `/Users?count=3&startIndex=4999&filter=title+pr`
	assert.Equal(t, c.get(late).Body.String(), c.inGo(w).get(late).Body.String())
}
