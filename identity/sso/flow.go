package sso

import (
	"context"
	"errors"
	"net/url"
	"strings"
	"time"

	"github.com/tenantseal/tenantseal/identity"
	"github.com/tenantseal/tenantseal/identity/oidc"
	"github.com/tenantseal/tenantseal/identity/saml"
	"github.com/tenantseal/tenantseal/tenant"
)

// spentFor outlasts every ticket, on replicas whose clocks differ.
const spentFor = memoLifetime + 10*time.Minute

// Step is what the browser does next.
type Step struct {
	// URL is where it goes: by a redirect, or if there is a Form, by posting that.
	URL  string
	Form url.Values
	// Memo, if there is one, is for this browser alone to keep, as in a cookie. It is needed
	// again when a request comes back whose "state" parameter is State.
	State, Memo string
	// Session ends a sign-in.
	Session *identity.Issued
	// Activated says that this sign-in was the test that made a pending connection take over.
	Activated bool
	// Test says that this sign-in is the test of a pending connection. It comes with an error too.
	Test bool
	// Received says what the provider sent in the test of a pending connection, and what is missing.
	// It comes with an error too, if the answer was genuine but the test failed.
	Received []oidc.Received
}

// flow is a sign-in in progress. Each kind of ticket holds the fields that are known by then.
type flow struct {
	Tenant tenant.ID `json:"t"`
	// Connection is "" for the deployment's provider.
	Connection string       `json:"c,omitempty"`
	ReturnTo   string       `json:"r,omitempty"`
	Attempt    oidc.Attempt `json:"a,omitzero"`
	// Tester is the admin who asked for this test of a pending connection, and TesterMethod how they had signed in.
	Tester       string          `json:"u,omitempty"`
	TesterMethod identity.Method `json:"m,omitempty"`
	// Domain is the custom domain on which the sign-in began, and DomainState names its memo there.
	Domain      string `json:"d,omitempty"`
	DomainState string `json:"s,omitempty"`
	// Person is whom the provider has vouched for.
	Person *identity.Person `json:"p,omitempty"`
	// Received is kept for a pending connection only.
	Received []oidc.Received `json:"v,omitempty"`
}

// Begin starts a sign-in, for a request on the public URL.
func (s *Service) Begin(ctx context.Context, id tenant.ID, returnTo string) (Step, error) {
	return s.depart(ctx, flow{Tenant: id, ReturnTo: s.ReturnPath(returnTo)})
}

// BeginWithTicket starts the sign-in that a Settings.TestURL or [Service.BeginOnDomain] leads to.
func (s *Service) BeginWithTicket(ctx context.Context, ticket string) (Step, error) {
	f, err := s.tickets.open(ctx, testLink, ticket)
	if err != nil {
		f, err = s.tickets.open(ctx, domainLink, ticket)
	}
	if err != nil {
		return Step{}, err
	}
	step, err := s.depart(ctx, f)
	step.Test = f.Tester != ""
	return step, err
}

func (s *Service) depart(ctx context.Context, f flow) (Step, error) {
	connections, err := s.store.Load(ctx, f.Tenant)
	if err != nil {
		return Step{}, err
	}
	if f.Tester == "" {
		f.Connection = idOf(connections.Active)
	}
	c, err := s.clientFor(ctx, f, connections)
	if err != nil {
		return Step{}, err
	}
	f.Attempt = oidc.NewAttempt()
	step := Step{State: f.Attempt.State, Memo: s.tickets.seal(providerMemo, f)}
	if c.oidc != nil {
		step.URL, err = c.oidc.AuthURL(ctx, f.Attempt)
	} else {
		var request saml.Request
		request, err = c.saml.Request(ctx, samlRequestID(step.State), f.Connection+"."+step.State)
		step.URL, step.Form = request.URL, request.Form
	}
	if err != nil {
		return Step{}, err
	}
	return step, nil
}

func samlRequestID(state string) string { return "_" + state }

// connectionIn returns f's connection, if it is still the one that such a sign-in goes through.
func (f flow) connectionIn(c Connections) (*Connection, error) {
	current := c.Active
	if f.Tester != "" {
		current = c.Pending
	}
	if idOf(current) != f.Connection {
		return nil, ErrChanged
	}
	return current, nil
}

func (s *Service) clientFor(ctx context.Context, f flow, connections Connections) (client, error) {
	connection, err := f.connectionIn(connections)
	if err != nil {
		return client{}, err
	}
	return s.client(ctx, f.Tenant, connection)
}

