package e2e

import (
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/pquerna/otp/totp"
	"gotest.tools/v3/assert"
	is "gotest.tools/v3/assert/cmp"

	"github.com/tenantseal/tenantseal/internal/testkit/browsertest"
	"github.com/tenantseal/tenantseal/internal/testkit/idptest"
	"github.com/tenantseal/tenantseal/internal/testkit/loopback"
	"github.com/tenantseal/tenantseal/internal/web/ui/uitest"
)

func TestATenantWithNoIdentityProviderInChromium(t *testing.T) {
	idp, smtp := idptest.New(t), loopback.StartSMTP(t, loopback.SMTPConfig{})
	s, port := behindProxy(t, sitePrefix, "TENANTSEAL_OUTBOUND_ALLOW=127.0.0.1", "TENANTSEAL_SMTP_URL=smtp://"+smtp.Addr, "TENANTSEAL_SMTP_FROM=mail@provider.example")
	public, custom := "https://app.test"+port+sitePrefix, "https://insight.acme.test"+port+sitePrefix
	op := s.FirstOperator()
	b := consoleTab{browsertest.Start(t), t, public + "/admin"}
	verifies := b.AddAuthenticator()
	isAt := func(address, says string) {
		t.Helper()
		assert.Assert(t, is.Contains(b.Eval("document.body.innerText"), says))
		assert.Equal(t, b.Eval("location.origin + location.pathname"), address)
	}
	inspect := func(name string) { uitest.Inspect(t, b.Browser, "portal-"+name) }
	copyable := func(label string) string {
		return b.Eval(`document.querySelector('[aria-label="Copy ` + label + `"]').previousElementSibling.textContent`)
	}
	mailed := func(subject string) string {
		for {
			if m := smtp.Next(t); strings.Contains(m.Subject(), subject) {
				return regexp.MustCompile(`https://\S+`).FindString(m.Text())
			}
		}
	}
	endSession := func() { s.As(b.Cookie("tenantseal_session")).Post("/auth/logout", nil).Want(204) }
	acme := customer{ID: op.Post("/provider/v1/tenants", object{"slug": "acme", "name": "Acme"}).Want(201).Text("id"), Slug: "acme", Email: "ada@acme.example"}
	op.Post("/provider/v1/tenants/acme/setup-link", object{"email": acme.Email}).Want(201)

	// Claiming leads straight to a passkey, and the spent link leads on.
	link := mailed("Set up")
	b.Open(link)
	b.Do(chromedp.Click(chromedp.CSS("button")), chromedp.WaitVisible(chromedp.CSS("#content")))
	isAt(b.root+"/account", "Choose how you will sign in")
	inspect("first-method")
	b.send("passkey", "name", markup)
	isAt(b.root+"/account", "Your passkey is ready")
	codes := strings.Fields(copyable("Recovery codes"))
	inspect("account")
	b.Open(link)
	b.Do(chromedp.Click(chromedp.CSS("button")), chromedp.WaitVisible(chromedp.CSS("#onward")))
	b.Follow("#onward a")
	isAt(b.root, "Nobody has access")

	// After the session has ended, a download leads through the sign-in and back, and a form waits for a reload.
	b.Open(b.root + "/audit?action=auth.")
	endSession()
	b.Follow(`a[href$="/v1/evidence"]`)
	isAt(b.root+"/sign-in", "Sign in with a passkey")
	inspect("sign-in-own")
	b.send("passkey")
	isAt(b.root+"/audit", "Download evidence")
	assert.Equal(t, b.Eval("location.search"), "?action=auth.")
	elsewhere := b.Cookie("tenantseal_session")
	b.Open(b.root + "/sign-in")
	b.send("passkey")
	b.Open(b.root + "/invitations")
	endSession()
	b.send("invite", "email", "bob@acme.example", "role", "viewer")
	isAt(b.root+"/invitations", "Your session had ended")
	inspect("unsent")
	b.SetCookie("tenantseal_session", elsewhere) // as a sign-in in another tab does
	b.Load(chromedp.Reload())
	isAt(b.root+"/invitations", "on its way to bob@acme.example")

	// Bob takes a mailed invitation with a password, reloading on the way. It counts once Ada has his code.
	invitation := mailed("You are invited")
	b.Open(invitation)
	inspect("invitation")
	b.Follow("main a.button")
	secret := copyable("Authenticator secret")
	b.Open(b.Eval("location.href"))
	inspect("password")
	code := func(ahead time.Duration) string {
		text, err := totp.GenerateCode(secret, time.Now().Add(ahead))
		assert.NilError(t, err)
		return text
	}
	b.send("password", "password", password, "again", password, "code", code(0))
	inspect("invitation-code")
	b.Open(invitation)
	told := copyable("Confirmation code")
	asBob := func() answer {
		return s.As("").Post("/auth/password", object{"tenant": "acme", "email": "bob@acme.example", "password": password, "code": code(30 * time.Second)})
	}
	asBob().Refused(401, "invalid_credentials")
	b.Open(b.root + "/invitations")
	assert.Assert(t, !strings.Contains(b.Eval("document.body.innerHTML"), told))
	inspect("invitations")
	b.send("confirm", "code", strings.ReplaceAll(told, "-", " "))
	assert.DeepEqual(t, s.As(asBob().Want(200).Text("token")).Get("/v1/me").At("roles"), []any{"viewer"})

	// A custom domain gets its session from the public URL, and sends changes there.
	acme.client = s.As(b.Cookie("tenantseal_session"))
	op.Put(brandOf("acme"), object{"custom_domain": "insight.acme.test"}).Want(200)
	acme.Post("/v1/domain/confirm", object{"domain": "insight.acme.test"}).Want(200)
	endSession()
	b.Open(custom + "/auth/login?return_to=" + sitePrefix + "/admin/groups")
	assert.Equal(t, b.Eval(`document.querySelector("form")`), "null")
	b.Follow("a.primary")
	isAt(b.root+"/sign-in", "Sign in with a passkey")
	b.Do(chromedp.Click(chromedp.CSS("form.wide button")), chromedp.WaitVisible(chromedp.CSS(".banner.info a")))
	isAt(custom+"/admin/groups", "Settings cannot be changed at this address")
	b.Follow(".banner.info a")
	isAt(b.root+"/groups", "No groups")
	onward := s.As(b.Cookie("tenantseal_session")).Get("/admin/sign-in/hand-over?tenant=acme&domain=insight.acme.test:9&state=" + strings.Repeat("0", 64))
	assert.Assert(t, is.Contains(onward.Body, custom+"/admin/sign-in/take-over"), "the address chooses no port")

	// A failed test leads back to the settings. Once the provider is required, Ada's way in is for emergencies.
	acme.client = s.As(b.Cookie("tenantseal_session"))
	acme.introduce(idp)
	for _, test := range [][2]string{{"stranger@acme.example", "The test did not pass"}, {acme.Email, "is connected"}} {
		idp.SignIn(test[0], test[0])
		b.Open(acme.Put("/v1/directory/sso", oidcConnection(idp)).Want(200).Text("test_url"))
		for b.Eval("location.origin") == idp.URL {
			b.Follow("#continue")
		}
		assert.Assert(t, is.Contains(b.Eval("document.body.innerText"), test[1]))
		assert.Equal(t, b.Eval(`document.querySelector("main a").href`) == b.root+"/sso", test[0] != acme.Email)
	}
	b.Open(b.root + "/sign-in-methods")
	b.Eval(`document.querySelectorAll("[type=checkbox]").forEach(box => box.checked = true)`)
	b.send("policy")
	isAt(b.root+"/sign-in-methods", "Saved")
	inspect("sign-in-methods")
	b.Follow("form.account button")
	verifies(false)
	b.Do(chromedp.Click(chromedp.CSS("summary")), chromedp.Click(chromedp.CSS("form.wide button")), chromedp.WaitVisible(chromedp.CSS("[role=alert]")))
	isAt(b.root+"/sign-in", "No passkey was used")
	inspect("sign-in-both")
	b.Eval(`document.querySelectorAll("details").forEach(fold => fold.open = true)`)
	b.send("recover", "email", acme.Email, "code", codes[0])
	isAt(b.root+"/account", "9 codes left")
	mailed("Emergency sign-in to Acme")

	acme.client = s.As(b.Cookie("tenantseal_session"))
	_, export := acme.export("")
	assert.Check(t, strings.Contains(export, "codes_left"))
	assert.Check(t, strings.Contains(export, "auth.emergency_login"))
	assert.Check(t, !strings.Contains(export, "dv1:"))
}

