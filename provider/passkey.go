package provider

import (
	"cmp"
	"context"
	"crypto/hmac"
	"encoding/hex"
	"slices"
	"strings"
	"time"

	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/fault"
	"github.com/tenantseal/tenantseal/internal/shared/field"
)

const (
	maxPasskeys    = 10
	maxPasskeyName = 100
)

// Errors about passkeys.
var (
	ErrNoPasskeys      = fault.New(fault.NotFound, "no_passkeys", "operators cannot use passkeys here")
	ErrPasskey         = fault.New(fault.Unauthenticated, "passkey_refused", "that passkey was not accepted")
	ErrPasskeyNotFound = fault.New(fault.NotFound, "passkey_not_found", "there is no such passkey")
	ErrPasskeyExists   = fault.New(fault.Conflict, "passkey_exists", "you have added this passkey already")
	ErrTooManyPasskeys = fault.New(fault.Conflict, "too_many_passkeys", "you have as many passkeys as one operator can; remove one first")
	ErrLastFactor      = fault.New(fault.Conflict, "last_factor", "this is your only second factor; add another passkey first")
)

// Passkey is one of an operator's passkeys, as it is stored.
type Passkey struct {
	ID       string    `json:"id"`
	Name     string    `json:"name"`
	AddedAt  time.Time `json:"added_at"`
	LastUsed time.Time `json:"last_used,omitzero"`
	// Credential is the [PasskeyVerifier]'s own record.
	Credential string `json:"credential"`
	// Proof ties Credential to the operator's sealed secret, so that whoever can write the store cannot plant a passkey.
	Proof []byte `json:"proof"`
}

func (k Passkey) proof(secret []byte) []byte { return mac(secret, "passkey:"+k.ID+":"+k.Credential) }

// PasskeyOwner is who a passkey is made for. The device keeps Handle, and gives it back at each sign-in.
type PasskeyOwner struct{ Email, Handle string }

// ownerUnder ties the device's side of a passkey to the secret. Else whoever can write the store could enrol as a
// colleague, register the colleague's public key, and share the grants that the colleague then asks for.
func ownerUnder(secret []byte, o Operator) PasskeyOwner {
	return PasskeyOwner{o.Email, o.ID + " " + hex.EncodeToString(mac(secret, "handle")[:12])}
}

// PasskeyVerifier speaks WebAuthn, and must have each passkey verify its user. Package providerhttp has one.
// Options and answers are the JSON that a browser takes and gives.
type PasskeyVerifier interface {
	BeginRegistration(ctx context.Context, o PasskeyOwner, has []Passkey, now time.Time) (options string, err error)
	// FinishRegistration sets the passkey's ID and Credential.
	FinishRegistration(ctx context.Context, o PasskeyOwner, answer string, now time.Time) (Passkey, error)
	BeginSignIn(ctx context.Context, now time.Time) (options string, err error)
	FinishSignIn(ctx context.Context, answer string, now time.Time) (PasskeyAnswer, error)
}

// PasskeyAnswer is what a browser claims. It proves nothing until Verify has passed.
type PasskeyAnswer struct {
	Handle, PasskeyID string
	// Verify returns the Credential to store, with which the same answer fails. It does no I/O.
	Verify func(credential string) (string, error)
}

// HasPasskeys reports whether operators can use passkeys.
func (p *Plane) HasPasskeys() bool { return p.options.Passkeys != nil }

// BeginPasskeySignIn returns the options with which a browser asks for any operator's passkey.
func (p *Plane) BeginPasskeySignIn(ctx context.Context) (options string, err error) {
	if !p.HasPasskeys() {
		return "", ErrNoPasskeys
	}
	return p.options.Passkeys.BeginSignIn(ctx, p.options.Now())
}

// SignInWithPasskey opens a session. ticket is that of an [Arrival], or empty for an
// operator who does not use the company's identity provider, as a passkey is two factors.
func (p *Plane) SignInWithPasskey(ctx context.Context, ticket, answer string) (Session, error) {
	if !p.HasPasskeys() {
		return Session{}, ErrNoPasskeys
	}
	now := p.options.Now()
	claimed, err := p.options.Passkeys.FinishSignIn(ctx, answer, now)
	if err != nil {
		return Session{}, err
	}
	seen, arrived, err := p.holderOf(ctx, claimed, ticket)
	if err != nil {
		return Session{}, err
	}
	secret, err := p.sealer.Open(ctx, totpBinding(seen), seen.SealedTOTP)
	if err != nil {
		return Session{}, err
	}
	if err := seen.spendPasskey(secret, claimed, now); err != nil { // a trial on our copy, so that a stranger takes no lock
		return Session{}, err
	}
	return p.openSession(ctx, seen, secret, arrived, func(a *Account) (loginFacts, error) {
		return loginFacts{Factor: byPasskey}, a.spendPasskey(secret, claimed, now)
	})
}

