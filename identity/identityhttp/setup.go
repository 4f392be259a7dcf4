package identityhttp

import (
	"cmp"
	"context"
	"crypto/rand"
	_ "embed"
	"fmt"
	"net/http"
	"time"

	"github.com/tenantseal/tenantseal/branding"
	"github.com/tenantseal/tenantseal/breakglass/viewas"
	"github.com/tenantseal/tenantseal/httpapi"
	"github.com/tenantseal/tenantseal/identity"
	"github.com/tenantseal/tenantseal/internal/web/ui"
	"github.com/tenantseal/tenantseal/tenant"
	"github.com/tenantseal/tenantseal/token"
)

// The page never holds the token: its script reads that from the address.
//
//go:embed setup.html
var setupText string

var setupTemplate = ui.Card(setupText)

// Options dress the page that a set-up link or a portal link opens.
type Options struct {
	// Brand, if set, is usually [branding.Site.ForPage]. id is the tenant that the link names.
	Brand func(r *http.Request, id tenant.ID) branding.Brand
	// Home, if set, is the path, below the Mux's prefix, that a browser goes on to once it is signed in.
	Home string
	// SetupHome, if set, takes its place after a set-up link.
	SetupHome string
	// ViewHome is the same for an operator's view, but is a path on the host: the Mux's prefix is not added.
	ViewHome string
}

type setupPage struct {
	Options
	kind token.Kind
}

func (p setupPage) serve(w http.ResponseWriter, r *http.Request, _ httpapi.None) error {
	data := struct {
		Title, Nonce, Home, Start string
		Brand                     *branding.Page
		Setup, View               bool
	}{Title: "Sign in", Nonce: rand.Text(), Home: p.Home, Start: p.Home}
	switch p.kind {
	case tenant.SetupToken:
		data.Title, data.Setup, data.Home = "Set up your account", true, cmp.Or(p.SetupHome, p.Home)
	case viewas.LinkToken:
		data.Title, data.View, data.Home = "See the product as a user", true, p.ViewHome
	}
	if p.Brand != nil {
		owner, _, _ := p.kind.Parse(r.URL.Query().Get("token")) // unproven, and a brand is no secret
		data.Brand = new(p.Brand(r, tenant.ID(owner)).Page())
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Content-Security-Policy", fmt.Sprintf("default-src 'none'; script-src 'nonce-%s'; style-src 'nonce-%[1]s'; "+
		"img-src data:; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'", data.Nonce))
	w.Header().Set("Referrer-Policy", "no-referrer")
	return setupTemplate.Execute(w, data)
}

type setupRequest struct {
	Token string `json:"token" required:"true"`
}

type setupAnswer struct {
	Token     string    `json:"token"`
	ExpiresAt time.Time `json:"expires_at"`
}

func mountSetup(m *httpapi.Mux, d *identity.Directory, o Options) {
	// These links make a session that can approve break-glass, which no custom domain may hold.
	m = m.With(httpapi.PublicHostOnly())
	o.Home, o.SetupHome = m.Path(o.Home), m.Path(o.SetupHome)
	p := setupPage{Options: o}
	p.mount(m, "/auth/setup", tenant.SetupToken, signIn(d.RedeemSetupLink),
		httpapi.Named("redeemSetupLink", "Spend a set-up link, and sign in as the first admin"))
	p.mount(m, portalLinkPath, identity.PortalLinkToken, signIn(d.RedeemPortalLink),
		httpapi.Named("redeemPortalLink", "Spend a portal link, and sign in as the person that it vouches for"))
	p.mount(m, ViewPath, viewas.LinkToken, startView(d), httpapi.Named("redeemViewLink", "Spend an operator's link, and see the product as a user"))
}

func signIn(redeem func(context.Context, string) (identity.Issued, error)) func(context.Context, string) (setupAnswer, error) {
	return func(ctx context.Context, link string) (setupAnswer, error) {
		session, err := redeem(ctx, link)
		if err != nil {
			return setupAnswer{}, err
		}
		SetSessionCookie(ctx, session)
		return setupAnswer{Token: session.Token, ExpiresAt: session.ExpiresAt}, nil
	}
}

// mount serves a link that works once. Only the page's button spends it, so a link scanner or a prefetch does not.
func (p setupPage) mount(m *httpapi.Mux, path string, kind token.Kind, redeem func(context.Context, string) (setupAnswer, error), name httpapi.Option) {
	p.kind = kind
	httpapi.HandleRaw(m, "GET "+path, httpapi.Public, p.serve, httpapi.Page(), httpapi.Occasional())
	httpapi.Handle(m, "POST "+path, httpapi.Public, func(ctx context.Context, _ httpapi.None, in setupRequest) (setupAnswer, error) {
		return redeem(ctx, in.Token)
	}, name)
}
