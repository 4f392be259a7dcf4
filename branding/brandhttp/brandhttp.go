// Package brandhttp serves brands: to every visitor, to the provider's admins who
// write them, and to the tenant's admins who confirm a domain. Start with [MountPublic].
package brandhttp

import (
	"context"
	"errors"
	"net/http"

	"github.com/tenantseal/tenantseal/abac"
	"github.com/tenantseal/tenantseal/branding"
	"github.com/tenantseal/tenantseal/fault"
	"github.com/tenantseal/tenantseal/httpapi"
	"github.com/tenantseal/tenantseal/provider/license"
	"github.com/tenantseal/tenantseal/tenant"
)

// NewSite returns the site for requests that come through an [httpapi.Mux], whose trusted
// proxies it follows. A visitor with no valid credential, or any if auth is nil, resolves by host.
func NewSite(brands branding.Resolver, auth httpapi.Authenticator[*abac.Subject]) *branding.Site {
	site := &branding.Site{Resolver: brands, Host: httpapi.Host}
	if auth != nil {
		site.SignedIn = func(r *http.Request) (tenant.ID, bool) {
			if r.Header["Cookie"] == nil && r.Header["Authorization"] == nil {
				return "", false
			}
			by, err := auth(r)
			if err != nil {
				// Whoever may be signed in, though we cannot tell to what, gets no tenant's brand.
				return "", httpapi.StatusOf(err) != http.StatusUnauthorized
			}
			return by.Tenant, true
		}
	}
	return site
}

// publicBrand describes what [branding.Brand.MarshalJSON] writes.
type publicBrand struct {
	ProductName   string          `json:"product_name"`
	LoginMessage  string          `json:"login_message,omitempty"`
	EmailFromName string          `json:"email_from_name"`
	EmailFooter   string          `json:"email_footer,omitempty"`
	CustomDomain  string          `json:"custom_domain,omitempty"`
	LogoDataURI   string          `json:"logo_data_uri,omitempty"`
	Light         branding.Tokens `json:"token_overrides"`
	Dark          branding.Tokens `json:"token_overrides_dark"`
}

// MountPublic serves GET /branding, /branding.css and /branding/logo.
func MountPublic(m *httpapi.Mux, site *branding.Site) {
	serve := func(w http.ResponseWriter, r *http.Request, _ httpapi.None) error {
		site.ServeHTTP(w, r)
		return nil
	}
	httpapi.HandleRaw(m, "GET /branding", httpapi.Public, serve, httpapi.Gives[publicBrand](),
		httpapi.Named("getBrand", "Get the brand of the caller's tenant or of the host"))
	httpapi.HandleRaw(m, "GET /branding.css", httpapi.Public, serve, httpapi.Page())
	httpapi.HandleRaw(m, "GET /branding/logo", httpapi.Public, serve, httpapi.Page())
}

// MountDomainCheck serves GET /branding/domain-check?domain=, which tells a proxy such as
// Caddy whether to get a certificate: 200 for an active custom domain, and 404 for any other.
func MountDomainCheck(m *httpapi.Mux, brands *branding.Brands) {
	type check struct {
		Domain string `json:"domain" query:"domain" required:"true"`
	}
	httpapi.Handle(m, "GET /branding/domain-check", httpapi.Public, func(ctx context.Context, _ httpapi.None, in check) (check, error) {
		if in.Domain == "" {
			return in, fault.Field("domain", "is required")
		}
		_, domain, err := brands.DomainOwner(ctx, in.Domain)
		if errors.Is(err, branding.ErrNoDomain) {
			err = branding.ErrNoDomain.Withf("this is no tenant's active domain")
		}
		return check{domain}, err
	}, httpapi.Named("checkDomain", "Tell a proxy whether a domain is a tenant's"))
}

// Mount serves /v1/domain, where a tenant sees its custom domain and confirms it.
func Mount(m *httpapi.Mux, brands *branding.Brands, auth httpapi.Authenticator[*abac.Subject]) {
	m = m.With(httpapi.By(httpapi.TenantSession, httpapi.APIKey), httpapi.Occasional())
	type confirmation struct {
		Domain string `json:"domain" required:"true"`
	}
	httpapi.Handle(m, "GET /v1/domain", auth, func(ctx context.Context, by *abac.Subject, _ httpapi.None) (branding.DomainStatus, error) {
		return brands.OwnDomain(ctx, by)
	}, httpapi.Named("getDomain", "Get the tenant's custom domain"), httpapi.Licensed(license.WhiteLabel))
	httpapi.Handle(m, "POST /v1/domain/confirm", auth, func(ctx context.Context, by *abac.Subject, in confirmation) (branding.DomainStatus, error) {
		return brands.ConfirmDomain(ctx, by, in.Domain)
	}, httpapi.Named("confirmDomain", "Allow sign-in on the custom domain"), httpapi.By(httpapi.TenantSession), httpapi.Licensed(license.WhiteLabel))
	httpapi.Handle(m, "POST /v1/domain/unconfirm", auth, func(ctx context.Context, by *abac.Subject, _ httpapi.None) (branding.DomainStatus, error) {
		return brands.UnconfirmDomain(ctx, by)
	}, httpapi.Named("unconfirmDomain", "Stop sign-in on the custom domain"), httpapi.TakesAccessAway())
}

// TenantAt returns a function that says whose custom domain a request came to, for sign-in.
// If that cannot be looked up, it is nobody's.
func TenantAt(brands *branding.Brands) func(*http.Request) (id tenant.ID, domain string, ok bool) {
	return func(r *http.Request) (tenant.ID, string, bool) {
		id, domain, err := brands.DomainOwner(r.Context(), httpapi.Host(r))
		return id, domain, err == nil
	}
}
