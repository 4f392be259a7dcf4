// Package providerpg keeps operators in PostgreSQL. The tenant login cannot see them.
// Start with [Module], which has its migrations, and [New].
package providerpg

import (
	"context"
	"embed"
	"errors"

	"github.com/jackc/pgx/v5"

	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/provider"
	"github.com/tenantseal/tenantseal/storage/postgres"
	"github.com/tenantseal/tenantseal/storage/postgres/auditpg"
	"github.com/tenantseal/tenantseal/tenant"
)

//go:embed sql
var files embed.FS

// Module returns the operators' migrations. It follows auditpg's.
func Module() postgres.Module { return postgres.Module{Name: "provider", Files: files} }

const selectAccounts = `SELECT id, email, role, status, enrolled, created_at, epoch, password_hash, coalesce(sealed_totp, ''),
	totp_step, recovery_hashes, enroll_hash, enroll_expiry, issuer, subject, recovered_until, passkeys, confirmed_at FROM {schema}.operators `

// Operators is a [provider.OperatorStore] and a [provider.GuessStore].
type Operators struct{ db *postgres.DB }

// New returns the Operators in db.
func New(db *postgres.DB) *Operators { return &Operators{db} }

// Get implements [provider.OperatorStore].
func (o *Operators) Get(ctx context.Context, idOrEmail string) (provider.Account, error) {
	if tenant.ID(idOrEmail).Validate() != nil { // not text that the table could hold
		return provider.Account{}, provider.ErrOperatorNotFound
	}
	rows, _ := o.db.Unscoped().Query(ctx, selectAccounts+`WHERE id = $1 OR email = $1`, idOrEmail)
	a, err := pgx.CollectOneRow(rows, scanAccount)
	if errors.Is(err, pgx.ErrNoRows) {
		err = provider.ErrOperatorNotFound
	}
	return a, err
}

// All implements [provider.OperatorStore].
func (o *Operators) All(ctx context.Context) ([]provider.Account, error) {
	return all(ctx, o.db.Unscoped())
}

// Update implements [provider.OperatorStore].
func (o *Operators) Update(ctx context.Context, change func([]provider.Account) (provider.Account, audit.Event, error)) error {
	return o.db.Unscoped().Tx(ctx, func(tx *postgres.Tx) error {
		// A table lock also covers rows that do not exist yet. Reads go on.
		if _, err := tx.Exec(ctx, `LOCK {schema}.operators IN EXCLUSIVE MODE`); err != nil {
			return err
		}
		accounts, err := all(ctx, tx)
		if err != nil {
			return err
		}
		a, event, err := change(accounts)
		if err != nil {
			return err
		}
		_, err = tx.Exec(ctx, `INSERT INTO {schema}.operators VALUES ($1, $2, $3, $4, $5, $6, $7, $8, nullif($9, ''), $10, $11, $12, $13, $14, $15, $16, $17, $18)
			ON CONFLICT (id) DO UPDATE SET email = $2, role = $3, status = $4, enrolled = $5, epoch = $7, password_hash = $8,
				sealed_totp = nullif($9, ''), totp_step = $10, recovery_hashes = $11, enroll_hash = $12, enroll_expiry = $13,
				issuer = $14, subject = $15, recovered_until = $16, passkeys = $17, confirmed_at = $18`,
			a.ID, a.Email, a.Role, a.Status, a.Enrolled, a.CreatedAt, a.Epoch, a.PasswordHash, a.SealedTOTP,
			a.TOTPStep, a.RecoveryHashes, a.EnrollHash[:], a.EnrollExpiry, a.Issuer, a.Subject, a.RecoveredUntil, a.Passkeys, a.ConfirmedAt)
		if err != nil {
			return err
		}
		return auditpg.In(tx).Append(ctx, event)
	})
}

// CountGuess implements [provider.GuessStore].
func (o *Operators) CountGuess(ctx context.Context, guesser [32]byte) (g provider.Guesses, err error) {
	err = o.db.Unscoped().QueryRow(ctx, `SELECT count, pardoned, proof FROM {schema}.operator_guess_count($1)`, guesser[:]).Scan(&g.Count, &g.Pardoned, &g.Proof)
	return g, err
}

// PardonGuesses implements [provider.GuessStore].
func (o *Operators) PardonGuesses(ctx context.Context, guesser [32]byte, pardoned int64, proof []byte) error {
	_, err := o.db.Unscoped().Exec(ctx, `SELECT {schema}.operator_guess_pardon($1, $2, $3)`, guesser[:], pardoned, proof)
	return err
}

func all(ctx context.Context, q postgres.Querier) ([]provider.Account, error) {
	rows, _ := q.Query(ctx, selectAccounts+`ORDER BY email`)
	return pgx.CollectRows(rows, scanAccount)
}

func scanAccount(row pgx.CollectableRow) (a provider.Account, err error) {
	var enrollHash []byte
	err = row.Scan(&a.ID, &a.Email, &a.Role, &a.Status, &a.Enrolled, &a.CreatedAt, &a.Epoch, &a.PasswordHash, &a.SealedTOTP,
		&a.TOTPStep, &a.RecoveryHashes, &enrollHash, &a.EnrollExpiry, &a.Issuer, &a.Subject, &a.RecoveredUntil, &a.Passkeys, &a.ConfirmedAt)
	copy(a.EnrollHash[:], enrollHash)
	a.CreatedAt, a.EnrollExpiry, a.RecoveredUntil, a.ConfirmedAt = a.CreatedAt.UTC(), a.EnrollExpiry.UTC(), a.RecoveredUntil.UTC(), a.ConfirmedAt.UTC()
	return a, err
}
