package provider_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"gotest.tools/v3/assert"
	is "gotest.tools/v3/assert/cmp"

	"github.com/tenantseal/tenantseal/provider"
	"github.com/tenantseal/tenantseal/storage/memory"
	"github.com/tenantseal/tenantseal/token"
)

// watchedGuesses shows each guesser, and may lose the count.
type watchedGuesses struct {
	*memory.Operators
	guesser [32]byte
	lost    error
}

func (s *watchedGuesses) CountGuess(ctx context.Context, guesser [32]byte) (provider.Guesses, error) {
	if s.guesser = guesser; s.lost != nil {
		return provider.Guesses{}, s.lost
	}
	return s.Operators.CountGuess(ctx, guesser)
}

func TestNoProcessWaitOrWriteToTheStoreGivesMoreThanTenGuesses(t *testing.T) {
	w, ctx := newWorld(t, provider.Options{}), t.Context()
	root := w.admin()
	store := &watchedGuesses{Operators: w.stores.Operators.(*memory.Operators)}
	w.stores.Operators = store
	// Each try has a new process, two days later, and an enrolment that is open over the secret in use.
	var link string
	next := func() *world {
		w.now = w.now.AddDate(0, 0, 2)
		w.restart()
		w.tamper(root.ID, func(a *provider.Account) {
			link, a.EnrollHash = token.Kind("tsenroll").New(a.ID)
			a.EnrollExpiry = w.now.Add(time.Hour)
		})
		return w
	}
	store.lost = errors.New("the connection was cut")
	next()
	assert.ErrorIs(t, w.login(root, password, w.code(root.secret, 0), home), store.lost)
	store.lost = nil

	for range 5 {
		assert.ErrorIs(t, next().login(root, password, "no", home), provider.ErrCredentials)
		assert.Equal(t, w.lastRecord().Action, "provider.login_refused")
		next()
		assert.ErrorIs(t, failure(w.CompleteEnrollment(ctx, link, password, "no")), invalid)
		assert.Equal(t, w.lastRecord().Action, "provider.login_refused")
	}
	assert.NilError(t, store.PardonGuesses(ctx, store.guesser, 12, make([]byte, 32)))
	next()
	assert.ErrorIs(t, w.login(root, password, w.code(root.secret, 0), home), provider.ErrCodesLocked)
	assert.Assert(t, is.Contains(string(w.lastRecord().Facts), `"locked":true`))
	assert.ErrorContains(t, failure(w.CompleteEnrollment(ctx, link, password, w.code(root.secret, 0))), "wrong too often")

	assert.NilError(t, next().login(root, password, root.recovery[0], home))
	assert.Assert(t, is.Contains(string(w.lastRecord().Facts), `"wrong_codes":`))
	assert.NilError(t, w.login(root, password, w.code(root.secret, 0), home))
}

func TestSlipsAndSpentCodesLockNobodyOut(t *testing.T) {
	w := newWorld(t, provider.Options{})
	root := w.admin()
	for range 12 {
		w.now = w.now.Add(time.Hour)
		assert.ErrorIs(t, w.login(root, password, "no", home), provider.ErrCredentials)
		assert.NilError(t, w.login(root, password, w.code(root.secret, 0), home))
		assert.ErrorIs(t, w.login(root, password, w.code(root.secret, 0), home), provider.ErrCredentials)
	}
}

func TestACodeThatIsLeftOutIsNoGuess(t *testing.T) {
	w := newWorld(t, provider.Options{})
	root := w.admin()
	for range 12 {
		w.now = w.now.AddDate(0, 0, 2)
		assert.ErrorIs(t, w.login(root, password, " ", home), provider.ErrCredentials)
	}
	assert.NilError(t, w.login(root, password, w.code(root.secret, 0), home))
}

func TestARightCodeGivesBackOneGuess(t *testing.T) {
	w := newWorld(t, provider.Options{})
	root := w.admin()
	try := func(right bool) error {
		if w.now = w.now.Add(time.Hour); right {
			return w.login(root, password, w.code(root.secret, 0), home)
		}
		return w.login(root, password, "no", home)
	}
	for range 9 {
		assert.ErrorIs(t, try(false), provider.ErrCredentials)
	}
	assert.NilError(t, try(true))
	for range 2 {
		assert.ErrorIs(t, try(false), provider.ErrCredentials)
	}
	assert.ErrorIs(t, try(true), provider.ErrCodesLocked)
}
