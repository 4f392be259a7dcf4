package provider_test

import (
	"context"
	"fmt"
	"net/netip"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pquerna/otp/totp"
	"gotest.tools/v3/assert"

	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/fault"
	"github.com/tenantseal/tenantseal/page"
	"github.com/tenantseal/tenantseal/provider"
	"github.com/tenantseal/tenantseal/storage/memory"
	"github.com/tenantseal/tenantseal/tenant"
	"github.com/tenantseal/tenantseal/tenantcrypto"
)

const password = "twelve or more é"

var (
	home    = netip.MustParseAddr("192.0.2.1")
	invalid = fault.Field("", "")
)

type world struct {
	*provider.Plane
	t      *testing.T
	now    time.Time
	stores provider.Stores
	// restart replaces the Plane, as a new process would.
	restart func()
}

func newWorld(t *testing.T, o provider.Options) *world {
	log := memory.NewAudit()
	w := &world{t: t, now: time.Now(), stores: provider.Stores{Operators: memory.NewOperators(log), Tenants: memory.NewTenants(log), Audit: log, Tokens: memory.NewProviderTokens(log)}}
	envelope, err := tenantcrypto.NewEnvelope(tenantcrypto.GenerateKey(), tenantcrypto.EnvelopeOptions{})
	assert.NilError(t, err)
	o.BootstrapToken, o.Now = "boot", func() time.Time { return w.now }
	if o.InsecurePasswordIterations == 0 {
		o.InsecurePasswordIterations = 1
	}
	w.restart = func() {
		w.Plane, err = provider.New(w.stores, envelope, o)
		assert.NilError(t, err)
	}
	w.restart()
	return w
}

type person struct {
	provider.Operator
	secret, session string
	recovery        []string
}

func (w *world) code(secret string, steps int) string {
	code, err := totp.GenerateCode(secret, w.now.Add(time.Duration(steps)*30*time.Second))
	assert.NilError(w.t, err)
	return code
}

func (w *world) login(p *person, pass, code string, from netip.Addr) error {
	session, err := w.SignIn(w.t.Context(), provider.Credentials{Email: p.Email, Password: pass, TOTP: code}, from)
	if err == nil {
		p.session = session.Token
		p.Operator, err = w.Authenticate(w.t.Context(), session.Token)
	}
	return err
}

func (w *world) enroll(invitation provider.Invitation, err error) *person {
	w.t.Helper()
	assert.NilError(w.t, err)
	app, err := w.StartEnrollment(w.t.Context(), invitation.EnrollToken)
	assert.NilError(w.t, err)
	done, err := w.CompleteEnrollment(w.t.Context(), invitation.EnrollToken, password, w.code(app.Secret, 0))
	assert.NilError(w.t, err)
	p := &person{Operator: done.Operator, secret: app.Secret, recovery: done.RecoveryCodes}
	assert.NilError(w.t, w.login(p, password, w.code(p.secret, 1), home))
	w.now = w.now.Add(5 * time.Minute)
	return p
}

func (w *world) admin() *person {
	return w.enroll(w.Bootstrap(w.t.Context(), "boot", " Root@Example.com "))
}

func TestBootstrapWorksOnceEvenInARace(t *testing.T) {
	w := newWorld(t, provider.Options{})
	for _, wrong := range []string{"", "Boot"} {
		_, err := w.Bootstrap(t.Context(), wrong, "a@example.com")
		assert.ErrorIs(t, err, provider.ErrBootstrapToken)
	}
	var made atomic.Int32
	var racers sync.WaitGroup
	for i := range 50 {
		racers.Go(func() {
			if _, err := w.Bootstrap(t.Context(), "boot", fmt.Sprint(i, "@example.com")); err == nil {
				made.Add(1)
			}
		})
	}
	racers.Wait()
	assert.Equal(t, made.Load(), int32(1))

	// A racer who looked before the winner wrote.
	stale := w.stores
	stale.Operators = looksEmpty{stale.Operators}
	late, err := provider.New(stale, &tenantcrypto.Envelope{}, provider.Options{BootstrapToken: "boot"})
	assert.NilError(t, err)
	_, err = late.Bootstrap(t.Context(), "boot", "late@example.com")
	assert.ErrorIs(t, err, provider.ErrBootstrapped)
	unset, err := provider.New(stale, &tenantcrypto.Envelope{}, provider.Options{})
	assert.NilError(t, err)
	_, err = unset.Bootstrap(t.Context(), "", "late@example.com")
	assert.ErrorIs(t, err, provider.ErrBootstrapToken)
}

