package sso_test

import (
	"bytes"
	"context"
	"encoding/json"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"strings"
	"testing"
	"time"

	"gotest.tools/v3/assert"

	"github.com/tenantseal/tenantseal/abac"
	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/branding"
	"github.com/tenantseal/tenantseal/httpapi"
	"github.com/tenantseal/tenantseal/identity"
	"github.com/tenantseal/tenantseal/identity/identityhttp"
	"github.com/tenantseal/tenantseal/identity/oidc"
	"github.com/tenantseal/tenantseal/identity/sso"
	"github.com/tenantseal/tenantseal/identity/sso/ssohttp"
	"github.com/tenantseal/tenantseal/internal/testkit/idptest"
	"github.com/tenantseal/tenantseal/page"
	"github.com/tenantseal/tenantseal/storage/memory"
	"github.com/tenantseal/tenantseal/storage/memory/ssomem"
	"github.com/tenantseal/tenantseal/tenant"
	"github.com/tenantseal/tenantseal/tenantcrypto"
	"github.com/tenantseal/tenantseal/token"
)

const (
	site       = "https://app.example"
	acmeDomain = "login.acme.example"
)

type (
	script = idptest.Script
	step   = idptest.Step
)

var operator = audit.Actor{Kind: audit.Operator, ID: "op"}

// world is a deployment of two replicas, which take requests in turn, and its tenant acme.
type world struct {
	t          *testing.T
	log        *memory.Audit
	tenants    *memory.Tenants
	store      *watchedStore
	directory  *identity.Directory
	service    *sso.Service
	replicas   []http.Handler
	requests   int
	deployment *idptest.Provider
	acme       customer
	confirmed  bool
	noVouching error
	ahead      time.Duration
	logged     bytes.Buffer
}

type watchedStore struct {
	sso.Store
	spent   int
	onSpend func()
}

func (s *watchedStore) FirstUse(ctx context.Context, id tenant.ID, key token.Hash, now, until time.Time) (bool, error) {
	if s.spent++; s.onSpend != nil {
		s.onSpend()
	}
	return s.Store.FirstUse(ctx, id, key, now, until)
}

func newWorld(t *testing.T, adjust ...func(*sso.Options)) *world {
	w := &world{t: t, log: memory.NewAudit(), deployment: idptest.New(t), confirmed: true}
	w.tenants, w.store = memory.NewTenants(w.log), &watchedStore{Store: ssomem.New(w.log)}
	w.deployment.Edit(func(s *script) { s.RedirectURLs = []string{site + "/auth/callback"} })
	authorizer, public := abac.New(nil, abac.Options{}), &url.URL{Scheme: "https", Host: "app.example"}
	var err error
	w.directory, err = identity.New(memory.NewDirectories(w.tenants), authorizer, identity.Options{
		CheckVouching: func(context.Context, tenant.ID) error { return w.noVouching },
	})
	assert.NilError(t, err)
	envelope, err := tenantcrypto.NewEnvelope(tenantcrypto.GenerateKey(), tenantcrypto.EnvelopeOptions{})
	assert.NilError(t, err)
	deployment, err := oidc.New(oidc.Config{
		Issuer: w.deployment.URL, ClientID: idptest.ClientID, ClientSecret: idptest.ClientSecret, RedirectURL: site + "/auth/callback",
	})
	assert.NilError(t, err)
	options := sso.Options{
		Directory: w.directory, Authorizer: authorizer, Tenants: w.tenants, Envelope: envelope, PublicURL: public,
		Deployment: deployment, OutboundAllow: []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")}, Home: "/v1/me",
		DomainConfirmed: func(context.Context, tenant.ID, string) (bool, error) { return w.confirmed, nil },
		Now:             func() time.Time { return time.Now().Add(w.ahead) },
	}
	for _, apply := range adjust {
		apply(&options)
	}
	logger := slog.New(slog.NewTextHandler(&w.logged, nil))
	for range 2 {
		w.service, err = sso.New(w.store, options)
		assert.NilError(t, err)
		mux := httpapi.NewMux(httpapi.Options{PublicURL: public, Logger: logger})
		identityhttp.Mount(mux, w.directory, identityhttp.Options{})
		ssohttp.Mount(mux, w.service, identityhttp.Authenticator(w.directory), ssohttp.Options{
			TenantAt: func(r *http.Request) (tenant.ID, string, bool) {
				return w.acme.id, r.Host, strings.HasSuffix(r.Host, ".acme.example")
			},
			Brand: func(*http.Request, tenant.ID) branding.Brand {
				b, _ := branding.NewBrand(branding.Settings{ProductName: "<b>Uptime</b>", LoginMessage: "Welcome", LogoDataURI: "data:image/svg+xml;base64,PHN2Zy8+"})
				return b
			},
			Logger: logger,
		})
		w.replicas = append(w.replicas, mux)
	}
	w.acme = w.newCustomer("acme")
	return w
}

