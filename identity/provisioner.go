package identity

import (
	"context"
	"maps"
	"slices"

	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/fault"
	"github.com/tenantseal/tenantseal/identity/identitystore"
	"github.com/tenantseal/tenantseal/internal/shared/field"
	"github.com/tenantseal/tenantseal/page"
	"github.com/tenantseal/tenantseal/tenant"
)

// Provisioner writes one tenant's users and groups for that tenant's own directory, for one request.
// The directory's word is final: it may remove even the last admin.
type Provisioner struct {
	directory *Directory
	tenant    tenant.ID
	actor     audit.Actor
}

// Provisioner authenticates a SCIM token. It admits a suspended or offboarding tenant,
// whose admins can still sign in, so that leavers still leave.
func (d *Directory) Provisioner(ctx context.Context, token string) (*Provisioner, error) {
	a, err := d.access(ctx, token, SCIMToken)
	if err != nil {
		return nil, err
	}
	if status := a.Tenant.Status; status != tenant.Offboarding {
		if err := status.AdmitAgent(); err != nil {
			return nil, err
		}
	}
	actor := audit.Actor{Kind: audit.SCIM, ID: a.Credential.ID, Name: a.Credential.Name}
	return &Provisioner{directory: d, tenant: a.Tenant.ID, actor: actor}, nil
}

// Tenant returns the tenant that the token picked.
func (p *Provisioner) Tenant() tenant.ID { return p.tenant }

// Actor returns how the audit stream names the token.
func (p *Provisioner) Actor() audit.Actor { return p.actor }

// User returns one user, or ErrNotFound.
func (p *Provisioner) User(ctx context.Context, id string) (User, error) {
	return read(ctx, p.directory, p.tenant, func(tx Tx) (User, error) { return get(ctx, tx.Users, "user", id) })
}

// Users returns the users that q selects, oldest first, and how many there are but for its Offset
// and Limit; with After set, it counts only those returned. Names and addresses match in any letter case.
func (p *Provisioner) Users(ctx context.Context, q identitystore.Query) (users []User, total int, err error) {
	err = p.directory.store.View(ctx, p.tenant, func(tx Tx) error {
		users, total, err = search(ctx, tx.Users, q, identitystore.ByName, identitystore.ByEmail, identitystore.ByExternalID)
		return err
	})
	return users, total, err
}

func search[T identitystore.Record](ctx context.Context, t identitystore.Table[T], q identitystore.Query, keys ...identitystore.Index) ([]T, int, error) {
	if q.By != "" && q.By != identitystore.ByID && !slices.Contains(keys, q.By) || q.Offset < 0 || q.Limit < 0 || !storable(q.After) {
		return nil, 0, fault.Field("query", "has an unknown key, or a bad position")
	}
	q, ok := spelled(q)
	if !ok {
		return nil, 0, nil
	}
	records, err := t.Find(ctx, q)
	if err != nil || q.After != "" || q.Offset == 0 && (q.Limit == 0 || len(records) < q.Limit && !page.Overflows(records)) {
		return records, len(records), err
	}
	total, err := t.Count(ctx, q)
	return records, total, err
}

// CreateUser adds u, or returns ErrExists. If a user with u's name, address or external id came in by
// hand, by a set-up link or by signing in, it takes that one over, so that deprovisioning reaches them.
func (p *Provisioner) CreateUser(ctx context.Context, u User) (User, error) {
	u.ID, u.Provisioned, u.EmailUnverified = "", true, false
	return write(ctx, p.directory, p.tenant, p.actor, func(c *change) (User, error) {
		for _, q := range []identitystore.Query{
			{By: identitystore.ByName, Value: u.UserName},
			{By: identitystore.ByExternalID, Value: u.ExternalID},
			{By: identitystore.ByEmail, Value: u.Email},
			{By: identitystore.ByEmail, Value: u.UserName},
		} {
			users, err := find(ctx, c.Users, q)
			if len(users) > 0 && q.By == identitystore.ByExternalID {
				users, err = c.usersKnownAs(ctx, q.Value)
			}
			if err != nil {
				return u, err
			}
			if i := slices.IndexFunc(users, func(u User) bool { return !u.Provisioned }); i >= 0 {
				return c.replaceUser(ctx, users[i], u)
			}
		}
		return c.createUser(ctx, u)
	})
}

// UpdateUser applies edit to a user atomically; edit must not call the Provisioner.
// Deactivation ends the user's sessions and keys in the same transaction.
func (p *Provisioner) UpdateUser(ctx context.Context, id string, edit func(*User) error) (User, error) {
	return write(ctx, p.directory, p.tenant, p.actor, func(c *change) (User, error) {
		old, err := get(ctx, c.Users, "user", id)
		if err != nil {
			return old, err
		}
		next := old
		next.Attributes, next.Aliases, next.Profile = maps.Clone(old.Attributes), slices.Clone(old.Aliases), slices.Clone(old.Profile)
		if err := edit(&next); err != nil {
			return old, err
		}
		next.Provisioned = true
		next.EmailUnverified = old.EmailUnverified && foldAddress(next.Email) == old.Email
		if fold(next.UserName) != old.Key(identitystore.ByName) {
			if err := c.freeName(ctx, next.UserName); err != nil {
				return old, err
			}
		}
		return c.replaceUser(ctx, old, next)
	})
}

