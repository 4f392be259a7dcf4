package identity

import (
	"context"
	"iter"
	"slices"

	"github.com/tenantseal/tenantseal/abac"
	"github.com/tenantseal/tenantseal/identity/identitystore"
	"github.com/tenantseal/tenantseal/tenant"
)

const maxAdminEmails = 100

// AdminEmails returns, sorted, the verified addresses of up to 100 active users who hold the admin
// role over the whole tenant. It checks no permission: it is for notices that the program sends.
func (d *Directory) AdminEmails(ctx context.Context, id tenant.ID) ([]string, error) {
	return read(ctx, d, id, func(tx Tx) (emails []string, _ error) {
		for u, err := range activeAdmins(ctx, tx) {
			if err != nil {
				return nil, err
			}
			if email := u.Key(identitystore.ByEmail); email != "" && !slices.Contains(emails, email) {
				emails = append(emails, email)
			}
			if len(emails) == maxAdminEmails {
				break
			}
		}
		slices.Sort(emails)
		return emails, nil
	})
}

var errLastLocalAdmin = ErrLastAdmin.Withf("this would leave no admin with a passkey or a password; first add your own, or invite another admin and let them accept")

// keepingAnAdmin fails if apply leaves a tenant that had an active admin with none. The same goes for
// an admin with a passkey or a password, unless by has shown that the tenant's own provider lets admins in.
func (c *change) keepingAnAdmin(ctx context.Context, by *abac.Subject, apply func() error) error {
	keep := func() error { return keeping(ctx, c.hasAdmin, ErrLastAdmin, apply) }
	if MethodOf(by) == TenantProvider {
		return keep()
	}
	return keeping(ctx, c.hasLocalAdmin, errLastLocalAdmin, keep)
}

// keeping returns lost if holds is true before apply, and false after it.
func keeping(ctx context.Context, holds func(context.Context) (bool, error), lost error, apply func() error) error {
	had, err := holds(ctx)
	if err != nil {
		return err
	}
	if err := apply(); err != nil || !had {
		return err
	}
	has, err := holds(ctx)
	if err == nil && !has {
		return lost
	}
	return err
}

func (c *change) hasAdmin(ctx context.Context) (bool, error) {
	for _, err := range activeAdmins(ctx, c.Tx) {
		return err == nil, err
	}
	return false, nil
}

// CountHolders counts the active users whose roles give them p over the whole tenant, and stops at limit. It checks no permission.
func (d *Directory) CountHolders(ctx context.Context, id tenant.ID, p abac.Permission, limit int) (int, error) {
	return read(ctx, d, id, func(tx Tx) (int, error) {
		roles, err := tx.Roles.Find(ctx, identitystore.Query{})
		if err != nil {
			return 0, err
		}
		for name, permissions := range d.builtin {
			roles = append(roles, Role{ID: name, Permissions: permissions})
		}
		seen := map[string]bool{}
		for _, role := range slices.DeleteFunc(roles, func(r Role) bool { return !slices.Contains(r.Permissions, p) }) {
			for u, err := range activeHolders(ctx, tx, role.ID) {
				if err != nil {
					return 0, err
				}
				if seen[u.ID] = true; len(seen) == limit {
					return limit, nil
				}
			}
		}
		return len(seen), nil
	})
}

func activeAdmins(ctx context.Context, tx Tx) iter.Seq2[User, error] {
	return activeHolders(ctx, tx, RoleAdmin)
}

// activeHolders yields those who hold a role over the whole tenant, some perhaps twice, and reads no more than it must.
func activeHolders(ctx context.Context, tx Tx, role string) iter.Seq2[User, error] {
	return func(yield func(User, error) bool) {
		bindings, err := tx.Bindings.Find(ctx, identitystore.Query{By: identitystore.ByRole, Value: role})
		if err != nil {
			yield(User{}, err)
			return
		}
		for _, b := range slices.DeleteFunc(bindings, func(b Binding) bool { return b.ScopeID != "" }) {
			for id, err := range holders(ctx, tx, b) {
				var u User
				if err == nil {
					u, _, err = first(ctx, tx.Users, identitystore.ByID, id)
				}
				if (err != nil || u.Active) && !yield(u, err) {
					return
				}
			}
		}
	}
}

// holders yields the ids of the users whom b reaches.
func holders(ctx context.Context, tx Tx, b Binding) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		if b.UserID != "" {
			yield(b.UserID, nil)
			return
		}
		for after := ""; ; {
			members, err := tx.Members.Users(ctx, b.GroupID, after, maxAdminEmails)
			if err != nil {
				yield("", err)
			}
			if len(members) == 0 || err != nil {
				return
			}
			for _, after = range members {
				if !yield(after, nil) {
					return
				}
			}
		}
	}
}
