package console_test

import (
	"net/http"
	"net/http/cookiejar"
	"strings"
	"testing"

	"gotest.tools/v3/assert"

	"github.com/tenantseal/tenantseal/internal/web/ui/uitest"
)

func TestAFirstEnrolmentThatWasLeftOrReloadedGoesOn(t *testing.T) {
	w := newWorld(t, nil)
	left := w.visit("/provider").Press("Continue", "token", bootstrapToken, "email", "typo@example.com")
	link := w.visit("/provider").Says("was not finished").Press("Continue", "token", bootstrapToken, "email", "root@example.com")
	left.Go(left.URL.String()).Is(410).Says("no longer open")

	started := link.Press("Start")
	secret := started.Copyable("Authenticator secret")
	assert.Equal(t, started.Go(started.URL.String()).Copyable("Authenticator secret"), secret)
	w.visit(started.URL.String()).Says("Start").Lacks(secret)

	finish := []string{"password", password, "again", password, "totp", code(secret)}
	recovery := strings.Fields(started.Press("Finish", finish...).Copyable("Recovery codes"))
	home := started.Press("Finish", finish...).Says("If you finished it, sign in").Follow("Go to the console").
		Press("Sign in", "email", "root@example.com", "password", password, "totp", recovery[0])
	assert.Equal(t, len(strings.Fields(home.Follow("Your sign-in").Says("9 unused codes").Press("Make new codes").Copyable("Recovery codes"))), 10)

	home.Go(link.URL.String()).Says("no longer open", "signed in as root@example.com").Follow("Go to the console").Says("Overview")
	home.Go("/provider/bootstrap?token=" + bootstrapToken).Says("Overview")
}

func TestAnEnrolmentTokenCanBeTypedIn(t *testing.T) {
	w := newWorld(t, nil)
	link := w.admin().Go("/provider/operators").Press("Make enrolment link", "email", "a@example.com").Copyable("Enrolment link")
	_, token, _ := strings.Cut(link, "token=")
	refused := w.visit("/provider/enroll").Press("Start", "token", "nonsense")
	marks(t, refused, "token", "nonsense")
	refused.Press("Start", "token", " "+token+" ").Says("Scan this", "a@example.com")
}

func TestSigningInDoesWithoutTheStoreOfFirstAnswers(t *testing.T) {
	w := newWorld(t, nil)
	w.replays.down.Store(true)
	home := w.admin()
	home.Again().Is(401) // its code is spent
	home.Go("/provider/tenants").Press("Provision", "name", "Acme", "slug", "acme").Is(503)
}

// referring sends every request as if from one page.
type referring string

func (from referring) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.Header.Set("Referer", string(from))
	return http.DefaultTransport.RoundTrip(r)
}

func TestAFormOrADownloadAfterTheSessionHasEndedLeadsBackToItsPage(t *testing.T) {
	w := newWorld(t, nil)
	codes := strings.Fields(w.admin().Follow("Your sign-in").Press("Make new codes").Copyable("Recovery codes"))
	signedOutAt := func(path string) *uitest.Page {
		return uitest.Open(t, &http.Client{Jar: must(cookiejar.New(nil)), Transport: referring(w.URL + path)}, w.URL+"/provider/sign-in")
	}
	signIn := func(p *uitest.Page, code string) *uitest.Page {
		return p.Press("Sign in", "email", "root@example.com", "password", password, "totp", code)
	}
	unsent := signedOutAt("/provider/tenants").Post("/provider/tenants", form("provision", "name", "Typed", "slug", "typed")).Is(401).Says("Nothing was saved").Lacks("Typed")
	signIn(unsent.Follow("Sign in, in a new tab"), codes[0]).Says("New tenant").Lacks("Typed")
	unsent.Post("/provider/tenants", form("provision", "name", "Typed", "slug", "typed")).Says("Typed")
	assert.Equal(t, signIn(signedOutAt("/provider/usage").Go("/provider/usage/export"), codes[1]).URL.Path, "/provider/usage")
}
