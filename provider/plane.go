// Package provider is the operators' plane: who they are, how they sign in, and the tenants that they run.
// Nothing in it reaches a tenant's data; package breakglass is the only way there. Start with [New].
package provider

import (
	"context"
	"errors"
	"net/url"
	"time"

	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/internal/shared/factor"
	"github.com/tenantseal/tenantseal/page"
	"github.com/tenantseal/tenantseal/tenant"
	"github.com/tenantseal/tenantseal/tenantcrypto"
	"github.com/tenantseal/tenantseal/token"
)

// Stores are what a Plane keeps its state in. Behind the wall, all are on the provider login.
type Stores struct {
	Operators OperatorStore
	Tenants   TenantStore
	Audit     audit.Log
	// Search is optional. The default is Tenants, if that is a [tenant.Searcher].
	Search tenant.Searcher
	// Tokens is optional. Without it there are no scoped tokens.
	Tokens TokenStore
	// Fleet is optional.
	Fleet FleetStore
	// Silos is optional. Without it every tenant is pooled.
	Silos Silos
	// Sessions is optional. Without it a session lives in the memory of the process that opened it.
	Sessions SessionStore
	// Attempts is optional. Without it each process counts failed sign-ins alone.
	Attempts AttemptStore
}

// Options configure a Plane.
type Options struct {
	// BootstrapToken makes the first operator. With none, nobody can.
	BootstrapToken string
	// StrictDuties takes tenant lifecycle and break-glass away from admins.
	StrictDuties bool
	// PublicURL is where set-up links point.
	PublicURL *url.URL
	// DeliverSetupLink, if set, gets each set-up link, and returns what the operator is shown.
	// One that mails the link should return it without its URL and Token.
	DeliverSetupLink func(ctx context.Context, t tenant.Tenant, link SetupLink) (SetupLink, error)
	// Company, if set, lets operators sign in through the company's identity provider. See [Plane.Arrive].
	Company *Company
	// Passkeys, if set, lets operators use passkeys.
	Passkeys PasskeyVerifier
	// OnLockOut runs once an operator has been disabled, sent to enrol again, or left with no role that may use break-glass.
	// Revoke their grants in it.
	OnLockOut func(ctx context.Context, by Operator, operatorID string) error
	// Now is the clock. The default is time.Now.
	Now func() time.Time
	// InsecurePasswordIterations replaces the cost of hashing new passwords. It is for tests.
	InsecurePasswordIterations int
}

// Plane holds the rules for operators and tenants. Each method takes its caller and checks their role.
type Plane struct {
	operators OperatorStore
	tenants   TenantStore
	search    tenant.Searcher
	tokens    TokenStore
	fleet     FleetStore
	silos     Silos
	log       audit.Log
	sealer    tenantcrypto.Sealer
	options   Options

	hasher   factor.Hasher
	sessions SessionStore
	attempts AttemptStore
	guesses  GuessStore
	throttle factor.Throttle
}

// New returns a Plane that seals operators' TOTP secrets with envelope.
func New(s Stores, envelope tenantcrypto.Sealer, o Options) (*Plane, error) {
	if s.Operators == nil || s.Tenants == nil || s.Audit == nil || envelope == nil {
		return nil, errors.New("provider: Operators, Tenants, Audit and the envelope are all required")
	}
	if c := o.Company; c != nil && (c.Issuer == "" || len(c.AdminGroups) == 0) {
		return nil, errors.New("provider: Company needs an Issuer and AdminGroups")
	}
	guesses, _ := s.Operators.(GuessStore)
	if o.Company != nil && guesses == nil {
		return nil, errors.New("provider: Company needs Operators that are also a GuessStore")
	}
	if o.Now == nil {
		o.Now = time.Now
	}
	if s.Search == nil {
		s.Search, _ = s.Tenants.(tenant.Searcher)
	}
	if s.Sessions == nil {
		s.Sessions = &localSessions{open: map[token.Hash]StoredSession{}}
	}
	return &Plane{
		operators: s.Operators, tenants: s.Tenants, search: s.Search, fleet: s.Fleet, silos: s.Silos, log: s.Audit, sealer: envelope, options: o,
		tokens: s.Tokens, sessions: s.Sessions, attempts: s.Attempts, guesses: guesses,
		hasher: factor.NewHasher(o.InsecurePasswordIterations),
	}, nil
}

// Audit lists the provider's stream.
func (p *Plane) Audit(ctx context.Context, by Operator, r page.Request) (page.List[audit.Record], error) {
	if err := by.May(ScopeAuditRead); err != nil {
		return page.List[audit.Record]{}, err
	}
	return p.log.List(ctx, audit.ProviderStream, r)
}
