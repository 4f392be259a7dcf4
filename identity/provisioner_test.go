package identity_test

import (
	"errors"
	"fmt"
	"sync"
	"testing"

	"gotest.tools/v3/assert"

	"github.com/tenantseal/tenantseal/abac"
	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/identity"
	"github.com/tenantseal/tenantseal/identity/identitystore"
)

func editGroup(p *identity.Provisioner, id string, edit func(*identity.GroupEdit)) {
	must(p.UpdateGroup(ctx, id, func(e *identity.GroupEdit) error {
		edit(e)
		return nil
	}))
}

func TestProvisionedUsersAreFoundAndPaged(t *testing.T) {
	onEachStore(t, func(t *testing.T, w *world) {
		scim := w.scim()
		var made []identity.User
		for i := range 4 {
			made = append(made, must(scim.CreateUser(ctx, identity.User{
				UserName: fmt.Sprint("Émile", i), Email: fmt.Sprint(i, "@acme.example"), ExternalID: fmt.Sprint("Ext", i),
				Profile: []byte(`{"b": 1, "a": "\u0000"}`),
			})))
		}
		for _, c := range []struct {
			q     identitystore.Query
			want  []identity.User
			total int
		}{
			{identitystore.Query{By: identitystore.ByName, Value: " éMILE1"}, made[1:2], 1},
			{identitystore.Query{By: identitystore.ByEmail, Value: "2@ACME.example"}, made[2:3], 1},
			{identitystore.Query{By: identitystore.ByExternalID, Value: "Ext3"}, made[3:], 1},
			{identitystore.Query{By: identitystore.ByExternalID, Value: "ext3"}, nil, 0},
			{identitystore.Query{By: identitystore.ByExternalID}, nil, 0},
			{identitystore.Query{By: identitystore.ByName, Value: "\x00\xff"}, nil, 0},
			{identitystore.Query{Offset: 2, Limit: 2}, made[1:3], 5},
			{identitystore.Query{Offset: 9, Limit: 2}, nil, 5},
		} {
			got, total, err := scim.Users(ctx, c.q)
			assert.NilError(t, err)
			assert.DeepEqual(t, append([]identity.User(nil), got...), c.want)
			assert.Equal(t, total, c.total)
		}
		assert.ErrorIs(t, errOf(scim.CreateUser(ctx, identity.User{UserName: "ÉMILE0"})), identity.ErrExists)
		assert.ErrorIs(t, errOf(w.unclaimed(t).claimed().scim().User(ctx, made[0].ID)), identity.ErrNotFound)
	})
}

func TestProvisioningTakesOverAUserWhoCameInAnotherWay(t *testing.T) {
	onEachStore(t, func(t *testing.T, w *world) {
		scim := w.scim()
		u := must(scim.CreateUser(ctx, identity.User{UserName: "alovelace", Email: "Ada@acme.example", Active: true}))
		assert.Equal(t, u.ID, w.ada.id)
		assert.DeepEqual(t, w.roles(w.ada), []string{"admin"})
		must(scim.UpdateUser(ctx, u.ID, setActive(false)))
		w.assertOut(w.ada)
	})
}

func TestReactivationBringsBackRolesButNoCredential(t *testing.T) {
	onEachStore(t, func(t *testing.T, w *world) {
		scim, bob := w.scim(), w.hire("bob", "admin")
		key := w.key(bob)
		must(scim.UpdateUser(ctx, bob.id, setActive(false)))
		assert.ErrorIs(t, errOf(w.Subject(ctx, w.tenant, bob.id)), abac.ErrDeactivated)
		must(scim.UpdateUser(ctx, bob.id, setActive(true)))
		w.assertOut(bob)
		w.assertOut(key)
		assert.DeepEqual(t, w.roles(w.hire("bob")), []string{"admin"})
		assert.Assert(t, must(w.Subject(ctx, w.tenant, bob.id)).Holds("test.write"))
	})
}

func TestUpdatesAreAtomic(t *testing.T) {
	onEachStore(t, func(t *testing.T, w *world) {
		scim := w.scim()
		id := must(scim.CreateUser(ctx, provisioned("bob"))).ID
		var writers sync.WaitGroup
		for range 6 {
			writers.Go(func() {
				assert.Check(t, errOf(scim.UpdateUser(ctx, id, func(u *identity.User) error {
					u.DisplayName += "x"
					return nil
				})))
			})
		}
		writers.Wait()
		assert.Assert(t, w.actionsOf(func() {
			failed := errors.New("failed")
			assert.ErrorIs(t, errOf(scim.UpdateUser(ctx, id, func(u *identity.User) error {
				u.DisplayName = "lost"
				return failed
			})), failed)
			must(scim.UpdateUser(ctx, id, setActive(true)))
		}) == nil)
		assert.Equal(t, must(scim.User(ctx, id)).DisplayName, "xxxxxx")
	})
}