// freeName takes a name from a user who was never provisioned and has no role. A renamed person who signs in
// before the directory has spoken leaves such a user, which would keep their old address theirs for good.
func (c *change) freeName(ctx context.Context, name string) error {
	holder, found, err := first(ctx, c.Users, identitystore.ByName, name)
	if !found || holder.Provisioned {
		return err
	}
	if bindings, err := userBindings(ctx, c.Tx, holder.ID); err != nil || len(bindings) > 0 {
		return err
	}
	next := holder
	next.UserName = holder.ID
	_, err = c.replaceUser(ctx, holder, next)
	return err
}

// DeleteUser removes a user with their sessions, keys, memberships and bindings, and frees their name.
// They cannot sign in again unless they are created anew.
func (p *Provisioner) DeleteUser(ctx context.Context, id string) error {
	return p.directory.update(ctx, p.tenant, p.actor, func(c *change) error {
		u, err := get(ctx, c.Users, "user", id)
		if err != nil {
			return err
		}
		return c.deleteUser(ctx, u)
	})
}

// Group returns one group, or ErrNotFound.
func (p *Provisioner) Group(ctx context.Context, id string) (Group, error) {
	return read(ctx, p.directory, p.tenant, func(tx Tx) (Group, error) { return get(ctx, tx.Groups, "group", id) })
}

// Groups is Users for groups, which are found ByName or ByExternalID.
func (p *Provisioner) Groups(ctx context.Context, q identitystore.Query) (groups []Group, total int, err error) {
	err = p.directory.store.View(ctx, p.tenant, func(tx Tx) error {
		groups, total, err = search(ctx, tx.Groups, q, identitystore.ByName, identitystore.ByExternalID)
		return err
	})
	return groups, total, err
}

// Members returns the ids of all of a group's users. A group that does not exist has none.
func (p *Provisioner) Members(ctx context.Context, groupID string) ([]string, error) {
	if !storable(groupID) {
		return nil, nil
	}
	return read(ctx, p.directory, p.tenant, func(tx Tx) ([]string, error) {
		return tx.Members.Users(ctx, field.Lower(groupID), "", 0)
	})
}

// GroupsOf returns a user's groups, oldest first. A user who does not exist has none.
func (p *Provisioner) GroupsOf(ctx context.Context, userID string) (groups []Group, _ error) {
	for g, err := range p.EachGroupOf(ctx, userID) {
		if err != nil {
			return nil, err
		}
		groups = append(groups, g)
	}
	return groups, nil
}

// getEach leaves out records that were deleted since their ids were read.
func getEach[T identitystore.Record](ctx context.Context, t identitystore.Table[T], ids []string) ([]T, error) {
	if batch, ok := t.(identitystore.BatchFinder[T]); ok && len(ids) > 1 {
		return batch.FindEach(ctx, ids)
	}
	records := make([]T, 0, len(ids))
	for _, id := range ids {
		record, found, err := first(ctx, t, identitystore.ByID, id)
		if err != nil {
			return nil, err
		}
		if found {
			records = append(records, record)
		}
	}
	return records, nil
}

// CreateGroup adds a group with those of members that exist, or returns ErrExists.
// A group that is created with a role's name, in any letter case, grants that role.
func (p *Provisioner) CreateGroup(ctx context.Context, g Group, members []string) (Group, error) {
	return write(ctx, p.directory, p.tenant, p.actor, func(c *change) (Group, error) {
		g, err := p.directory.createGroup(ctx, c, g)
		if err != nil {
			return g, err
		}
		var e GroupEdit
		e.Add(members...)
		_, err = c.editMembers(ctx, g.ID, &e)
		return g, err
	})
}

// UpdateGroup applies edit to a group atomically; edit must not call the Provisioner.
// A new name neither gains nor loses the group a role.
func (p *Provisioner) UpdateGroup(ctx context.Context, id string, edit func(*GroupEdit) error) (Group, error) {
	return write(ctx, p.directory, p.tenant, p.actor, func(c *change) (Group, error) {
		g, err := get(ctx, c.Groups, "group", id)
		if err != nil {
			return g, err
		}
		e := GroupEdit{Name: g.Name, ExternalID: g.ExternalID}
		if err := edit(&e); err != nil {
			return g, err
		}
		return c.editGroup(ctx, g, &e)
	})
}

// DeleteGroup removes a group and its bindings.
func (p *Provisioner) DeleteGroup(ctx context.Context, id string) error {
	return p.directory.update(ctx, p.tenant, p.actor, func(c *change) error {
		g, err := get(ctx, c.Groups, "group", id)
		if err != nil {
			return err
		}
		return c.deleteGroup(ctx, g)
	})
}
