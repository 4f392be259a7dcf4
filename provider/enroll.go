package provider

import (
	"context"
	"errors"
	"time"

	"github.com/pquerna/otp/totp"

	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/fault"
	"github.com/tenantseal/tenantseal/internal/shared/factor"
	"github.com/tenantseal/tenantseal/token"
)

const (
	enrollToken    token.Kind = "tsenroll"
	enrollLifetime            = 24 * time.Hour
)

// ErrEnrollToken answers every enrolment token that cannot be used.
var ErrEnrollToken = fault.New(fault.Unauthenticated, "invalid_enroll_token", "token is unknown, used or expired")

// TOTPSecret is a TOTP secret for an authenticator app. It is shown once.
type TOTPSecret struct {
	Secret string `json:"secret"`
	URL    string `json:"otpauth_url"`
}

// Enrollment is an operator who can now sign in. Each recovery code stands in for one TOTP code, and is shown once.
type Enrollment struct {
	Operator      Operator `json:"operator"`
	RecoveryCodes []string `json:"recovery_codes"`
}

func (a *Account) openEnrolment(now time.Time) (text string) {
	text, a.EnrollHash = enrollToken.New(a.ID)
	a.EnrollExpiry = now.Add(enrollLifetime).UTC().Truncate(time.Second)
	return text
}

func (a *Account) closeEnrolment() { a.EnrollHash, a.EnrollExpiry = token.Hash{}, time.Time{} }

func (a *Account) isEnrolling(hash token.Hash, now time.Time) bool {
	return a.EnrollHash == hash && a.Status == Active && now.Before(a.EnrollExpiry)
}

func (a *Account) opensTo(text string, now time.Time) bool {
	_, hash, ok := enrollToken.Parse(text)
	return ok && a.isEnrolling(hash, now)
}

// enrollee returns the account that an enrolment token opens, or the ticket of an [Arrival].
func (p *Plane) enrollee(ctx context.Context, text string) (a Account, err error) {
	id, hash, isToken := enrollToken.Parse(text)
	if isToken {
		a, err = p.operators.Get(ctx, id)
	} else {
		var t ticket
		t, a, err = p.readTicket(ctx, text)
		hash = t.EnrollHash
	}
	switch {
	case err != nil && !errors.Is(err, ErrTicket):
		return Account{}, unlessAbsent(err, ErrEnrollToken)
	case err != nil || !a.isEnrolling(hash, p.options.Now()):
		return Account{}, ErrEnrollToken
	case isToken && p.needsCompany(a):
		return Account{}, ErrCompanyRequired
	}
	return a, nil
}

// Enrollee returns who a token would enrol, and changes nothing. If they have an Issuer they need no password.
// ErrCompanyRequired says that the token is good, and must be given to [Plane.Arrive].
func (p *Plane) Enrollee(ctx context.Context, token string) (Operator, error) {
	a, err := p.enrollee(ctx, token)
	return a.Operator, err
}

// StartEnrollment makes the operator's TOTP secret. Calling it again replaces the secret.
func (p *Plane) StartEnrollment(ctx context.Context, token string) (TOTPSecret, error) {
	seen, err := p.enrollee(ctx, token)
	if err != nil {
		return TOTPSecret{}, err
	}
	key, err := totp.Generate(totp.GenerateOpts{Issuer: "Tenantseal", AccountName: seen.Email})
	if err != nil {
		return TOTPSecret{}, err
	}
	sealed, err := p.sealer.Seal(ctx, totpBinding(seen), []byte(key.Secret()))
	if err != nil {
		return TOTPSecret{}, err
	}
	_, err = updateAccount(ctx, p.operators, seen.ID, func(a *Account, _ []Account) (audit.Event, error) {
		if a.EnrollHash != seen.EnrollHash {
			return audit.Event{}, ErrEnrollToken
		}
		a.SealedTOTP = sealed
		return operatorEvent(a.Actor(), "provider.enroll_start", *a), nil
	})
	if err != nil {
		return TOTPSecret{}, err
	}
	return TOTPSecret{Secret: key.Secret(), URL: key.URL()}, nil
}

