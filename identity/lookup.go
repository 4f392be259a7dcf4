package identity

import (
	"cmp"
	"context"
	"slices"

	"github.com/tenantseal/tenantseal/abac"
	"github.com/tenantseal/tenantseal/identity/identitystore"
)

// Label returns what people know u by, which is never an id.
func (u User) Label() string {
	if u.UserName == u.ID {
		u.UserName = ""
	}
	return cmp.Or(u.DisplayName, u.Names().Whole(), u.Email, u.UserName, "Unnamed user")
}

// Entry is how a list shows a user or a group.
type Entry struct {
	Label, Email string
	IsGroup      bool
}

// Lookup returns the users and groups among ids, by id. A delegated admin learns only of those who hold a role within their scopes.
func (d *Directory) Lookup(ctx context.Context, by *abac.Subject, ids []string) (map[string]Entry, error) {
	for _, resourceType := range []string{"user", "group"} {
		if err := d.allowAnywhere(ctx, by, reading, about(resourceType, "")); err != nil {
			return nil, err
		}
	}
	return read(ctx, d, by.Tenant, func(tx Tx) (map[string]Entry, error) {
		ids, err := knownTo(ctx, tx, by, slices.DeleteFunc(sorted(ids), func(id string) bool { return id == "" || !storable(id) }))
		if err != nil {
			return nil, err
		}
		entries := map[string]Entry{}
		for some := range slices.Chunk(ids, usersPerRead) {
			users, usersErr := getEach(ctx, tx.Users, some)
			groups, err := getEach(ctx, tx.Groups, some)
			if err = cmp.Or(usersErr, err); err != nil {
				return nil, err
			}
			for _, u := range users {
				entries[u.ID] = Entry{Label: u.Label(), Email: u.Email}
			}
			for _, g := range groups {
				entries[g.ID] = Entry{Label: g.Name, IsGroup: true}
			}
		}
		return entries, nil
	})
}

func knownTo(ctx context.Context, tx Tx, by *abac.Subject, ids []string) (known []string, _ error) {
	if by.Holds(abac.DirectoryRead) {
		return ids, nil
	}
	visible := visibleScopes(ctx, tx, by)
	for _, id := range ids {
		for _, holder := range []identitystore.Index{identitystore.ByUser, identitystore.ByGroup} {
			held := listing[Binding]{
				table: tx.Bindings, selection: identitystore.Selection{By: holder, Value: id},
				keep: func(b Binding) (bool, error) { return visible(b.ScopeID) },
			}
			if seen, err := held.read(ctx, "", false, maxBindingsPerHolder); err != nil {
				return nil, err
			} else if len(seen) > 0 {
				known = append(known, id)
			}
		}
	}
	return known, nil
}

// maxHoldings is how many groups, and how many bindings, [Holdings] lists.
const maxHoldings = 1000

// Holdings are the ways in which a user has roles, with at most 1,000 groups and as many bindings.
type Holdings struct {
	Groups []Group
	// Bindings are the user's own, and then their groups'.
	Bindings []Binding
	// MoreGroups and MoreBindings count those that are left out.
	MoreGroups, MoreBindings int
	// Vouched are the roles of the sessions that the product has vouched for, which last only as long as those.
	Vouched []string
}

// Holdings returns a user's groups and roles, whether or not the user is active.
func (d *Directory) Holdings(ctx context.Context, by *abac.Subject, userID string) (Holdings, error) {
	if err := d.allow(ctx, by, reading, about("binding", "")); err != nil {
		return Holdings{}, err
	}
	return look(ctx, d, by, about("user", userID), func(tx Tx) (h Holdings, _ error) {
		u, err := get(ctx, tx.Users, "user", userID)
		if err != nil {
			return h, err
		}
		groups, err := tx.Members.Groups(ctx, u.ID)
		if err != nil {
			return h, err
		}
		groups, h.MoreGroups = firstHoldings(groups)
		if h.Groups, err = getEach(ctx, tx.Groups, groups); err != nil {
			return h, err
		}
		credentials, err := tx.Credentials.Find(ctx, identitystore.Query{By: identitystore.ByUser, Value: u.ID})
		if err != nil {
			return h, err
		}
		for _, c := range credentials {
			if c.Kind == SessionToken && c.Method == Vouched && d.clock().Before(c.ExpiresAt) {
				h.Vouched = sorted(h.Vouched, []string{c.Role})
			}
		}
		h.Bindings, err = userBindings(ctx, tx, u.ID)
		h.Bindings, h.MoreBindings = firstHoldings(h.Bindings)
		return h, err
	})
}

func firstHoldings[T any](all []T) (_ []T, more int) {
	n := min(len(all), maxHoldings)
	return all[:n], len(all) - n
}

// OwnRoles returns the ids of the roles that were granted to each of some users in person, by user.
func (d *Directory) OwnRoles(ctx context.Context, by *abac.Subject, users []User) (map[string][]string, error) {
	return look(ctx, d, by, about("binding", ""), func(tx Tx) (map[string][]string, error) {
		ids := make([]string, len(users))
		for i, u := range users {
			ids[i] = u.ID
		}
		bindings, err := findAmong(ctx, tx.Bindings, identitystore.ByUser, ids)
		roles := map[string][]string{}
		for _, b := range bindings {
			roles[b.UserID] = sorted(roles[b.UserID], []string{b.Role})
		}
		return roles, err
	})
}

func findAmong[T identitystore.Record](ctx context.Context, t identitystore.Table[T], by identitystore.Index, values []string) (records []T, _ error) {
	if batch, ok := t.(identitystore.KeysFinder[T]); ok {
		return batch.FindAmong(ctx, by, values)
	}
	for _, value := range values {
		more, err := find(ctx, t, identitystore.Query{By: by, Value: value})
		if err != nil {
			return nil, err
		}
		records = append(records, more...)
	}
	return records, nil
}
