// Package replaypg keeps the first answers of requests in PostgreSQL, so that a repeat gets them from any replica.
// Start with [Module], which has its migrations, and [New].
package replaypg

import (
	"context"
	"embed"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/tenantseal/tenantseal/httpapi"
	"github.com/tenantseal/tenantseal/storage/postgres"
	"github.com/tenantseal/tenantseal/storage/postgres/internal/batches"
)

//go:embed sql
var files embed.FS

// Module returns the store's migrations.
func Module() postgres.Module { return postgres.Module{Name: "replay", Files: files} }

// Store is an [httpapi.ReplayStore].
type Store struct {
	scope postgres.Scope
	table string
}

var _ httpapi.ReplayStore = (*Store)(nil)

// New returns the tenant plane's Store in db: the tenant login, or the only one.
func New(db *postgres.DB) *Store { return &Store{db.AllTenants(), "{schema}.replays"} }

// NewProvider returns the provider plane's Store in db: the provider login, or the only one.
func NewProvider(db *postgres.DB) *Store { return &Store{db.Unscoped(), "{schema}.provider_replays"} }

// Claim implements [httpapi.ReplayStore].
func (s *Store) Claim(ctx context.Context, id, holder httpapi.ReplayID, life time.Duration) (bool, error) {
	tag, err := s.scope.Exec(ctx, `INSERT INTO `+s.table+` AS r VALUES ($1, $2, now() + make_interval(secs => $3))
		ON CONFLICT (id) DO UPDATE SET expires_at = excluded.expires_at, answer = NULL WHERE r.expires_at <= now()`, id[:], holder[:], life.Seconds())
	return err == nil && tag.RowsAffected() == 1, err
}

// Answer implements [httpapi.ReplayStore].
func (s *Store) Answer(ctx context.Context, id httpapi.ReplayID) (sealed []byte, claimed bool, err error) {
	err = s.scope.QueryRow(ctx, `SELECT answer FROM `+s.table+` WHERE id = $1 AND expires_at > now()`, id[:]).Scan(&sealed)
	if errors.Is(err, pgx.ErrNoRows) {
		return nil, false, nil
	}
	return sealed, err == nil, err
}

// Keep implements [httpapi.ReplayStore].
func (s *Store) Keep(ctx context.Context, id httpapi.ReplayID, sealed []byte) error {
	_, err := s.scope.Exec(ctx, `UPDATE `+s.table+` SET answer = $2 WHERE id = $1`, id[:], sealed)
	return err
}

// Release implements [httpapi.ReplayStore].
func (s *Store) Release(ctx context.Context, id httpapi.ReplayID) error {
	_, err := s.scope.Exec(ctx, `DELETE FROM `+s.table+` WHERE id = $1`, id[:])
	return err
}

// maxPruned is how many rows one reading of the table finds to delete.
const maxPruned = 100 * batches.Size

// Prune implements [httpapi.ReplayStore]. It matches the expiry too, to spare an id that was claimed anew meanwhile.
func (s *Store) Prune(ctx context.Context) error {
	for {
		var ids [][]byte
		var expiries []time.Time
		err := s.scope.QueryRow(ctx, `SELECT array_agg(id), array_agg(expires_at) FROM (SELECT id, expires_at FROM (
				SELECT id, expires_at, row_number() OVER newer AS place, sum(octet_length(answer)) OVER newer AS size FROM `+s.table+`
				WINDOW newer AS (PARTITION BY holder ORDER BY expires_at DESC ROWS UNBOUNDED PRECEDING)) ranked
			WHERE expires_at <= now() OR place > $1 OR size > $2 LIMIT $3) doomed`, httpapi.MaxReplays, httpapi.MaxReplayBytes, maxPruned).Scan(&ids, &expiries)
		for from := 0; err == nil && from < len(ids); from += batches.Size {
			to := min(from+batches.Size, len(ids))
			_, err = s.scope.Exec(ctx, `DELETE FROM `+s.table+` WHERE id = ANY ($1) AND (id, expires_at) IN (SELECT * FROM unnest($1::bytea[], $2::timestamptz[]))`,
				ids[from:to], expiries[from:to])
		}
		if err != nil || len(ids) < maxPruned {
			return err
		}
	}
}
