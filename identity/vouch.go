package identity

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/tenantseal/tenantseal/abac"
	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/fault"
	"github.com/tenantseal/tenantseal/identity/identitystore"
	"github.com/tenantseal/tenantseal/internal/shared/field"
	"github.com/tenantseal/tenantseal/tenant"
)

const (
	portalLinkLifetime = 5 * time.Minute
	vouchedSessionTTL  = time.Hour
)

// Errors about portal links and the sessions that they open.
var (
	ErrPortalLink = fault.New(fault.Unauthenticated, "invalid_portal_link", "this link is unknown, used or expired; go back and open a new one")
	ErrVouched    = fault.New(fault.Forbidden, "vouched_session", "this needs a sign-in through the tenant's own identity provider")

	errNoVouching = errors.New("identity: portal links need Options.CheckVouching")
)

// Vouch returns a portal link for the person at an address, on the word of the product's own sign-in. The link
// works once, for five minutes. Its session holds role and no other, and the directory keeps nothing of that role.
// Vouch checks no permission: the caller has decided, on behalf of actor.
func (d *Directory) Vouch(ctx context.Context, id tenant.ID, actor audit.Actor, email, role string) (Issued, error) {
	email, err := field.Email("user", email)
	if err != nil {
		return Issued{}, err
	}
	if role, err = field.Line("role", role, maxNameLength); err != nil {
		return Issued{}, err
	}
	if err := d.checkVouching(ctx, id); err != nil {
		return Issued{}, err
	}
	return write(ctx, d, id, actor, func(c *change) (Issued, error) {
		standing, err := c.Account.Standing(ctx)
		if err != nil {
			return Issued{}, err
		}
		r, found, err := d.findRole(ctx, c.Tx, role)
		if err != nil {
			return Issued{}, err
		} else if !found {
			return Issued{}, fault.Field("role", "must be one of the tenant's roles, such as %s", RoleAdmin)
		}
		if err := d.subject(Access{Standing: standing, Bindings: bindingTo(r)}).MayEnter(); err != nil {
			return Issued{}, err
		}
		u, err := c.vouchedUser(ctx, foldAddress(email), standing.Settings)
		if err != nil {
			return Issued{}, err
		}
		c.record("auth.portal_link", u.ID, facts{Role: r.ID}, u.detail())
		return c.issue(ctx, Credential{Kind: PortalLinkToken, UserID: u.ID, Role: r.ID, Method: Vouched, ExpiresAt: c.now.Add(portalLinkLifetime)})
	})
}

// VouchOnce returns the person as a portal link's session would present them, for one act, and leaves no session behind.
// It is checked and recorded as that link, its use and a sign-out are.
func (d *Directory) VouchOnce(ctx context.Context, id tenant.ID, actor audit.Actor, email, role string) (*abac.Subject, error) {
	link, err := d.Vouch(ctx, id, actor, email, role)
	if err != nil {
		return nil, err
	}
	session, err := d.RedeemPortalLink(ctx, link.Token)
	if err != nil {
		return nil, err
	}
	subject, err := d.Authenticate(ctx, session.Token)
	return subject, cmp.Or(err, d.SignOut(ctx, session.Token))
}

// vouchedUser lets nobody in whom a sign-in would keep out, such as a leaver.
func (c *change) vouchedUser(ctx context.Context, email string, s Settings) (User, error) {
	users, err := usersAt(ctx, c.Tx, email)
	if err != nil {
		return User{}, err
	}
	if u, found, err := onlyActive(users, email); found || err != nil {
		return u, err
	}
	return c.createFirstTimeUser(ctx, Person{Email: email, EmailTrusted: true}, s)
}

