package storagetest

import (
	"fmt"
	"sync"
	"testing"
	"time"

	"gotest.tools/v3/assert"

	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/provider"
	"github.com/tenantseal/tenantseal/token"
)

// OperatorStore tests a [provider.OperatorStore]. newStore returns an empty one, and the log that it records in.
func OperatorStore(t *testing.T, newStore func(*testing.T) (provider.OperatorStore, audit.Log)) {
	event := audit.Event{To: audit.ToProvider, Actor: someOperator, Action: "provider.operator_create"}
	account := func(id string) provider.Account {
		at := time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC)
		return provider.Account{
			Operator: provider.Operator{ID: id, Email: id + "@example.com", Role: provider.RoleAdmin, Status: provider.Active, Enrolled: true, CreatedAt: at, Issuer: "https://id.example.com"},
			Epoch:    2, PasswordHash: "hash", SealedTOTP: "sealed", TOTPStep: 7, RecoveryHashes: [][]byte{{1}, {2}},
			EnrollHash: token.Hash{3}, EnrollExpiry: at, Subject: id, ConfirmedAt: at, RecoveredUntil: at,
			Passkeys: []provider.Passkey{{ID: "k", Name: "Laptop", AddedAt: at, LastUsed: at, Credential: `{"b": 1,"a":2}`, Proof: []byte{5}}},
		}
	}
	put := func(t *testing.T, store provider.OperatorStore, a provider.Account, e audit.Event) error {
		return store.Update(t.Context(), func([]provider.Account) (provider.Account, audit.Event, error) { return a, e, nil })
	}

	t.Run("KeepsAndReplacesEveryField", func(t *testing.T) {
		store, _ := newStore(t)
		cleared := provider.Account{Operator: account("a").Operator}
		cleared.Status, cleared.Enrolled = provider.Disabled, false
		for _, want := range []provider.Account{account("a"), cleared} {
			assert.NilError(t, put(t, store, want, event))
			for _, key := range []string{want.ID, want.Email} {
				got, err := store.Get(t.Context(), key)
				assert.NilError(t, err)
				assert.Equal(t, fmt.Sprint(got), fmt.Sprint(want))
			}
		}
		_, err := store.Get(t.Context(), "b\x00")
		assert.ErrorIs(t, err, provider.ErrOperatorNotFound)
	})

	t.Run("CountsEveryGuess", func(t *testing.T) {
		store, _ := newStore(t)
		guesses, counts := store.(provider.GuessStore)
		if !counts {
			t.Skip("this store is no provider.GuessStore")
		}
		count := func(guesser byte) provider.Guesses {
			g, err := guesses.CountGuess(t.Context(), [32]byte{guesser})
			assert.Check(t, err)
			return g
		}
		var racers sync.WaitGroup
		for range 8 {
			racers.Go(func() { count(1) })
		}
		racers.Wait()
		assert.NilError(t, guesses.PardonGuesses(t.Context(), [32]byte{1}, 5, []byte{7}))
		assert.DeepEqual(t, count(1), provider.Guesses{Count: 9, Pardoned: 5, Proof: []byte{7}})
		assert.DeepEqual(t, count(2), provider.Guesses{Count: 1})
	})

	t.Run("NoChangeWithoutItsEvent", func(t *testing.T) {
		store, _ := newStore(t)
		assert.Assert(t, put(t, store, account("a"), audit.Event{}) != nil)
		all, err := store.All(t.Context())
		assert.NilError(t, err)
		assert.Equal(t, len(all), 0)
	})

	t.Run("UpdatesTakeTurns", func(t *testing.T) {
		store, log := newStore(t)
		var racers sync.WaitGroup
		for range 8 {
			racers.Go(func() {
				assert.Check(t, store.Update(t.Context(), func(all []provider.Account) (provider.Account, audit.Event, error) {
					return account(fmt.Sprint(9 - len(all))), event, nil
				}))
			})
		}
		racers.Wait()
		all, err := store.All(t.Context())
		assert.NilError(t, err)
		assert.Equal(t, len(all), 8)
		assert.Equal(t, all[0].ID, "2")
		assert.Equal(t, len(verifiedStream(t, log, audit.ProviderStream)), 8)
	})
}
