package provider

import (
	"cmp"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"net/netip"
	"strconv"
	"time"

	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/fault"
	"github.com/tenantseal/tenantseal/internal/shared/factor"
	"github.com/tenantseal/tenantseal/internal/shared/field"
	"github.com/tenantseal/tenantseal/token"
)

const (
	sessionToken    token.Kind = "tsop"
	sessionLifetime            = 4 * time.Hour
)

// Errors of signing in.
var (
	ErrCredentials = fault.New(fault.Unauthenticated, "invalid_credentials", "the email, password or code is wrong, or the code was used before")
	ErrThrottled   = fault.New(fault.RateLimited, "too_many_attempts", "too many failed sign-ins; wait and try again")
)

// Credentials are what an operator signs in with. TOTP may be a recovery code.
type Credentials struct {
	Email    string `json:"email" required:"true"`
	Password string `json:"password" required:"true"`
	TOTP     string `json:"totp" required:"true"`
}

// Session is a signed-in operator.
type Session struct {
	Operator  Operator  `json:"operator"`
	Token     string    `json:"token"`
	ExpiresAt time.Time `json:"expires_at"`
}

type loginFacts struct {
	Factor string `json:"factor"`
	// Company says that the first factor was the company's identity provider, and Linked that it was so for the first time.
	Company bool `json:"company,omitempty"`
	Linked  bool `json:"linked,omitempty"`
	// Role is what their groups gave an operator who was linked.
	Role Role `json:"role,omitempty"`
	// WrongCodes is how many stood against them, also any whose own record was lost.
	WrongCodes int64 `json:"wrong_codes,omitempty"`
}

// SignIn opens a session. Every wrong credential gets ErrCredentials after one read and one password hash.
// Guessing is throttled by source, the client's address. After ten more wrong codes than right ones,
// the right password gets ErrCodesLocked unless it comes with a recovery code.
func (p *Plane) SignIn(ctx context.Context, c Credentials, source netip.Addr) (Session, error) {
	email, now := field.Lower(c.Email), p.options.Now()
	hasher, leave, err := p.hasher.From(factor.Subscriber(source))
	if err != nil {
		return Session{}, err
	}
	defer leave()
	if wait := p.throttle.Attempt(factor.PasswordGuesser(email, source), now); wait > 0 {
		return Session{}, ErrThrottled.After(wait)
	}
	seen, err := p.operators.Get(ctx, email)
	if err != nil && !errors.Is(err, ErrOperatorNotFound) {
		return Session{}, err
	}
	right, err := hasher.Matches(ctx, c.Password, seen.PasswordHash)
	if err != nil {
		p.throttle.Withdraw(factor.PasswordGuesser(email, source)) // else others' flood would lock this operator out
		return Session{}, err
	}
	// Only after the hash, so that strangers cannot make writes faster than we hash.
	if wait, err := p.attemptShared(ctx, factor.PasswordGuesser(email, source), now); err != nil {
		return Session{}, err
	} else if wait > 0 {
		return Session{}, ErrThrottled.After(wait)
	}
	if !right || seen.Email != email || seen.Status != Active || !seen.Enrolled {
		return Session{}, ErrCredentials
	}
	secret, err := p.sealer.Open(ctx, totpBinding(seen), seen.SealedTOTP)
	if err != nil {
		return Session{}, err
	}
	// This throttle says nothing, since only the right password reaches it.
	if p.throttle.Attempt(codeGuesser(secret), now) > 0 {
		return Session{}, ErrCredentials
	}
	if wait, err := p.attemptShared(ctx, codeGuesser(secret), now); err != nil || wait > 0 {
		return Session{}, cmp.Or[error](err, ErrCredentials)
	}
	s, err := p.openWithCode(ctx, seen, secret, nil, c.TOTP, now)
	if errors.Is(err, ErrCode) {
		return Session{}, ErrCredentials
	}
	if err == nil {
		p.forgive(ctx, factor.PasswordGuesser(email, source))
		p.forgive(ctx, codeGuesser(secret))
	}
	return s, err
}

func (p *Plane) openWithCode(ctx context.Context, seen Account, secret []byte, arrived *ticket, code string, now time.Time) (Session, error) {
	wrong, err := p.tryCode(ctx, seen, secret, code, now)
	if err != nil {
		return Session{}, err
	}
	return p.openSession(ctx, seen, secret, arrived, func(a *Account) (loginFacts, error) {
		if spent := a.spendFactor(secret, code, now); spent != "" {
			return loginFacts{Factor: spent, WrongCodes: wrong}, nil
		}
		return loginFacts{}, ErrCode
	})
}