// CompleteEnrollment sets the password, given a code from the new authenticator, and spends the token.
// An operator who signs in through the company's identity provider gets no password.
func (p *Plane) CompleteEnrollment(ctx context.Context, token, password, code string) (Enrollment, error) {
	seen, err := p.enrollee(ctx, token)
	if err != nil {
		return Enrollment{}, err
	}
	if seen.SealedTOTP == "" {
		return Enrollment{}, fault.New(fault.Conflict, "enroll_not_started", "start the enrolment first, to get an authenticator secret")
	}
	if err := factor.CheckPassword(password); err != nil && seen.Issuer == "" {
		return Enrollment{}, err
	}
	secret, err := p.sealer.Open(ctx, totpBinding(seen), seen.SealedTOTP)
	if err != nil {
		return Enrollment{}, err
	}
	// Whoever can write the store can open an enrolment over a secret that is in use, and would guess here.
	now := p.options.Now()
	if wait := p.throttle.Attempt(codeGuesser(secret), now); wait > 0 {
		return Enrollment{}, ErrThrottled.After(wait)
	}
	switch _, err := p.tryCode(ctx, Account{Operator: seen.Operator}, secret, code, now); {
	case errors.Is(err, ErrCodesLocked):
		return Enrollment{}, fault.Field("totp", "was wrong too often, so get a new secret")
	case errors.Is(err, ErrCode):
		return Enrollment{}, fault.Field("totp", "is not the authenticator's current code")
	case err != nil:
		return Enrollment{}, err
	}
	p.throttle.Forgive(codeGuesser(secret))
	if seen.TOTPStep = factor.MatchStep(secret, code, now); seen.Issuer == "" {
		hasher, leave, err := p.hasher.From(seen.ID)
		if err != nil {
			return Enrollment{}, err
		}
		defer leave()
		if seen.PasswordHash, err = hasher.Hash(ctx, password); err != nil {
			return Enrollment{}, err
		}
	}
	return p.finishEnrolment(ctx, seen, secret)
}

// passkeyEnrollee also returns the secret to enrol with. It is never the stored one, which grants may be tied to.
func (p *Plane) passkeyEnrollee(ctx context.Context, ticket string) (a Account, secret []byte, err error) {
	if a, err = p.enrollee(ctx, ticket); err != nil {
		return a, nil, err
	}
	if a.Issuer == "" { // with no password, their recovery codes would open nothing
		return a, nil, ErrCompanyRequired
	}
	t, _, err := p.readTicket(ctx, ticket)
	return a, []byte(noAuthenticator + t.Seed), err
}

// BeginPasskeyEnrollment returns the options with which a browser makes the passkey for [Plane.EnrollWithPasskey].
func (p *Plane) BeginPasskeyEnrollment(ctx context.Context, ticket string) (options string, err error) {
	a, secret, err := p.passkeyEnrollee(ctx, ticket)
	if err != nil {
		return "", err
	}
	return p.beginPasskey(ctx, a, secret)
}

// EnrollWithPasskey makes a passkey the second factor of an [Arrival], in place of an authenticator app.
func (p *Plane) EnrollWithPasskey(ctx context.Context, ticket, name, answer string) (Enrollment, error) {
	seen, secret, err := p.passkeyEnrollee(ctx, ticket)
	if err != nil {
		return Enrollment{}, err
	}
	k, err := p.newPasskey(ctx, seen.Operator, secret, name, answer)
	if err != nil {
		return Enrollment{}, err
	}
	if seen.SealedTOTP, err = p.sealer.Seal(ctx, totpBinding(seen), secret); err != nil {
		return Enrollment{}, err
	}
	seen.Passkeys = []Passkey{k}
	return p.finishEnrolment(ctx, seen, secret)
}

// finishEnrolment stores the factors of ready, whose secret this is, and spends its token.
func (p *Plane) finishEnrolment(ctx context.Context, ready Account, secret []byte) (Enrollment, error) {
	codes, hashes := factor.NewRecoveryCodes(secret)
	a, err := updateAccount(ctx, p.operators, ready.ID, func(a *Account, _ []Account) (audit.Event, error) {
		if a.EnrollHash != ready.EnrollHash || a.Issuer != ready.Issuer {
			return audit.Event{}, ErrEnrollToken
		}
		a.closeEnrolment()
		a.Enrolled, a.RecoveryHashes = true, hashes
		a.PasswordHash, a.SealedTOTP, a.TOTPStep, a.Passkeys = ready.PasswordHash, ready.SealedTOTP, ready.TOTPStep, ready.Passkeys
		return operatorEvent(a.Actor(), "provider.enroll", *a), nil
	})
	if err != nil {
		return Enrollment{}, err
	}
	return Enrollment{Operator: a.Operator, RecoveryCodes: codes}, nil
}
