package memory

import (
	"context"
	"slices"
	"strings"
	"sync"

	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/provider"
)

// Operators is a [provider.OperatorStore] and a [provider.GuessStore].
type Operators struct {
	log *Audit

	mu       sync.Mutex
	accounts []provider.Account
	guesses  map[[32]byte]provider.Guesses
}

// NewOperators returns an empty store that records its changes in log.
func NewOperators(log *Audit) *Operators {
	return &Operators{log: log, guesses: map[[32]byte]provider.Guesses{}}
}

// Get implements [provider.OperatorStore].
func (o *Operators) Get(_ context.Context, idOrEmail string) (provider.Account, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, a := range o.snapshot() {
		if a.ID == idOrEmail || a.Email == idOrEmail {
			return a, nil
		}
	}
	return provider.Account{}, provider.ErrOperatorNotFound
}

// All implements [provider.OperatorStore].
func (o *Operators) All(context.Context) ([]provider.Account, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.snapshot(), nil
}

// Update implements [provider.OperatorStore].
func (o *Operators) Update(_ context.Context, change func([]provider.Account) (provider.Account, audit.Event, error)) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	changed, event, err := change(o.snapshot())
	if err != nil {
		return err
	}
	if err := o.log.record(audit.FromProvider, event); err != nil {
		return err
	}
	o.accounts = append(slices.DeleteFunc(o.accounts, func(a provider.Account) bool { return a.ID == changed.ID }), changed)
	slices.SortFunc(o.accounts, func(a, b provider.Account) int { return strings.Compare(a.Email, b.Email) })
	return nil
}

// CountGuess implements [provider.GuessStore].
func (o *Operators) CountGuess(_ context.Context, guesser [32]byte) (provider.Guesses, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	g := o.guesses[guesser]
	g.Count++
	o.guesses[guesser] = g
	return g, nil
}

// PardonGuesses implements [provider.GuessStore].
func (o *Operators) PardonGuesses(_ context.Context, guesser [32]byte, pardoned int64, proof []byte) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.guesses[guesser] = provider.Guesses{Count: o.guesses[guesser].Count, Pardoned: pardoned, Proof: slices.Clone(proof)}
	return nil
}

func (o *Operators) snapshot() []provider.Account {
	accounts := slices.Clone(o.accounts)
	for i := range accounts {
		accounts[i].RecoveryHashes = slices.Clone(accounts[i].RecoveryHashes)
		accounts[i].Passkeys = slices.Clone(accounts[i].Passkeys)
	}
	return accounts
}