func TestGroupGrantsARoleByItsNameAtCreationOnly(t *testing.T) {
	onEachStore(t, func(t *testing.T, w *world) {
		scim, bob := w.scim(), w.hire("bob")
		sales := must(scim.CreateGroup(ctx, identity.Group{Name: "Sales"}, []string{bob.id}))
		w.role("sales", "test.write")
		editGroup(scim, sales.ID, func(e *identity.GroupEdit) { e.Name = "admin" })
		assert.DeepEqual(t, w.roles(bob), []string{})

		editors := must(scim.CreateGroup(ctx, identity.Group{Name: " EDITOR "}, []string{bob.id, "nobody"}))
		assert.DeepEqual(t, w.roles(bob), []string{"editor"})
		editGroup(scim, editors.ID, func(e *identity.GroupEdit) { e.Remove(bob.id) })
		assert.DeepEqual(t, w.roles(bob), []string{})

		w.bind(identity.BindingDraft{GroupID: sales.ID, Role: "Sales"})
		assert.DeepEqual(t, must(w.Me(ctx, bob.token)).Permissions, []abac.Permission{"test.write"})
		assert.NilError(t, scim.DeleteGroup(ctx, sales.ID))
		assert.DeepEqual(t, w.roles(bob), []string{})
		assert.ErrorIs(t, errOf(scim.CreateGroup(ctx, identity.Group{Name: "editor"}, nil)), identity.ErrExists)
	})
}

func TestGroupEditsTakeEffectInOrder(t *testing.T) {
	onEachStore(t, func(t *testing.T, w *world) {
		scim, a, b, c := w.scim(), w.hire("a").id, w.hire("b").id, w.hire("c").id
		g := must(scim.CreateGroup(ctx, identity.Group{Name: "G"}, []string{a}))
		editGroup(scim, g.ID, func(e *identity.GroupEdit) { e.Add(b, c, "\x00"); e.Remove(c, a); e.Add(a) })
		assert.DeepEqual(t, must(scim.Members(ctx, g.ID)), []string{a, b})
		editGroup(scim, g.ID, func(e *identity.GroupEdit) { e.Add(a); e.Replace(b); e.Add(c) })
		assert.DeepEqual(t, must(scim.Members(ctx, g.ID)), []string{b, c})
		assert.Equal(t, must(scim.GroupsOf(ctx, c))[0].Name, "G")
		assert.NilError(t, scim.DeleteUser(ctx, b))
		assert.DeepEqual(t, must(scim.Members(ctx, g.ID)), []string{c})
	})
}

func TestEveryProvisioningStepIsAuditedAsTheToken(t *testing.T) {
	onEachStore(t, func(t *testing.T, w *world) {
		scim := w.scim()
		before := len(w.stream())
		assert.DeepEqual(t, w.actionsOf(func() {
			u := must(scim.CreateUser(ctx, provisioned("bob")))
			g := must(scim.CreateGroup(ctx, identity.Group{Name: "viewer"}, []string{u.ID}))
			editGroup(scim, g.ID, func(e *identity.GroupEdit) { e.Name = "Readers" })
			must(scim.UpdateUser(ctx, u.ID, setActive(false)))
			assert.NilError(t, scim.DeleteUser(ctx, u.ID))
			assert.NilError(t, scim.DeleteGroup(ctx, g.ID))
		}), []string{
			"directory.user_create", "directory.group_create", "directory.binding_create", "directory.member_add", "directory.group_update",
			"directory.user_deactivate", "directory.member_remove", "directory.user_delete", "directory.binding_delete", "directory.group_delete",
		})
		for _, r := range w.stream()[before:] {
			assert.Equal(t, r.Actor.Kind, audit.SCIM)
		}
	})
}

func TestAUserInVeryManyGroupsIsListedWholeOnlyAsAStream(t *testing.T) {
	onEachStore(t, func(t *testing.T, w *world) {
		const groups = 1002
		scim, bob := w.scim(), w.hire("bob")
		var last identity.Group
		for i := range groups {
			last = must(scim.CreateGroup(ctx, identity.Group{Name: fmt.Sprint("G", i)}, []string{bob.id}))
		}
		w.bind(identity.BindingDraft{GroupID: last.ID, Role: "editor"})
		assert.Equal(t, len(must(scim.GroupsOf(ctx, bob.id))), groups)
		held := must(w.Holdings(ctx, w.admin(), bob.id))
		assert.Equal(t, fmt.Sprint(len(held.Groups), held.MoreGroups), "1000 2")
		assert.Equal(t, held.Bindings[len(held.Bindings)-1].GroupID, last.ID)
	})
}
