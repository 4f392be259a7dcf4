package controlplane_test

import (
	"fmt"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"regexp"
	"testing"

	"gotest.tools/v3/assert"

	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/controlplane/controlplanetest"
	"github.com/tenantseal/tenantseal/identity"
	"github.com/tenantseal/tenantseal/internal/sample"
	"github.com/tenantseal/tenantseal/internal/testkit/pgtest"
	"github.com/tenantseal/tenantseal/internal/web/ui/uitest"
	"github.com/tenantseal/tenantseal/page"
	"github.com/tenantseal/tenantseal/tenant"
)

func TestAnAdminFindsAndPicksPeople(t *testing.T) {
	c := controlplanetest.Start(t, controlplanetest.Options{Product: sample.Product(), OwnerURL: pgtest.OwnerURL(t)})
	jar, _ := cookiejar.New(nil)
	address, _ := url.Parse(c.URL)
	jar.SetCookies(address, []*http.Cookie{{Name: "tenantseal_session", Value: c.Admin.Token}})
	type made struct{ ID, Token, Prefix string }
	post := func(by controlplanetest.Client, path, body string) made {
		return into[made](by.Do("POST", path, body).Want(201))
	}
	token := post(c.Admin, "/v1/directory/scim-tokens", `{"name":"Okta"}`)
	hire := func(body string) string { return post(c.As(token.Token), "/scim/v2/Users", body).ID }

	left := hire(`{"userName":"ada.old","active":false,"displayName":"Ada Okonkwo","emails":[{"value":"ada@x.example"}]}`)
	ada := hire(`{"userName":"ada","name":{"givenName":"Ada","familyName":"Okonkwo"},"emails":[{"value":"ada@x.example"}]}`)
	for i := range 52 {
		hire(fmt.Sprintf(`{"userName":"p%d@x.example","displayName":"José N%02d"}`, i, i))
	}
	group := post(c.Admin, "/v1/directory/groups", `{"name":"Équipe Okonkwo"}`).ID

	run := func(name string, test func(t *testing.T, open func(string) *uitest.Page)) {
		t.Run(name, func(t *testing.T) {
			test(t, func(path string) *uitest.Page { return uitest.Open(t, &http.Client{Jar: jar}, c.URL+"/admin"+path) })
		})
	}
	run("ListsCountAndGoBothWays", func(_ *testing.T, open func(string) *uitest.Page) {
		users := open("/users").Says("55 users").Lacks("Previous page")
		users.Press("Find", "q", "okonk").Says("2 users", "Deactivated")
		users.Press("Find", "q", " JOSE ").Says("52 users").Follow("Next page").Says("José N51").Lacks("José N49", "Next page").
			Follow("Previous page").Says("José N00", "José N49").Lacks("First page")
		open("/groups?q=equi").Says("1 group")
		open("/groups?q=x").Says("No group matches")
	})
	run("AFormAsksWhomItShouldTake", func(t *testing.T, open func(string) *uitest.Page) {
		members := open("/groups/" + group)
		members.Press("Add member", "email", "jos").Says("52 match", "No members")
		asked := members.Press("Add member", "email", "okonk").Says("Choose which you mean.", "deactivated", "No members")
		asked.Press("Add member", "email", "n07", "email_picked", left).Says("José N07", "No members").Press("Add member").Says("The member is added.", "1 member")
		members.Press("Add member", "email", "ADA@x.example").Says("2 members").Lacks("Deactivated").Press("Find", "q", "oko").Says("1 member")

		role := open("/roles/editor").Press("Grant", "holder", "okonk").Press("Grant", "holder_picked", "group:"+group).Says("Équipe Okonkwo Group Everywhere")
		role = role.Press("Grant", "holder", "okonk").Press("Grant", "holder_picked", ada).Says("Ada Okonkwo", "2 holders")
		assert.Assert(t, !regexp.MustCompile(`[0-9a-f]{8}-[0-9a-f]{4}`).MatchString(role.Text()), role.Text())
	})
	run("AUsersPageSaysWhereRolesComeFrom", func(_ *testing.T, open func(string) *uitest.Page) {
		user := open("/users/"+ada).Says("Family name Okonkwo", "Groups Équipe Okonkwo", "editor Everywhere Granted directly", "editor Everywhere The group Équipe Okonkwo")
		open("/users?q=okonk").Says("ada@x.example editor", "ada@x.example None")
		open("/policies").Press("Save policy", "permission", "test.write", "resource", "name = secret").Is(200)
		user.Follow("Explain a decision").Press("Explain", "permission", "test.write").Says("depending on the resource", "name = secret").Follow("See that denial")
		user.Follow("Changes to this user").Says("Only changes to Ada Okonkwo", "directory.user_create", "1 record")
		open("/audit").Press("Filter", "q", "ADA@ create").Says("3 records", "Role granted").Press("Filter", "q", "a b c d e f g h i").Is(422).Says("at most 8 words")
	})
	run("AmongManyScopesOneIsPickedByTyping", func(_ *testing.T, open func(string) *uitest.Page) {
		for i := range 201 {
			post(c.Admin, "/v1/directory/scopes", fmt.Sprintf(`{"name":"Site %03d"}`, i))
		}
		open("/scopes").Says("201 scopes").Follow("Next page").Says("Site 050").Press("Create scope", "name", "Web", "parent_id", "200").Press("Create scope").Says("The team is created.")
		open("/roles/viewer").Press("Grant", "holder", "n09", "scope_id", "web").Press("Grant").Press("Grant").Says("The role is granted.", "José N09", "Site 200 / Web")
	})
	run("TokensShowTheirUseAndAnAgentCanBeRevoked", func(t *testing.T, open func(string) *uitest.Page) {
		assert.NilError(t, c.Tenants.Directory.RecordUses(t.Context()))
		open("/scim").Says("tsscim_…." + token.Prefix)
		agent := post(c.Admin, "/v1/agents", `{"name":"laptop"}`)
		results := fmt.Sprintf(`{"results":[{"test_id":%q,"ok":true}]}`, post(c.Admin, "/v1/tests", `{"name":"Shop","target":"x"}`).ID)
		post(c.As(agent.Token), "/v1/results", results)
		_, other := c.NewTenant("other", tenant.Isolation{})
		other.Do("DELETE", "/v1/agents/"+agent.ID, "").Want(404)
		reader := post(c.Admin, "/v1/directory/api-keys", `{"name":"reader","permissions":["agent.read"]}`)
		c.As(reader.Token).Do("DELETE", "/v1/agents/"+agent.ID, "").Want(403)
		open("/monitoring?list=agents").Says("1 agent").Press("Revoke").Says("The agent is revoked.").Follow("Back to the results").Says("A revoked agent")
		c.As(agent.Token).Do("POST", "/v1/results", results).Want(401)
	})
	t.Run("TheAPISearchesAndErasureTakesTheWords", func(t *testing.T) {
		users := func(query string) page.List[identity.User] {
			return into[page.List[identity.User]](c.Admin.Do("GET", "/v1/directory/"+query, "").Want(200))
		}
		assert.Equal(t, users("users?q=jos%C3%89&limit=1&total=true").Total.Count, 52)
		assert.Equal(t, users("groups/" + group + "/members?q=okonk").Items[0].ID, ada)
		c.Admin.Do("GET", "/v1/directory/users?q=a&email=b", "").Want(422)
		for _, id := range []string{left, ada} {
			c.Admin.Do("POST", "/v1/directory/users/"+id+"/erase", "").Want(204)
		}
		assert.Equal(t, len(users("users?q=okonk").Items), 0)
		assert.Equal(t, into[page.List[audit.Record]](c.Admin.Do("GET", "/v1/audit/search?q=ada@&total=true", "").Want(200)).Total.Count, 0)
	})
}