// ConsumeSAML verifies what a browser posted to a tenant's consumer URL. That post comes from another
// site, so it carries no cookie. The next step is the callback, which ties the result to the browser.
func (s *Service) ConsumeSAML(ctx context.Context, id tenant.ID, form url.Values) (Step, error) {
	connectionID, state, ok := strings.Cut(form.Get("RelayState"), ".")
	if !ok || id.Validate() != nil {
		return Step{}, saml.ErrRejected.Withf("a sign-in must start at the application, not at the identity provider")
	}
	connections, err := s.store.Load(ctx, id)
	if err != nil {
		return Step{}, err
	}
	connection := connections.Active
	if idOf(connection) != connectionID {
		connection = connections.Pending
	}
	if connection == nil || connection.ID != connectionID || connection.Protocol != SAML {
		return Step{}, ErrChanged
	}
	c, err := s.client(ctx, id, connection)
	if err != nil {
		return Step{}, err
	}
	claims, received, err := c.saml.Inspect(ctx, samlRequestID(state), form.Get("SAMLResponse"))
	failed := Step{Test: connection == connections.Pending}
	if err != nil {
		return failed, err
	}
	if claims.Issuer != connection.Issuer {
		return failed, saml.ErrRejected.Withf("the metadata address now names another identity provider than the one that was tested")
	}
	verified := flow{Tenant: id, Connection: connection.ID, Attempt: oidc.Attempt{State: state}, Person: &identity.Person{
		Issuer: claims.Issuer, Subject: claims.Subject, LastingID: claims.LastingID, Email: claims.Email,
		ObjectID: claims.ObjectID, DisplayName: claims.Name, MFA: claims.MFA,
	}}
	if connection == connections.Pending {
		verified.Received = received
	}
	code := s.tickets.seal(samlCode, verified)
	return Step{URL: s.endpoints(id).OIDCRedirectURL + "?" + url.Values{"state": {state}, "code": {code}}.Encode()}, nil
}

// Callback finishes a sign-in. at is the tenant in the callback's path, or "" on the deployment's callback.
func (s *Service) Callback(ctx context.Context, at tenant.ID, query url.Values, memo string) (Step, error) {
	f, err := s.tickets.open(ctx, providerMemo, memo)
	if err != nil {
		return Step{}, err
	}
	// Without this, one tenant's provider could forward a visitor to another, and be sent the code that they bring back.
	if own := f.Connection != ""; own && at != f.Tenant || !own && at != "" {
		return Step{}, oidc.ErrRejected.Withf("the answer arrived at the address of another identity provider")
	}
	var step Step
	var received []oidc.Received
	if f.Person, received, err = s.verify(ctx, f, query); err == nil {
		step, err = s.finish(ctx, f)
	}
	if f.Tester != "" {
		step.Test, step.Received = true, received
	}
	return step, err
}

func (s *Service) finish(ctx context.Context, f flow) (Step, error) {
	if err := s.spend(ctx, f.Tenant, f.Attempt.State); err != nil {
		return Step{}, err
	}
	switch {
	case f.Tester != "":
		return s.takeOver(ctx, f)
	case f.Domain != "":
		return s.handOver(ctx, f)
	}
	return s.signIn(ctx, f)
}

func (s *Service) verify(ctx context.Context, f flow, query url.Values) (p *identity.Person, received []oidc.Received, err error) {
	connections, err := s.store.Load(ctx, f.Tenant)
	if err != nil {
		return nil, received, err
	}
	c, err := s.clientFor(ctx, f, connections)
	if err != nil {
		return nil, received, err
	}
	if c.oidc != nil {
		var claims oidc.Claims
		if claims, received, err = c.oidc.Inspect(ctx, f.Attempt, query); err != nil {
			return nil, received, err
		}
		p = &identity.Person{
			Issuer: claims.Issuer, Subject: claims.Subject, Email: claims.Email, EmailTrusted: claims.EmailVerified,
			ObjectID: claims.ObjectID, DisplayName: claims.Name, MFA: claims.MFA,
		}
	} else {
		code, err := s.tickets.open(ctx, samlCode, query.Get("code"))
		if err != nil || code.Tenant != f.Tenant || code.Connection != f.Connection || code.Attempt.State != f.Attempt.State {
			return nil, received, ErrExpired
		}
		p, received = code.Person, code.Received
	}
	p.Tenant, p.Method = f.Tenant, identity.DeploymentProvider
	if f.Connection != "" {
		p.Method, p.EmailTrusted = identity.TenantProvider, true
	}
	return p, received, nil
}

// spend lets a sign-in pass one point once, on all replicas together.
func (s *Service) spend(ctx context.Context, id tenant.ID, state string) error {
	first, err := s.firstUse(ctx, id, "state "+state, s.options.Now().Add(spentFor))
	if err == nil && !first {
		return ErrExpired
	}
	return err
}

func (s *Service) signIn(ctx context.Context, f flow) (Step, error) {
	session, err := s.options.Directory.SignIn(ctx, *f.Person)
	if err != nil {
		return Step{}, err
	}
	// A take-over since the last look may have ended the old provider's sessions before this one was made.
	if err := s.checkCurrent(ctx, f); err != nil {
		return Step{}, errors.Join(err, s.options.Directory.SignOut(ctx, session.Token))
	}
	return Step{URL: f.ReturnTo, Session: &session}, nil
}

func (s *Service) checkCurrent(ctx context.Context, f flow) error {
	connections, err := s.store.Load(ctx, f.Tenant)
	if err == nil {
		_, err = f.connectionIn(connections)
	}
	return err
}