type looksEmpty struct{ provider.OperatorStore }

func (looksEmpty) All(context.Context) ([]provider.Account, error) { return nil, nil }

func TestEnrolmentTokenIsSingleUseAndExpires(t *testing.T) {
	w, ctx := newWorld(t, provider.Options{InsecurePasswordIterations: -1}), t.Context()
	invitation, err := w.Bootstrap(ctx, "boot", "a@example.com")
	assert.NilError(t, err)
	token := invitation.EnrollToken
	_, err = w.CompleteEnrollment(ctx, token, password, "000000")
	assert.ErrorContains(t, err, "start the enrolment")
	replaced, err := w.StartEnrollment(ctx, token)
	assert.NilError(t, err)
	app, err := w.StartEnrollment(ctx, token)
	assert.NilError(t, err)
	assert.Assert(t, strings.HasPrefix(app.URL, "otpauth://totp/") && strings.Contains(app.URL, app.Secret))
	_, err = w.CompleteEnrollment(ctx, token, password, w.code(replaced.Secret, 0))
	assert.ErrorContains(t, err, "totp")
	_, err = w.CompleteEnrollment(ctx, token, "elevenchars", w.code(app.Secret, 0))
	assert.ErrorContains(t, err, "password")

	w.now = w.now.Add(25 * time.Hour)
	_, err = w.StartEnrollment(ctx, token)
	assert.ErrorIs(t, err, provider.ErrEnrollToken)
	w.now = w.now.Add(-25 * time.Hour)
	_, err = w.CompleteEnrollment(ctx, token, password, w.code(app.Secret, 0))
	assert.NilError(t, err)
	_, err = w.StartEnrollment(ctx, token)
	assert.ErrorIs(t, err, provider.ErrEnrollToken)

	stored, err := w.stores.Operators.Get(ctx, "a@example.com")
	assert.NilError(t, err)
	assert.Assert(t, strings.HasPrefix(stored.PasswordHash, "$pbkdf2-sha256$i=600000$") && strings.HasPrefix(stored.SealedTOTP, "dv1:"))
	stream, err := w.stores.Audit.List(ctx, audit.ProviderStream, page.Request{})
	assert.NilError(t, err)
	for _, secret := range []string{token, app.Secret, password} {
		assert.Assert(t, !strings.Contains(fmt.Sprint(stored)+string(audit.JSON(stream)), secret))
	}
}

func TestEachCodeWorksOnceWithinAStep(t *testing.T) {
	w := newWorld(t, provider.Options{})
	p := w.admin()
	for _, c := range []struct {
		code string
		ok   bool
	}{
		{"", false}, {w.code(p.secret, -2), false}, {w.code(p.secret, 2), false},
		{w.code(p.secret, -1), true}, {w.code(p.secret, -1), false},
		{" " + w.code(p.secret, 1)[:3] + " " + w.code(p.secret, 1)[3:], true}, {w.code(p.secret, 0), false},
		{strings.ToUpper(p.recovery[3]), true}, {p.recovery[3], false},
	} {
		err := w.login(p, strings.ReplaceAll(password, "é", "e\u0301"), c.code, home)
		assert.Equal(t, err == nil, c.ok, "%q: %v", c.code, err)
	}

	w.now = w.now.Add(time.Hour)
	var sessions atomic.Int32
	var racers sync.WaitGroup
	for range 4 {
		racers.Go(func() {
			if racer := *p; w.login(&racer, password, w.code(p.secret, 0), home) == nil {
				sessions.Add(1)
			}
		})
	}
	racers.Wait()
	assert.Equal(t, sessions.Load(), int32(1))
}

