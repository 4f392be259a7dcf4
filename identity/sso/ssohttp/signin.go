package ssohttp

import (
	"cmp"
	"errors"
	"net/http"
	"net/url"
	"strings"

	"github.com/tenantseal/tenantseal/fault"
	"github.com/tenantseal/tenantseal/httpapi"
	"github.com/tenantseal/tenantseal/identity/identityhttp"
	"github.com/tenantseal/tenantseal/identity/oidc"
	"github.com/tenantseal/tenantseal/identity/sso"
	"github.com/tenantseal/tenantseal/tenant"
)

// movedParameter stops a loop behind a proxy that rewrites the host. It lets nothing
// through: a memo left on any other host never reaches the callback.
const movedParameter = "moved"

var errBody = fault.New(fault.Malformed, "malformed_body", "the body is malformed, cut short or larger than 1 MiB")

type signIn struct {
	mux     *httpapi.Mux
	service *sso.Service
	options Options
	public  *url.URL
}

// visit is one request of a sign-in.
type visit struct {
	*signIn
	w     http.ResponseWriter
	r     *http.Request
	query url.Values
	// hostTenant owns the request's host. domain is that host, unless it is the public URL's.
	hostTenant tenant.ID
	domain     string
	// tenant is the one being signed in to, once that is known.
	tenant tenant.ID
	// received is shown on the page that ends a test, whether or not it passed.
	received []oidc.Received
	test     bool
}

func (s *signIn) mount() {
	s.handle("GET /auth/login", (*visit).login)
	s.handle("GET /auth/callback", (*visit).callback)
	s.handle("GET /auth/callback/{tenant}", (*visit).callback)
	s.handle("GET /auth/complete", (*visit).complete)
	s.handle("POST /auth/saml/{tenant}/acs", (*visit).consume, httpapi.InsecureCrossOrigin())
	s.handle("GET /auth/saml/{tenant}/metadata", (*visit).metadata)
	s.handle("GET /auth/saml/{tenant}/certificate", (*visit).certificate)
}

func (s *signIn) handle(pattern string, serve func(*visit) error, options ...httpapi.Option) {
	httpapi.HandleRaw(s.mux, pattern, httpapi.Public, func(w http.ResponseWriter, r *http.Request, _ httpapi.None) error {
		w.Header().Set("Referrer-Policy", "no-referrer") // these addresses hold codes
		v := &visit{signIn: s, w: w, r: r, query: r.URL.Query()}
		if s.options.TenantAt != nil {
			if id, domain, ok := s.options.TenantAt(r); ok {
				v.hostTenant = id
				if !strings.EqualFold(domain, s.public.Hostname()) {
					v.domain = domain
				}
			}
		}
		return v.fail(serve(v))
	}, append(options, httpapi.Page(), httpapi.Occasional())...)
}

func (v *visit) login() error {
	ctx, returnTo := v.r.Context(), v.query.Get("return_to")
	v.tenant = v.hostTenant
	if name := strings.TrimSpace(v.query.Get("tenant")); name != "" {
		var err error
		if v.tenant, err = v.service.FindTenant(ctx, name); err != nil {
			return err
		}
	}
	elsewhere := v.domain != "" && v.tenant != v.hostTenant
	if v.tenant != "" && !elsewhere && v.options.SignInPage != "" && v.asPage() && !v.query.Has("ticket") {
		if served, err := v.service.Serves(ctx, v.tenant); err != nil || !served {
			return v.take(sso.Step{URL: v.otherWays()}, err)
		}
	}
	switch ticket := v.query.Get("ticket"); {
	case v.domain != "" && v.tenant == v.hostTenant && ticket == "":
		step, err := v.service.BeginOnDomain(ctx, v.tenant, v.domain, returnTo)
		if errors.Is(err, sso.ErrDomain) {
			return v.moveToPublicURL()
		}
		return v.take(step, err)
	case v.domain != "", !v.onPublicHost() && !v.query.Has(movedParameter):
		return v.moveToPublicURL()
	case ticket != "":
		return v.take(v.service.BeginWithTicket(ctx, ticket))
	case v.tenant == "":
		return v.show(http.StatusOK, page{Title: "Sign in", Ask: true})
	}
	return v.take(v.service.Begin(ctx, v.tenant, returnTo))
}

func (v *visit) asPage() bool { return strings.Contains(v.r.Header.Get("Accept"), "text/html") }

// otherWays returns the address of Options.SignInPage for this sign-in.
func (v *visit) otherWays() string {
	query := url.Values{}
	for name, value := range map[string]string{"tenant": string(cmp.Or(v.tenant, v.hostTenant)), "return_to": v.query.Get("return_to")} {
		if value != "" {
			query.Set(name, value)
		}
	}
	return v.mux.Path(v.options.SignInPage) + "?" + query.Encode()
}

// onPublicHost ignores the port, as cookies do.
func (v *visit) onPublicHost() bool {
	return strings.EqualFold((&url.URL{Host: httpapi.Host(v.r)}).Hostname(), v.public.Hostname())
}

