package provider

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"time"

	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/fault"
	"github.com/tenantseal/tenantseal/tenantcrypto"
	"github.com/tenantseal/tenantseal/token"
)

const ticketLifetime = 15 * time.Minute

// ErrTicket answers every ticket of an [Arrival] that cannot be used.
var ErrTicket = fault.New(fault.Unauthenticated, "sign_in_expired", "this sign-in has expired; start it again")

var ticketBinding = tenantcrypto.Binding{Purpose: "tenantseal.operator_arrival"}

// Arrival is an operator whom the company's identity provider has named, and who has yet to show a second factor.
type Arrival struct {
	Operator Operator
	// Ticket goes to [Plane.ConfirmWithCode] or [Plane.SignInWithPasskey] or, unless the operator
	// is Enrolled, in place of an enrolment token. Every replica takes it, until ExpiresAt. Take it back only from the
	// browser that arrived, and never from a link: it decides the secret of an enrolment with a passkey.
	Ticket    string
	ExpiresAt time.Time
	// Linking says that the second factor will tie an existing operator to this company account.
	Linking     bool
	HasPasskeys bool
}

// ticket is sealed, so nobody can write one with the database alone.
type ticket struct {
	OperatorID      string
	Epoch           int64
	Issuer, Subject string
	Role            Role
	EnrollHash      token.Hash
	ExpiresAt       time.Time
	// Seed becomes the secret of an operator who enrols with a passkey.
	Seed string
}

func (t ticket) arrival(a Account, text string) Arrival {
	return Arrival{Operator: a.Operator, Ticket: text, ExpiresAt: t.ExpiresAt, Linking: a.Issuer != t.Issuer, HasPasskeys: len(a.Passkeys) > 0}
}

// fits is false once a was locked out, or linked to someone else.
func (t ticket) fits(a Account) bool {
	return a.ID == t.OperatorID && a.Epoch == t.Epoch && a.Status == Active && (a.Issuer != t.Issuer || a.Subject == t.Subject)
}

func (p *Plane) issueTicket(ctx context.Context, a Account, who Identity, role Role) (Arrival, error) {
	t := ticket{a.ID, a.Epoch, who.Issuer, who.Subject, role, a.EnrollHash, p.options.Now().Add(ticketLifetime), rand.Text()}
	text, err := p.sealer.Seal(ctx, ticketBinding, audit.JSON(t))
	return t.arrival(a, text), err
}

func (p *Plane) readTicket(ctx context.Context, text string) (t ticket, _ Account, _ error) {
	plain, err := p.sealer.Open(ctx, ticketBinding, text)
	unsealed := string(plain) == text // an envelope may be set to pass plaintext
	if err != nil || unsealed || json.Unmarshal(plain, &t) != nil || !p.options.Now().Before(t.ExpiresAt) {
		return t, Account{}, ErrTicket
	}
	a, err := p.operators.Get(ctx, t.OperatorID)
	if err == nil && !t.fits(a) {
		err = ErrTicket
	}
	return t, a, unlessAbsent(err, ErrTicket)
}

// Arrival returns the sign-in that a ticket stands for, or ErrTicket.
func (p *Plane) Arrival(ctx context.Context, ticket string) (Arrival, error) {
	t, a, err := p.readTicket(ctx, ticket)
	if err != nil {
		return Arrival{}, err
	}
	return t.arrival(a, ticket), nil
}

// ConfirmWithCode opens the session of an [Arrival], given a TOTP code or a recovery code.
// Each wrong one is recorded. After ten more wrong codes than right ones, only a recovery code or a passkey works.
func (p *Plane) ConfirmWithCode(ctx context.Context, ticket, code string) (Session, error) {
	t, seen, err := p.readTicket(ctx, ticket)
	if err != nil || !seen.Enrolled {
		return Session{}, cmp.Or[error](err, ErrTicket)
	}
	secret, err := p.sealer.Open(ctx, totpBinding(seen), seen.SealedTOTP)
	if err != nil {
		return Session{}, err
	}
	now := p.options.Now()
	if wait := p.throttle.Attempt(codeGuesser(secret), now); wait > 0 {
		return Session{}, ErrThrottled.After(wait)
	}
	s, err := p.openWithCode(ctx, seen, secret, &t, code, now)
	if err == nil {
		p.throttle.Forgive(codeGuesser(secret))
	}
	return s, err
}
