package sso_test

import (
	"context"
	"errors"
	"net/http"
	"testing"

	"gotest.tools/v3/assert"

	"github.com/tenantseal/tenantseal/abac"
	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/identity"
	"github.com/tenantseal/tenantseal/identity/sso"
	"github.com/tenantseal/tenantseal/tenant"
)

// interrupted runs before ahead of a change, and fails with after once the change has committed.
type interrupted struct {
	sso.Store
	before func()
	after  error
}

func (s interrupted) Update(ctx context.Context, id tenant.ID, change func(*sso.Connections) ([]audit.Event, error)) error {
	s.before()
	return errors.Join(s.Store.Update(ctx, id, change), s.after)
}

func TestTakeOverThatIsCutShortLeavesNoStaffSession(t *testing.T) {
	w := newWorld(t)
	testURL, staff := w.acme.propose(sso.OIDC), w.browser()
	me(t, staff.Visit(w.acme.login))
	w.store.Store = interrupted{Store: w.store.Store, before: func() {}, after: errors.New("the connection was lost")}
	shows(t, w.browser().Visit(testURL), http.StatusInternalServerError, "The server failed")
	assert.Assert(t, w.acme.settings().Active != nil)
	shows(t, staff.Visit(self), http.StatusUnauthorized, "unauthenticated")
}

func TestStaffSessionMadeDuringATakeOverEnds(t *testing.T) {
	w := newWorld(t)
	testURL, staff := w.acme.propose(sso.OIDC), w.browser()
	w.store.Store = interrupted{Store: w.store.Store, before: func() { me(t, staff.Visit(w.acme.login)) }}
	shows(t, w.browser().Visit(testURL), http.StatusOK, "is connected")
	shows(t, staff.Visit(self), http.StatusUnauthorized, "unauthenticated")
}

func TestAProviderThatStaffKeptReadyTakesNothingOverOnceTheyAreShutOut(t *testing.T) {
	ctx := t.Context()
	vouched := func(w *world) (*abac.Subject, error) {
		return w.directory.VouchOnce(ctx, w.acme.id, audit.Actor{Kind: audit.Service, ID: "s"}, "staff@vendor.example", identity.RoleAdmin)
	}
	trust := func(w *world, trust bool) error {
		_, err := w.directory.UpdateSettings(ctx, w.acme.ada, identity.SettingsPatch{TrustDeploymentProvider: &trust})
		return err
	}
	for name, c := range map[string]struct {
		enter   func(*world) (*abac.Subject, error)
		shutOut func(*world) error
	}{
		"an admin adds a passkey": {vouched, func(w *world) error {
			return w.directory.UpdateLocal(ctx, w.acme.id, func(tx *identity.LocalTx) error {
				return tx.Records.Put(ctx, identity.LocalRecord{ID: "methods", Kind: identity.LocalMethods, UserID: w.acme.ada.Actor.ID})
			})
		}},
		"vouching is turned off": {vouched, func(w *world) error {
			w.noVouching = identity.ErrVouched
			return nil
		}},
		"trust is withdrawn": {func(w *world) (*abac.Subject, error) {
			assert.NilError(t, trust(w, true))
			session, err := w.directory.SignIn(ctx, identity.Person{
				Tenant: w.acme.id, Method: identity.DeploymentProvider, Issuer: "staff", Subject: "s", Email: "ada@acme.example", EmailTrusted: true,
			})
			assert.NilError(t, err)
			return w.directory.Authenticate(ctx, session.Token)
		}, func(w *world) error { return trust(w, false) }},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			staff, err := c.enter(w)
			assert.NilError(t, err)
			ready, err := w.service.Propose(ctx, staff, proposal(sso.OIDC, w.acme.provider))
			assert.NilError(t, err)
			assert.NilError(t, c.shutOut(w))
			assert.Check(t, w.browser().Visit(ready.TestURL).Status == http.StatusForbidden)
			assert.Check(t, w.acme.settings().Active == nil)
			_, err = w.service.Test(ctx, staff)
			assert.Check(t, err != nil)
		})
	}
}