func TestAProviderIsNotDisconnectedUntilAnAdminHasAnotherWayIn(t *testing.T) {
	t.Parallel()
	idp := idptest.New(t)
	s := newServer(t, "TENANTSEAL_OUTBOUND_ALLOW=127.0.0.1")
	acme := s.FirstOperator().NewCustomer("acme")
	acme.introduce(idp)
	browser := idptest.NewBrowser(t, nil)
	browser.Visit(acme.Put("/v1/directory/sso", oidcConnection(idp)).Want(200).Text("test_url"))

	home := uitest.Open(t, &http.Client{Jar: browser.Client.Jar}, s.URL+"/admin").Says("Keep a spare key")
	form := home.Go("/admin/sso").Press("Disconnect").Is(409).Says("No admin could sign in afterwards").Follow("your sign-in methods").Follow("Set a password")
	code, err := totp.GenerateCode(form.Copyable("Authenticator secret"), time.Now())
	assert.NilError(t, err)
	form.Press("Set the password", "password", password, "again", password, "code", code).Says("Recovery codes", "Your password is set")
	home.Go("/admin").Lacks("Keep a spare key").Go("/admin/sso").Press("Disconnect").Says("is disconnected")

	link := home.Go("/admin/invitations").Press("Invite", "email", " Bob@acme.example", "role", "admin").Copyable("Invitation link")
	form = uitest.Open(t, &http.Client{Jar: idptest.NewBrowser(t, nil).Client.Jar}, link)
	code, err = totp.GenerateCode(form.Copyable("Authenticator secret"), time.Now())
	assert.NilError(t, err)
	form.Press("Set the password", "password", password, "again", password, "code", code).Again().Says("You have joined", "Recovery codes").Follow("Continue").Says("Nobody has access")
	form.Go(link).Says("no longer open").Follow("Continue").Says("Nobody has access")
}
