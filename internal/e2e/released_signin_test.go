package e2e

import (
	"context"
	"html"
	"net"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"regexp"
	"strings"
	"testing"
	"time"

	"gotest.tools/v3/assert"
	is "gotest.tools/v3/assert/cmp"

	"github.com/tenantseal/tenantseal/internal/testkit/idptest"
	"github.com/tenantseal/tenantseal/internal/testkit/passkeytest"
	"github.com/tenantseal/tenantseal/internal/web/ui/uitest"
)

// passkeySite is the public URL to which the recorded passkeys belong.
const passkeySite = "http://localhost"

// recordedSignIn is how umbrella's admin signs in, and the operator's passkey. Globex's admin has the same password and app.
type recordedSignIn struct {
	Password        string             `json:"password"`
	TOTPSecret      string             `json:"totp_secret"`
	RecoveryCode    string             `json:"recovery_code"`
	Invitation      string             `json:"invitation"`
	Passkey         passkeytest.Device `json:"passkey"`
	OperatorPasskey passkeytest.Device `json:"operator_passkey"`
}

// atPasskeySite opens a page in a browser whose every connection goes to s.
func (s *server) atPasskeySite(path string, cookies ...*http.Cookie) *uitest.Page {
	s.t.Helper()
	jar, _ := cookiejar.New(nil)
	site, _ := url.Parse(passkeySite)
	jar.SetCookies(site, cookies)
	transport := &http.Transport{DisableKeepAlives: true, DialContext: func(ctx context.Context, network, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, network, strings.TrimPrefix(s.URL, "http://"))
	}}
	return uitest.Open(s.t, &http.Client{Jar: jar, Transport: transport}, passkeySite+path)
}

func passkeyOptions(t *testing.T, p *uitest.Page) string {
	t.Helper()
	found := regexp.MustCompile(`data-passkey="([^"]+)"`).FindStringSubmatch(p.Body)
	assert.Assert(t, found != nil, "%s asks for no passkey: %s", p.URL, p.Text())
	return html.UnescapeString(found[1])
}

func (r *recorder) addSignInMethods() {
	t, device := r.t, passkeytest.Device{Origin: passkeySite, Synced: true}
	r.SignIn = &recordedSignIn{Password: password, TOTPSecret: appSecret, Passkey: device, OperatorPasskey: device}
	setPassword := func(c customer) answer {
		return c.Put("/v1/me/password", object{"password": password, "totp_secret": appSecret, "code": (&operator{Secret: appSecret}).code(t, 0)}).Want(200)
	}
	umbrella, globex := r.customer("umbrella"), r.customer("globex")
	r.SignIn.RecoveryCode = setPassword(umbrella).Text("recovery_codes.0")
	invited := umbrella.Post("/v1/directory/users", object{"email": "new@umbrella.example"}).Want(201).Text("id")
	r.SignIn.Invitation = umbrella.Post("/v1/directory/users/"+invited+"/invitation", nil).Want(201).Text("token")
	r.s.As("").Post("/auth/password", object{"tenant": "umbrella", "email": "stranger@umbrella.example", "password": password, "code": "000000"}).Want(401)
	setPassword(globex)
	globex.Put("/v1/directory/sign-in-policy", object{"require_provider": true, "emergency_admins": []string{globex.Get("/v1/me").Text("user.id")}}).Want(200)

	company := idptest.New(t)
	s := serve(t, r.central.With("TENANTSEAL_PUBLIC_URL="+passkeySite))
	account := s.atPasskeySite("/admin/account", &http.Cookie{Name: "tenantseal_session", Value: umbrella.Token})
	account.Press("Add a passkey", "name", "Laptop", "passkey", r.SignIn.Passkey.Register(t, passkeyOptions(t, account))).Says("Your passkey is ready")
	account = s.atPasskeySite("/provider/account", &http.Cookie{Name: "tenantseal_operator", Value: r.op.Token})
	account.Press("Add a passkey", "name", "Phone", "passkey", r.SignIn.OperatorPasskey.Register(t, passkeyOptions(t, account))).Says("The passkey is added")
	s.Stop()

	s = serve(t, r.central.With("TENANTSEAL_PROVIDER_OIDC_ISSUER="+company.URL, "TENANTSEAL_PROVIDER_OIDC_CLIENT_ID="+idptest.ClientID,
		"TENANTSEAL_PROVIDER_OIDC_CLIENT_SECRET="+idptest.ClientSecret, "TENANTSEAL_PROVIDER_OIDC_ADMIN_GROUPS=Leads"))
	company.SignIn("kim", "kim@provider.example")
	company.Edit(func(script *idptest.Script) {
		script.RedirectURLs, script.TokenEdits = []string{s.URL + "/provider/sign-in/callback"}, idptest.Claims{"groups": []string{"Leads"}}
	})
	idptest.NewBrowser(t, nil).Until(idptest.Step{URL: s.URL + "/provider/sign-in/company"}, s.URL+"/provider/enroll")
	s.Stop()
}

func (r *recorder) askAboutSignInMethods() {
	r.get("umbrella", "/v1/directory/", "invitations sign-in-methods users?q=umbr")
	r.get("globex", "/v1/directory/", "sign-in-policy")
}

// peopleSignIn uses each recorded method, and takes the invitation.
func (r *released) peopleSignIn(t *testing.T) {
	in := r.SignIn
	if in == nil {
		return
	}
	signIn := func(slug string, proof object) string {
		t.Helper()
		proof["tenant"], proof["email"] = slug, "admin@"+slug+".example"
		return r.s.As(r.s.As("").Post("/auth/password", proof).Want(200).Text("token")).Get("/v1/me").Want(200).Text("method")
	}
	for _, slug := range []string{"umbrella", "globex"} {
		next := (&operator{Secret: in.TOTPSecret}).code(t, 30*time.Second) // the recorder may have spent this step's code
		assert.Check(t, is.Equal(signIn(slug, object{"password": in.Password, "code": next}), "password"))
	}
	assert.Check(t, is.Equal(signIn("umbrella", object{"code": in.RecoveryCode}), "recovery_code"))

	door := r.s.atPasskeySite("/admin/sign-in?tenant=umbrella")
	door.Press("Sign in with a passkey", "passkey", in.Passkey.SignIn(t, passkeyOptions(t, door))).Go("/v1/me").Says("admin@umbrella.example")
	door = r.s.atPasskeySite("/provider/sign-in")
	door.Press("Use a passkey", "passkey", in.OperatorPasskey.SignIn(t, passkeyOptions(t, door))).Go("/provider/v1/me").Says(r.Operator.Email)
	door = r.s.atPasskeySite("/admin/invitation?token=" + url.QueryEscape(in.Invitation))
	device := passkeytest.Device{Origin: passkeySite}
	door.Press("Make a passkey", "passkey", device.Register(t, passkeyOptions(t, door))).Go("/v1/me").Says("new@umbrella.example")
}