// RedeemPortalLink spends a portal link, and opens a session of an hour at most.
func (d *Directory) RedeemPortalLink(ctx context.Context, link string) (Issued, error) {
	a, err := d.access(ctx, link, PortalLinkToken)
	if errors.Is(err, ErrUnauthenticated) {
		err = ErrPortalLink
	}
	if err != nil {
		return Issued{}, err
	}
	if err := d.checkVouching(ctx, a.Tenant.ID); err != nil {
		return Issued{}, err
	}
	return write(ctx, d, a.Tenant.ID, a.actor(), func(c *change) (Issued, error) {
		session, unspent, err := first(ctx, c.Credentials, identitystore.ByID, a.Credential.ID)
		if err != nil {
			return Issued{}, err
		} else if !unspent {
			return Issued{}, ErrPortalLink
		}
		if err := c.Credentials.Delete(ctx, identitystore.ByID, session.ID); err != nil {
			return Issued{}, err
		}
		session.Kind, session.ExpiresAt = SessionToken, c.now.Add(min(d.sessionTTL, vouchedSessionTTL))
		c.record("auth.login", session.UserID, facts{Method: Vouched, Role: session.Role}, detail{})
		return c.issue(ctx, session)
	})
}

// vouchedBindings are all that a vouched session holds, whatever roles the directory gives its user.
func (d *Directory) vouchedBindings(ctx context.Context, a Access) ([]abac.Binding, error) {
	if err := d.checkVouching(ctx, a.Tenant.ID); err != nil {
		if refusal, ok := errors.AsType[*fault.Error](err); ok && refusal.Kind == fault.Forbidden {
			return nil, ErrUnauthenticated
		}
		return nil, err
	}
	return read(ctx, d, a.Tenant.ID, func(tx Tx) ([]abac.Binding, error) {
		r, found, err := d.findRole(ctx, tx, a.Credential.Role)
		if !found {
			return nil, err
		}
		return bindingTo(r), nil
	})
}

func bindingTo(r Role) []abac.Binding {
	return []abac.Binding{{Role: r.ID, Permissions: r.Permissions}}
}

// AppointVouched makes the user of a vouched session that holds every permission an admin for good, so that they
// can test the tenant's first identity provider. Like the use of a set-up link, it shows in the tenant's evidence.
// It is refused once an admin has a passkey or a password, as that provider could then take the tenant from them.
func (d *Directory) AppointVouched(ctx context.Context, by *abac.Subject) error {
	if err := d.allow(ctx, by, granting, about("user", "")); err != nil {
		return err
	}
	if err := d.CheckHoldsAll(by); err != nil {
		return err
	}
	return d.update(ctx, by.Tenant, by.Actor, func(c *change) error {
		if err := c.checkNoLocalAdmin(ctx); err != nil {
			return err
		}
		u, err := get(ctx, c.Users, "user", by.Actor.ID)
		if err != nil {
			return err
		}
		c.record("tenant.claim", string(by.Tenant), facts{Method: Vouched, IssuedBy: &audit.Actor{Kind: audit.Service}}, detail{Email: u.Email})
		_, _, err = c.bind(ctx, Binding{UserID: u.ID, Role: RoleAdmin})
		return err
	})
}

func (c *change) checkNoLocalAdmin(ctx context.Context) error {
	own, err := c.hasLocalAdmin(ctx)
	if err == nil && own {
		return ErrVouched.Withf("this needs an admin who has signed in with their passkey or password")
	}
	return err
}

// CheckMayConnect refuses if an admin who signed in by m could not choose the tenant's identity provider now.
// Ask again when a connection takes over, as the tenant may have shut the platform's staff out since it was proposed.
func (d *Directory) CheckMayConnect(ctx context.Context, id tenant.ID, m Method) error {
	if m == Vouched {
		if err := d.checkVouching(ctx, id); err != nil {
			return err
		}
	}
	return d.store.View(ctx, id, func(tx Tx) error {
		if m == Vouched {
			return (&change{Tx: tx}).checkNoLocalAdmin(ctx)
		}
		standing, err := tx.Account.Standing(ctx)
		if err == nil && m == DeploymentProvider && !standing.Settings.TrustDeploymentProvider {
			return abac.ErrUntrusted
		}
		return err
	})
}

// allowMinting refuses a vouched session whatever would let someone in after vouching is turned off.
func (d *Directory) allowMinting(ctx context.Context, by *abac.Subject, what abac.Attributes) error {
	if err := d.allow(ctx, by, minting, what); err != nil || by.Actor.Kind != audit.VouchedUser {
		return err
	}
	return ErrVouched
}