// RoundTrip serves every made-up host from the replicas, and sends only loopback to the network.
func (w *world) RoundTrip(r *http.Request) (*http.Response, error) {
	if r.URL.Hostname() == "127.0.0.1" {
		return http.DefaultTransport.RoundTrip(r)
	}
	w.requests++
	answer := httptest.NewRecorder()
	w.replicas[w.requests%len(w.replicas)].ServeHTTP(answer, r)
	return answer.Result(), nil
}

func (w *world) browser() *idptest.Browser { return idptest.NewBrowser(w.t, w) }

// customer is a tenant, its admin Ada's session, and a provider of its own that is not connected yet.
type customer struct {
	*world
	id           tenant.ID
	login, token string
	ada          *abac.Subject
	provider     *idptest.Provider
}

func (w *world) newCustomer(slug string) customer {
	created, err := w.tenants.Create(w.t.Context(), operator, slug, slug)
	assert.NilError(w.t, err)
	c := customer{world: w, id: created.ID, login: site + "/auth/login?tenant=" + slug, provider: idptest.New(w.t)}
	c.token, c.ada = c.newAdmin("ada@" + slug + ".example")
	c.provider.SignIn("ada", "ada@"+slug+".example")
	c.introduce(c.provider)
	return c
}

func (c customer) newAdmin(email string) (string, *abac.Subject) {
	_, err := c.directory.AppointAdmin(c.t.Context(), c.id, operator, email)
	assert.NilError(c.t, err)
	session, err := c.directory.SignIn(c.t.Context(), identity.Person{
		Tenant: c.id, Method: identity.TenantProvider, Issuer: "earlier", Subject: email, Email: email, EmailTrusted: true,
	})
	assert.NilError(c.t, err)
	subject, err := c.directory.Authenticate(c.t.Context(), session.Token)
	assert.NilError(c.t, err)
	return session.Token, subject
}

func (c customer) settings() sso.Settings {
	settings, err := c.service.Settings(c.t.Context(), c.ada)
	assert.NilError(c.t, err)
	return settings
}

// introduce does what an admin does at the provider.
func (c customer) introduce(p *idptest.Provider) {
	endpoints := c.settings().Endpoints
	metadata := c.browser().Visit(endpoints.SAMLEntityID)
	p.Edit(func(s *script) {
		s.RedirectURLs, s.ServiceMetadata = []string{endpoints.OIDCRedirectURL}, metadata.Body
	})
}

func proposal(protocol sso.Protocol, p *idptest.Provider) sso.Proposal {
	if protocol == sso.SAML {
		return sso.Proposal{MetadataURL: p.MetadataURL}
	}
	return sso.Proposal{Issuer: p.URL, ClientID: idptest.ClientID, ClientSecret: tenantcrypto.NewCredential(idptest.ClientSecret)}
}

func (c customer) propose(protocol sso.Protocol) (testURL string) {
	c.t.Helper()
	settings, err := c.service.Propose(c.t.Context(), c.ada, proposal(protocol, c.provider))
	assert.NilError(c.t, err)
	return settings.TestURL
}

func (c customer) connect(protocol sso.Protocol) {
	c.t.Helper()
	shows(c.t, c.browser().Visit(c.propose(protocol)), http.StatusOK, "Your identity provider is connected")
}

func (c customer) call(method, path, bearer, body string) (int, string) {
	r := httptest.NewRequest(method, site+path, strings.NewReader(body))
	r.Header.Set("Authorization", "Bearer "+bearer)
	answer := httptest.NewRecorder()
	c.replicas[0].ServeHTTP(answer, r)
	return answer.Code, answer.Body.String()
}

func (c customer) events() []audit.Record {
	list, err := c.log.List(c.t.Context(), audit.Stream(c.id), page.Request{Limit: page.MaxLimit()})
	assert.NilError(c.t, err)
	return list.Items
}

func shows(t *testing.T, p idptest.Page, status int, text string) {
	t.Helper()
	_, content, _ := strings.Cut(p.Body, "</head>")
	assert.Assert(t, p.Status == status && strings.Contains(p.Body, text), "%s answered %d: %.300s%s", p.URL, p.Status, p.Body, content)
}

// me reads the page at which a sign-in ends.
func me(t *testing.T, p idptest.Page) (m identity.Me) {
	t.Helper()
	shows(t, p, http.StatusOK, `"user"`)
	assert.NilError(t, json.Unmarshal([]byte(p.Body), &m))
	return m
}

func eachProtocol(t *testing.T, test func(*testing.T, *world, sso.Protocol)) {
	for _, protocol := range []sso.Protocol{sso.OIDC, sso.SAML} {
		t.Run(string(protocol), func(t *testing.T) { test(t, newWorld(t), protocol) })
	}
}