func TestFailuresAreAlikeAndThrottledBySource(t *testing.T) {
	w := newWorld(t, provider.Options{})
	p, nobody := w.admin(), &person{Operator: provider.Operator{Email: "nobody@example.com"}}
	for _, target := range []*person{p, nobody} {
		for i := range 5 {
			sameNetwork := netip.MustParseAddr(fmt.Sprint("2001:db8::", i+1))
			assert.Equal(t, w.login(target, "wrong", w.code(p.secret, 0), sameNetwork), error(provider.ErrCredentials))
		}
		assert.ErrorIs(t, w.login(target, password, w.code(p.secret, 0), netip.MustParseAddr("2001:db8::99")), provider.ErrThrottled)
	}
	assert.NilError(t, w.login(p, password, w.code(p.secret, 0), home)) // the stranger locked out only themselves

	for range 30 {
		assert.ErrorIs(t, w.login(p, "wrong", "", home), provider.ErrCredentials)
		w.now = w.now.Add(15 * time.Minute) // no wait is longer
	}
	assert.NilError(t, w.login(p, password, w.code(p.secret, 0), home))
}

func TestStolenPasswordCannotGuessCodesFromManyAddresses(t *testing.T) {
	w := newWorld(t, provider.Options{})
	p, from := w.admin(), home
	for range 5 {
		from = from.Next()
		assert.ErrorIs(t, w.login(p, password, "1", from), provider.ErrCredentials)
	}
	assert.ErrorIs(t, w.login(p, password, w.code(p.secret, 0), from.Next()), provider.ErrCredentials)
	w.now = w.now.Add(time.Minute)
	assert.NilError(t, w.login(p, password, w.code(p.secret, 0), home))
}

func TestSessionsEnd(t *testing.T) {
	var lockedOut []string
	w, ctx := newWorld(t, provider.Options{OnLockOut: func(_ context.Context, _ provider.Operator, id string) error {
		lockedOut = append(lockedOut, id)
		return nil
	}}), t.Context()
	admin := w.admin()
	p := w.enroll(w.Invite(ctx, admin.Operator, "op@example.com", " Operator"))
	ended := func() {
		t.Helper()
		_, err := w.Authenticate(ctx, p.session)
		assert.ErrorIs(t, err, provider.ErrUnauthenticated)
	}
	secret := string(p.Secret("x"))
	assert.NilError(t, w.SignOut(ctx, p.session))
	ended()
	assert.NilError(t, w.login(p, password, p.recovery[0], home))
	assert.Equal(t, string(p.Secret("x")), secret)
	w.now = w.now.Add(4 * time.Hour)
	ended()

	assert.NilError(t, w.login(p, password, p.recovery[1], home))
	_, err := w.SetOperatorStatus(ctx, admin.Operator, p.ID, provider.Disabled)
	assert.NilError(t, err)
	assert.ErrorIs(t, w.login(p, password, p.recovery[2], home), provider.ErrCredentials)
	_, err = w.SetOperatorStatus(ctx, admin.Operator, p.ID, provider.Active)
	assert.NilError(t, err)
	ended() // restoring an operator does not bring their sessions back
	assert.NilError(t, w.login(p, password, p.recovery[2], home))
	assert.Assert(t, string(p.Secret("x")) != secret)

	invitation, err := w.Reenroll(ctx, admin.Operator, p.ID)
	ended()
	assert.ErrorIs(t, w.login(p, password, p.recovery[3], home), provider.ErrCredentials)
	w.enroll(invitation, err)
	assert.DeepEqual(t, lockedOut, []string{p.ID, p.ID})
}

