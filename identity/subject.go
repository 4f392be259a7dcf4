package identity

import (
	"context"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/tenantseal/tenantseal/abac"
	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/tenant"
)

// Authenticate returns whom a session's or an API key's token stands for, in one read of the store.
// A suspended or offboarding tenant admits its admins alone. A custom domain's session needs [AtHost].
func (d *Directory) Authenticate(ctx context.Context, token string) (*abac.Subject, error) {
	_, s, err := d.admitted(ctx, token)
	return s, err
}

// Subject returns the user with this id or address as a trusted session with no second factor would
// present them, or abac.ErrDeactivated. It checks no permission: it serves [abac.Directory].
func (d *Directory) Subject(ctx context.Context, id tenant.ID, userID string) (*abac.Subject, error) {
	return read(ctx, d, id, func(tx Tx) (*abac.Subject, error) {
		u, err := userNamed(ctx, tx, userID)
		if err != nil {
			return nil, err
		}
		if !u.Active {
			return nil, abac.ErrDeactivated
		}
		a, err := d.userAccess(ctx, tx, u)
		a.Credential = Credential{Kind: SessionToken, Method: TenantProvider}
		return d.subject(a), err
	})
}

// userNamed takes an id, or an address that is one user's alone, or one active user's, as a rehired person's is.
func userNamed(ctx context.Context, tx Tx, name string) (User, error) {
	if !strings.Contains(name, "@") {
		return get(ctx, tx.Users, "user", name)
	}
	users, err := usersAt(ctx, tx, name)
	if err != nil {
		return User{}, err
	}
	if active := slices.DeleteFunc(slices.Clone(users), func(u User) bool { return !u.Active }); len(active) == 1 {
		return active[0], nil
	}
	if len(users) != 1 {
		return User{}, ErrNotFound.Withf("%d users have this address, so it names none", len(users))
	}
	return users[0], nil
}

// userAccess is Store.Access, less the credential, from within a transaction.
func (d *Directory) userAccess(ctx context.Context, tx Tx, u User) (Access, error) {
	standing, err := tx.Account.Standing(ctx)
	if err != nil {
		return Access{}, err
	}
	bindings, err := userBindings(ctx, tx, u.ID)
	if err != nil {
		return Access{}, err
	}
	a := Access{Standing: standing, User: u}
	for _, b := range bindings {
		role, _, err := d.findRole(ctx, tx, b.Role)
		if err != nil {
			return Access{}, err
		}
		a.Bindings = append(a.Bindings, abac.Binding{Role: b.Role, Scope: b.ScopeID, Permissions: role.Permissions})
	}
	return a, nil
}

func (d *Directory) subject(a Access) *abac.Subject {
	s := &abac.Subject{
		Tenant:        a.Tenant.ID,
		Status:        a.Tenant.Status,
		Actor:         a.actor(),
		Trusted:       a.Credential.trusted(a.Settings),
		Recovery:      a.Credential.Kind == SessionToken && a.Credential.Method == RecoveryLink,
		Bindings:      a.Bindings,
		Attributes:    make(abac.Attributes, len(a.User.Attributes)+2),
		PolicyVersion: a.PolicyVersion,
	}
	maps.Copy(s.Attributes, a.User.Attributes)
	s.Attributes[mfaAttribute] = strconv.FormatBool(a.Credential.MFA)
	s.Attributes[methodAttribute] = string(a.Credential.Method)

	allowed := d.builtin[RoleAdmin]
	if len(a.Credential.Permissions) > 0 {
		allowed = among(a.Credential.Permissions, allowed)
	}
	for i, b := range s.Bindings {
		if len(b.Permissions) == 0 { // a custom role has at least one
			b.Permissions = d.builtin[b.Role]
		}
		s.Bindings[i].Permissions = among(b.Permissions, allowed)
	}
	return s
}

// MethodOf returns how a subject from [Directory.Authenticate] signed in.
func MethodOf(s *abac.Subject) Method { return Method(s.Attributes[methodAttribute]) }

func (a Access) actor() audit.Actor {
	actor := a.User.actor()
	if a.Credential.Kind == APIKeyToken {
		return audit.Actor{Kind: audit.APIKey, ID: a.Credential.ID, Name: a.Credential.Name}
	} else if a.Credential.Method == Vouched {
		actor.Kind = audit.VouchedUser
	}
	return actor
}

// among returns a copy of the permissions that are in allowed.
func among(permissions, allowed []abac.Permission) []abac.Permission {
	return slices.DeleteFunc(slices.Clone(permissions), func(p abac.Permission) bool { return !slices.Contains(allowed, p) })
}
