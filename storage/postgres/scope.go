package postgres

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/tenantseal/tenantseal/tenant"
)

const (
	allTenants = "*"
	upkeepMark = "upkeep\t" // no id holds a control character

	setScope = `SELECT pg_catalog.set_config('tenantseal.scope', $1, true) IS NULL`
)

// Querier runs SQL. A [Scope] and a [Tx] are both one, and fit what sqlc generates for pgx.
type Querier interface {
	Exec(ctx context.Context, sql string, args ...any) (pgconn.CommandTag, error)
	Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error)
	QueryRow(ctx context.Context, sql string, args ...any) pgx.Row
	SendBatch(ctx context.Context, b *pgx.Batch) pgx.BatchResults
}

type reach int

const (
	productData reach = iota
	centralData
	upkeep
	everyTenant
	noTenant
)

// Scope runs SQL as one tenant. Each call is one transaction and one round trip.
// If the database cannot be reached, is too busy or does not answer in time, the error is [ErrUnavailable].
type Scope struct {
	db     *DB
	tenant tenant.ID
	reach  reach
}

// Exec runs one statement.
func (s Scope) Exec(ctx context.Context, sql string, args ...any) (pgconn.CommandTag, error) {
	return execByQuery(s.Query(ctx, sql, args...))
}

// Query runs one statement. The transaction ends with the rows, and their Err reports a failed commit.
func (s Scope) Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error) {
	var b pgx.Batch
	b.Queue(sql, args...)
	results := s.SendBatch(ctx, &b)
	rows, err := results.Query()
	if err != nil {
		_ = results.Close() // it would repeat err
		return failedRows{err: err}, err
	}
	return &batchRows{Rows: rows, results: results}, nil
}

// QueryRow runs one statement, of which it reads the first row.
func (s Scope) QueryRow(ctx context.Context, sql string, args ...any) pgx.Row {
	rows, _ := s.Query(ctx, sql, args...) // the rows carry the error
	return firstRow{rows}
}

// SendBatch runs several statements, which commit together. The results must be closed.
func (s Scope) SendBatch(ctx context.Context, b *pgx.Batch) pgx.BatchResults {
	results := &batchResults{ctx: ctx}
	l := &results.own
	place, err := s.acquire(ctx, l, false)
	if err != nil {
		return failedBatch{err: err}
	}
	scoped := pgx.Batch{QueuedQueries: make([]*pgx.QueuedQuery, 0, 1+b.Len())}
	enter, args := s.entry(place)
	enter, args = l.bounded(enter, args, false)
	assumption := s.untested(ctx, place)
	if assumption != nil {
		enter, args = assumption.addTo(enter, args)
	}
	scoped.Queue(enter, args...)
	s.db.qualifyBatch(&scoped, b, place.Schema)
	l.arm()
	results.lease, results.BatchResults = l, l.conn.SendBatch(ctx, &scoped)
	if assumption != nil {
		err = assumption.read(results)
	} else {
		_, err = results.Exec()
	}
	if err != nil {
		_ = results.Close() // it would repeat err
		return failedBatch{err: err}
	}
	return results
}

// Apart reports whether the scope's tables are in another schema or database than the DB's own.
func (s Scope) Apart(ctx context.Context) (bool, error) {
	place, err := s.locate(ctx)
	return err == nil && (place.Pool != s.db.pool || place.Schema != s.db.options.Schema), err
}

// locate is the one place where a tenant's pool and schema are looked up.
func (s Scope) locate(ctx context.Context) (place Placement, err error) {
	if s.reach == productData || s.reach == centralData || s.reach == upkeep {
		if err := s.tenant.Validate(); err != nil {
			return place, err
		}
	}
	if s.reach == productData && s.db.options.Locate != nil {
		if place, err = s.db.options.Locate(ctx, s.tenant); err != nil {
			return place, err
		}
	}
	if place.Pool == nil {
		place.Pool = s.db.pool
	}
	if place.Pool == s.db.pool {
		place.node = s.db.node
	} else if place.node == nil || place.node.pool != place.Pool {
		place.node = newNode(place.Pool)
	}
	if place.ScopeKey.IsZero() {
		place.ScopeKey = s.db.options.ScopeKey
	}
	if place.Schema == "" {
		place.Schema = s.db.options.Schema
	} else if err := checkSchema(place.Schema); err != nil {
		return place, err
	}
	return place, nil
}

// entry returns the first statement of each transaction. More columns may be added to it.
func (s Scope) entry(place Placement) (sql string, args []any) {
	if r := place.node.required.Load(); r != nil {
		return *r, []any{s.setting(place)}
	}
	return setScope, []any{s.setting(place)}
}

// setting returns the value that enters the scope. It must be sent as a bind parameter,
// because other sessions of the login can read query text.
func (s Scope) setting(place Placement) string {
	switch s.reach {
	case noTenant:
		return "" // hides whatever an earlier statement left on the connection
	case everyTenant:
		return place.ScopeKey.sign(allTenants, time.Now())
	case upkeep:
		return place.ScopeKey.sign(upkeepMark+string(s.tenant), time.Now())
	default:
		return place.ScopeKey.sign(string(s.tenant), time.Now())
	}
}
