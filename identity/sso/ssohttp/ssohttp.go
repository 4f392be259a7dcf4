// Package ssohttp serves sign-in under /auth, and a tenant's connection at /v1/directory/sso. Start with [Mount].
package ssohttp

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/url"

	"github.com/tenantseal/tenantseal/abac"
	"github.com/tenantseal/tenantseal/branding"
	"github.com/tenantseal/tenantseal/fault"
	"github.com/tenantseal/tenantseal/httpapi"
	"github.com/tenantseal/tenantseal/identity/sso"
	"github.com/tenantseal/tenantseal/internal/shared/field"
	"github.com/tenantseal/tenantseal/tenant"
)

// Options are all optional.
type Options struct {
	// TenantAt reports the tenant whose custom domain a request is for, and that domain's canonical name.
	TenantAt func(r *http.Request) (id tenant.ID, domain string, ok bool)
	// Brand dresses the pages, as [branding.Site.ForPage] does. id is "" while the tenant is unknown.
	Brand func(r *http.Request, id tenant.ID) branding.Brand
	// SignInPage, if set, is the path of a page that offers other ways to sign in, and takes tenant and return_to.
	// A browser goes there if its tenant has no provider, and is offered it when a sign-in fails.
	SignInPage string
	// SettingsPage, if set, is the path that a failed test leads back to.
	SettingsPage string
	// Logger gets the reasons for failed sign-ins. The default is slog's.
	Logger *slog.Logger
}

// Mount adds the routes. The mux and the service must have the same public URL.
func Mount(m *httpapi.Mux, s *sso.Service, auth httpapi.Authenticator[*abac.Subject], o Options) {
	if o.Logger == nil {
		o.Logger = slog.Default()
	}
	public, _ := url.Parse(m.PublicURL("")) // the mux was given it parsed
	(&signIn{mux: m, service: s, options: o, public: public}).mount()

	m = m.With(httpapi.By(httpapi.TenantSession, httpapi.APIKey), httpapi.Occasional())
	const path = " /v1/directory/sso"
	httpapi.Handle(m, "GET"+path, auth, func(ctx context.Context, by *abac.Subject, _ httpapi.None) (sso.Settings, error) {
		return s.Settings(ctx, by)
	}, httpapi.Named("getSSO", "Get the single sign-on connection, and any that is proposed"))
	httpapi.Handle(m, "PUT"+path, auth, s.Propose, httpapi.Named("proposeSSO", "Propose a single sign-on connection"), httpapi.By(httpapi.TenantSession))
	httpapi.HandleRaw(m, "PUT"+path+"/metadata", auth, func(w http.ResponseWriter, r *http.Request, by *abac.Subject) error {
		file, err := io.ReadAll(r.Body) // as it was saved, in any encoding
		if refusal, ok := errors.AsType[*fault.Error](err); ok {
			return refusal
		} else if err != nil {
			return errBody
		} else if field.Trim(string(file)) == "" { // or the saved metadata would pass for the new
			return fault.Field("metadata", "is required")
		}
		settings, err := s.Propose(r.Context(), by, sso.Proposal{Protocol: sso.SAML, Metadata: string(file)})
		if err != nil {
			return err
		}
		return httpapi.WriteJSON(w, http.StatusOK, settings)
	}, httpapi.Takes[httpapi.None]("application/samlmetadata+xml"), httpapi.Gives[sso.Settings](),
		httpapi.Named("proposeSAML", "Propose a SAML connection from its metadata file"), httpapi.By(httpapi.TenantSession))
	httpapi.Handle(m, "POST"+path+"/test", auth, func(ctx context.Context, by *abac.Subject, _ httpapi.None) (sso.Settings, error) {
		return s.Test(ctx, by)
	}, httpapi.Named("testSSO", "Get a new link that tests the proposed connection"), httpapi.By(httpapi.TenantSession))
	httpapi.Handle(m, "DELETE"+path, auth, func(ctx context.Context, by *abac.Subject, _ httpapi.None) (httpapi.None, error) {
		return httpapi.None{}, s.Remove(ctx, by)
	}, httpapi.Named("removeSSO", "Remove the single sign-on connection"), httpapi.By(httpapi.TenantSession), httpapi.TakesAccessAway())
	httpapi.Handle(m, "DELETE"+path+"/pending", auth, func(ctx context.Context, by *abac.Subject, _ httpapi.None) (httpapi.None, error) {
		return httpapi.None{}, s.Withdraw(ctx, by)
	}, httpapi.Named("withdrawSSO", "Withdraw the proposed connection"), httpapi.By(httpapi.TenantSession), httpapi.TakesAccessAway())
}