func (p *Plane) holderOf(ctx context.Context, claimed PasskeyAnswer, text string) (a Account, arrived *ticket, err error) {
	id, _, _ := strings.Cut(claimed.Handle, " ")
	if text == "" {
		a, err = p.operators.Get(ctx, id)
	} else {
		arrived = new(ticket)
		*arrived, a, err = p.readTicket(ctx, text)
	}
	if err != nil || a.ID != id || a.Status != Active || !a.Enrolled {
		return Account{}, nil, cmp.Or[error](unlessAbsent(err, ErrPasskey), ErrPasskey)
	}
	return a, arrived, nil
}

func (a *Account) spendPasskey(secret []byte, claimed PasskeyAnswer, now time.Time) (err error) {
	i := a.passkeyIndex(claimed.PasskeyID)
	if i < 0 || claimed.Handle != ownerUnder(secret, a.Operator).Handle || !hmac.Equal(a.Passkeys[i].Proof, a.Passkeys[i].proof(secret)) {
		return ErrPasskey
	}
	k := a.Passkeys[i]
	if k.Credential, err = claimed.Verify(k.Credential); err != nil {
		return err
	}
	k.LastUsed, k.Proof = now.UTC().Truncate(time.Second), k.proof(secret)
	a.Passkeys = slices.Clone(a.Passkeys)
	a.Passkeys[i] = k
	return nil
}

func (a *Account) passkeyIndex(id string) int {
	return slices.IndexFunc(a.Passkeys, func(k Passkey) bool { return k.ID == id })
}

func (p *Plane) newPasskey(ctx context.Context, o Operator, secret []byte, name, answer string) (Passkey, error) {
	if !p.HasPasskeys() {
		return Passkey{}, ErrNoPasskeys
	}
	name, err := field.Line("name", name, maxPasskeyName)
	if err != nil {
		return Passkey{}, err
	}
	now := p.options.Now()
	k, err := p.options.Passkeys.FinishRegistration(ctx, ownerUnder(secret, o), answer, now)
	k.Name, k.AddedAt, k.Proof = name, now.UTC().Truncate(time.Second), k.proof(secret)
	return k, err
}

// BeginPasskey returns the options with which a browser makes a passkey for by.
func (p *Plane) BeginPasskey(ctx context.Context, by Operator) (options string, err error) {
	a, secret, err := p.ownAccount(ctx, by)
	if err != nil {
		return "", err
	}
	return p.beginPasskey(ctx, a, secret)
}

func (p *Plane) beginPasskey(ctx context.Context, a Account, secret []byte) (options string, err error) {
	if !p.HasPasskeys() {
		return "", ErrNoPasskeys
	}
	return p.options.Passkeys.BeginRegistration(ctx, ownerUnder(secret, a.Operator), a.Passkeys, p.options.Now())
}

// AddPasskey gives by the passkey that their browser has made. They must have signed in lately.
func (p *Plane) AddPasskey(ctx context.Context, by Operator, name, answer string) error {
	_, secret, err := p.ownAccount(ctx, by)
	if err != nil {
		return err
	}
	k, err := p.newPasskey(ctx, by, secret, name, answer)
	if err != nil {
		return err
	}
	return p.changeFactors(ctx, by, func(a *Account) (audit.Event, error) {
		switch err := p.mayAddFactor(by); {
		case err != nil:
			return audit.Event{}, err
		case a.passkeyIndex(k.ID) >= 0:
			return audit.Event{}, ErrPasskeyExists
		case len(a.Passkeys) >= maxPasskeys:
			return audit.Event{}, ErrTooManyPasskeys
		}
		a.Passkeys = append(slices.Clip(a.Passkeys), k)
		return passkeyEvent(by, "provider.passkey_add", k), nil
	})
}

// RemovePasskey takes away one of by's passkeys, unless they would be left with no second factor.
func (p *Plane) RemovePasskey(ctx context.Context, by Operator, id string) error {
	_, secret, err := p.ownAccount(ctx, by)
	if err != nil {
		return err
	}
	return p.changeFactors(ctx, by, func(a *Account) (audit.Event, error) {
		i := a.passkeyIndex(id)
		switch {
		case i < 0:
			return audit.Event{}, ErrPasskeyNotFound
		case len(a.Passkeys) == 1 && !hasAuthenticator(secret):
			return audit.Event{}, ErrLastFactor
		}
		event := passkeyEvent(by, "provider.passkey_remove", a.Passkeys[i])
		a.Passkeys = slices.Delete(slices.Clone(a.Passkeys), i, i+1)
		return event, nil
	})
}

func passkeyEvent(by Operator, action string, k Passkey) audit.Event {
	return audit.Event{To: audit.ToProvider, Actor: by.Actor(), Action: action, Target: by.ID, Detail: audit.JSON(nameDetail{k.Name})}
}