func TestLastAdminWhoCanSignInStays(t *testing.T) {
	w, ctx := newWorld(t, provider.Options{}), t.Context()
	admin := w.admin()
	invitation, err := w.Invite(ctx, admin.Operator, "second@example.com", provider.RoleAdmin)
	assert.NilError(t, err)
	_, err = w.SetOperatorStatus(ctx, admin.Operator, admin.ID, provider.Disabled)
	assert.ErrorIs(t, err, provider.ErrLastAdmin)
	w.enroll(invitation, nil)
	_, err = w.SetOperatorStatus(ctx, admin.Operator, admin.ID, provider.Disabled)
	assert.NilError(t, err)
}

func TestRolesAndStrictDuties(t *testing.T) {
	for _, strict := range []bool{false, true} {
		w, ctx := newWorld(t, provider.Options{StrictDuties: strict}), t.Context()
		admin := w.admin()
		p := w.enroll(w.Invite(ctx, admin.Operator, "op@example.com", provider.RoleOperator))
		_, err := w.CreateTenant(ctx, p.Operator, provider.TenantDraft{Slug: "acme", Name: "Acme"})
		assert.NilError(t, err)
		_, err = w.CreateTenant(ctx, admin.Operator, provider.TenantDraft{Slug: "other", Name: "Other"})
		assert.Equal(t, provider.ErrRole.Is(err), strict)
		_, err = w.SetTenantStatus(ctx, admin.Operator, "acme", tenant.Suspended)
		assert.Equal(t, provider.ErrRole.Is(err), strict)

		_, invite := w.Invite(ctx, p.Operator, "friend@example.com", provider.RoleAdmin)
		_, disable := w.SetOperatorStatus(ctx, p.Operator, admin.ID, provider.Disabled)
		_, reenroll := w.Reenroll(ctx, p.Operator, admin.ID)
		_, list := w.Operators(ctx, p.Operator, page.Request{})
		for _, err := range []error{invite, disable, reenroll, list} {
			assert.ErrorIs(t, err, provider.ErrRole)
		}
		_, err = w.Tenants(ctx, provider.Operator{}, tenant.Filter{})
		assert.ErrorIs(t, err, provider.ErrUnauthenticated)
		_, err = w.Invite(ctx, admin.Operator, "OP@example.com", provider.RoleOperator)
		assert.ErrorIs(t, err, provider.ErrOperatorExists)
	}
}

func TestSlugsAndSetupLinks(t *testing.T) {
	w, ctx := newWorld(t, provider.Options{PublicURL: &url.URL{Scheme: "https", Host: "app.example", Path: "/"}}), t.Context()
	admin := w.admin().Operator
	for _, slug := range []string{"", "-a", "a_b", "ä", strings.Repeat("a", 64), "0f8fad5b-d9cb-469f-a165-70867728950e", "0f8fad5bd9cb469fa16570867728950e"} {
		_, err := w.CreateTenant(ctx, admin, provider.TenantDraft{Slug: slug, Name: "Name"})
		assert.ErrorIs(t, err, invalid, slug)
	}
	acme, err := w.CreateTenant(ctx, admin, provider.TenantDraft{Slug: " ACME\r\n", Name: " Acme "})
	assert.NilError(t, err)
	assert.Equal(t, acme.Slug+acme.Name, "acmeAcme")
	for _, own := range []string{"root@example.com", " ROOT+acme@example.com"} {
		_, err = w.IssueSetupLink(ctx, admin, "acme", own)
		assert.ErrorIs(t, err, provider.ErrOperatorAddress)
	}
	link, err := w.IssueSetupLink(ctx, admin, "acme", "Ada@acme.example")
	assert.NilError(t, err)
	assert.Equal(t, link.URL, "https://app.example/auth/setup?token="+link.Token)
}