// openSession is the only way to a session. spend takes a second factor from the account, under the store's lock, and
// names it. arrived is nil unless the company named the operator.
func (p *Plane) openSession(ctx context.Context, seen Account, secret []byte, arrived *ticket, spend func(*Account) (loginFacts, error)) (Session, error) {
	var facts loginFacts
	a, err := updateAccount(ctx, p.operators, seen.ID, func(a *Account, _ []Account) (event audit.Event, err error) {
		switch {
		case a.Epoch != seen.Epoch || arrived != nil && !arrived.fits(*a):
			return event, ErrCredentials
		case arrived == nil && p.needsCompany(*a):
			return event, ErrCompanyRequired
		}
		if facts, err = spend(a); err != nil {
			return event, err
		}
		if facts.Linked = arrived != nil && a.Issuer != arrived.Issuer; facts.Linked {
			a.link(arrived.Issuer, arrived.Subject, arrived.Role)
			facts.Role = a.Role
		}
		if facts.Company = arrived != nil; facts.Company {
			a.ConfirmedAt = p.options.Now().UTC().Truncate(time.Second)
		}
		return audit.Event{To: audit.ToProvider, Actor: a.Actor(), Action: "provider.login", Facts: audit.JSON(facts)}, nil
	})
	if err == nil && facts.Linked {
		err = p.fitGrantsToRole(ctx, a.Operator, a.Operator)
	}
	if err != nil {
		return Session{}, err
	}

	now := p.options.Now()
	text, hash := sessionToken.New("")
	s := StoredSession{Hash: hash, OperatorID: a.ID, ExpiresAt: now.Add(sessionLifetime).UTC().Truncate(time.Second)}
	s.Proof = s.proof(secret, a.Epoch)
	if err := p.sessions.PutSession(ctx, s, now); err != nil {
		return Session{}, err
	}
	return Session{Operator: a.Operator, Token: text, ExpiresAt: s.ExpiresAt}, nil
}

// Authenticate returns the operator whose session this is. It reads the store
// each time, so a lock-out made by any process holds on the next request.
func (p *Plane) Authenticate(ctx context.Context, token string) (Operator, error) {
	_, hash, ok := sessionToken.Parse(token)
	if !ok {
		return Operator{}, ErrUnauthenticated
	}
	s, err := p.sessions.Session(ctx, hash)
	if err != nil {
		return Operator{}, err
	}
	if !p.options.Now().Before(s.ExpiresAt) {
		return Operator{}, ErrUnauthenticated
	}
	o, err := p.proven(ctx, s.OperatorID, func(o Operator, totpSecret []byte) bool { return hmac.Equal(s.Proof, s.proof(totpSecret, o.epoch)) })
	if err == nil {
		o.signedInAt = s.ExpiresAt.Add(-sessionLifetime)
	}
	return o, err
}

// AuthenticateSecret returns an operator if secret is their [Operator.Secret] for purpose. It lets a credential that they
// got in a session work without one, on every replica, until they are locked out. Use the result for that purpose alone.
func (p *Plane) AuthenticateSecret(ctx context.Context, operatorID, purpose string, secret []byte) (Operator, error) {
	return p.proven(ctx, operatorID, func(o Operator, _ []byte) bool { return o.ID == operatorID && hmac.Equal(secret, o.Secret(purpose)) })
}

// proven returns an operator who can sign in, if proof holds for them.
func (p *Plane) proven(ctx context.Context, id string, proof func(o Operator, totpSecret []byte) bool) (Operator, error) {
	a, err := p.operators.Get(ctx, id)
	if err != nil {
		return Operator{}, unlessAbsent(err, ErrUnauthenticated)
	}
	if a.Status != Active || !a.Enrolled {
		return Operator{}, ErrUnauthenticated
	}
	secret, err := p.sealer.Open(ctx, totpBinding(a), a.SealedTOTP)
	if err != nil {
		return Operator{}, err
	}
	a.strictDuties, a.epoch = p.options.StrictDuties, a.Epoch
	a.secret = (*[sha256.Size]byte)(a.operatorSecret(secret))
	if !proof(a.Operator, secret) {
		return Operator{}, ErrUnauthenticated
	}
	return a.Operator, nil
}

func (a *Account) operatorSecret(totpSecret []byte) []byte {
	return mac(totpSecret, "operator:"+a.ID+":"+strconv.FormatInt(a.Epoch, 10))
}

// SignOut ends a session, even if that cannot be recorded.
func (p *Plane) SignOut(ctx context.Context, token string) error {
	by, err := p.Authenticate(ctx, token)
	_, hash, _ := sessionToken.Parse(token)
	if err := cmp.Or(p.sessions.DeleteSession(ctx, hash), err); err != nil {
		return err
	}
	return p.log.Append(ctx, audit.Event{To: audit.ToProvider, Actor: by.Actor(), Action: "provider.logout"})
}