func (v *visit) moveToPublicURL() error {
	if v.query.Set(movedParameter, "1"); v.tenant != "" {
		v.query.Set("tenant", string(v.tenant))
	}
	return v.take(sso.Step{URL: v.mux.PublicURL("/auth/login?" + v.query.Encode())}, nil)
}

func (v *visit) callback() error {
	if v.domain != "" {
		return sso.ErrDomain
	}
	v.tenant = tenant.ID(v.r.PathValue("tenant"))
	return v.take(v.service.Callback(v.r.Context(), v.tenant, v.query, v.takeMemo()))
}

func (v *visit) complete() error {
	v.tenant = v.hostTenant
	return v.take(v.service.CompleteOnDomain(v.r.Context(), v.hostTenant, v.domain, v.query, v.takeMemo()))
}

func (v *visit) consume() error {
	if err := v.r.ParseForm(); err != nil {
		return errBody
	}
	v.tenant = tenant.ID(v.r.PathValue("tenant"))
	return v.take(v.service.ConsumeSAML(v.r.Context(), v.tenant, v.r.PostForm))
}

func (v *visit) metadata() error {
	metadata, err := v.service.SAMLMetadata(v.r.Context(), v.r.PathValue("tenant"))
	if err != nil {
		return err
	}
	v.w.Header().Set("Content-Type", "application/samlmetadata+xml")
	_, err = v.w.Write(metadata)
	return err
}

func (v *visit) certificate() error {
	certificate, err := v.service.SAMLCertificate(v.r.Context(), v.r.PathValue("tenant"))
	if err != nil {
		return err
	}
	v.w.Header().Set("Content-Type", "application/x-pem-file")
	v.w.Header().Set("Content-Disposition", `attachment; filename="saml-encryption.cer"`)
	_, err = v.w.Write(certificate)
	return err
}

// take has the browser take a step.
func (v *visit) take(step sso.Step, err error) error {
	if v.received, v.test = step.Received, step.Test; err != nil {
		return err
	}
	if step.Memo != "" {
		v.keepMemo(step.State, step.Memo)
	}
	if step.Session != nil {
		identityhttp.SetSessionCookie(v.r.Context(), *step.Session)
	}
	switch {
	case step.Activated:
		return v.show(http.StatusOK, page{
			Title: "Your identity provider is connected", Text: "From now on, your people sign in through it. Any passkeys and passwords go on working until you require it.",
			Link: step.URL, LinkText: "Continue",
		})
	case step.Form != nil:
		return v.show(http.StatusOK, page{Title: "Taking you to your identity provider", Action: step.URL, Form: step.Form})
	}
	v.w.Header().Set("Location", step.URL) // as it is: http.Redirect would rewrite a path after it was checked
	v.w.WriteHeader(http.StatusSeeOther)
	return nil
}

// fail shows err to a browser as a page, and leaves it to the mux to tell any other client in JSON.
func (v *visit) fail(err error) error {
	if err == nil {
		return nil
	}
	status, asPage := httpapi.StatusOf(err), v.asPage()
	if status == http.StatusUnauthorized || status == http.StatusForbidden || asPage && status >= http.StatusInternalServerError {
		v.options.Logger.WarnContext(v.r.Context(), "sign-in failed", "route", v.r.Pattern, "tenant", clip(string(v.tenant)), "error", clipError(err))
	}
	if !asPage {
		return err
	}
	if errors.Is(err, tenant.ErrNotFound) {
		return v.show(status, page{Title: "Sign in", Problem: "There is no organization of that name.", Ask: true})
	}
	failed := page{Title: "You could not be signed in", Problem: "The server failed. Its log has the cause.", LinkText: "Start again"}
	if f, ok := errors.AsType[*fault.Error](err); ok && f.Message != "" {
		failed.Problem, failed.Code = strings.ToUpper(f.Message[:1])+f.Message[1:]+".", f.Code
	}
	failed.Link = v.mux.Path("/auth/login?" + url.Values{"tenant": {string(cmp.Or(v.tenant, v.hostTenant))}}.Encode())
	if v.options.SignInPage != "" {
		failed.OtherWays = v.otherWays()
	}
	if v.options.SettingsPage != "" && v.test {
		failed.Link, failed.LinkText, failed.OtherWays = v.mux.Path(v.options.SettingsPage), "Back to the single sign-on settings", ""
	}
	if v.test {
		failed.Title, failed.Text = "The test did not pass", "Nothing has changed for your people. Correct the settings, here or at your provider, and test again."
	}
	return v.show(status, failed)
}

// clip keeps a visitor from filling the log.
func clip(text string) string { return text[:min(len(text), 500)] }

// clipError leaves err an error, since a logger can withhold the values in one, and not those in a string.
func clipError(err error) error {
	if text := err.Error(); clip(text) != text {
		return errors.New(clip(text))
	}
	return err
}
