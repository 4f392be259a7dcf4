package postgres

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
	"golang.org/x/time/rate"

	"github.com/tenantseal/tenantseal/fault"
	"github.com/tenantseal/tenantseal/internal/shared/work"
	"github.com/tenantseal/tenantseal/storage/internal/turns"
)

const (
	// remedyInterval spaces out what costs the database something: new connections, and a trial of its disk.
	remedyInterval = time.Second

	// A connection's own setting, once it is outside any transaction that asked to be read-only.
	askReadOnly = `SELECT pg_catalog.current_setting('transaction_read_only')::boolean`
)

// Both match ErrUnavailable.
var (
	errReadOnly = ErrUnavailable.Withf("the database is read-only for now; try again")
	errNoRoom   = ErrUnavailable.Withf("the database cannot write to its disk for now; try again")
)

// node is what is known of the server behind one pool.
type node struct {
	pool *pgxpool.Pool
	// required, if set, enters a scope and demands the versions of [DB.RequireMigrated].
	required   atomic.Pointer[string]
	diskFailed atomic.Bool
	turns      *turns.Queue
	// silent holds from when the server gave no answer until a connection is had again.
	silent atomic.Bool

	reconnects, replacements, diskTrials *rate.Limiter
}

func newNode(pool *pgxpool.Pool) *node {
	every := rate.Every(remedyInterval)
	return &node{
		pool: pool, turns: turns.New(turns.Options{Connections: int(pool.Stat().MaxConns()), Nested: nested}),
		reconnects: rate.NewLimiter(every, 1), replacements: rate.NewLimiter(every, 1), diskTrials: rate.NewLimiter(every, 1),
	}
}

// leave gives up the connections to a read-only server. New ones go wherever the address leads by now.
func (n *node) leave() *fault.Error {
	if n.reconnects.Allow() {
		n.pool.Reset()
	}
	return errReadOnly
}

// settle learns from the error that ended a transaction on conn. A write in a transaction that
// asked to be read-only fails as one on a read-only server does, so the server is asked which it was.
func (n *node) settle(ctx context.Context, conn *pgxpool.Conn, err error) error {
	return n.settleBy(err, func(readOnly *bool) error {
		return conn.QueryRow(ctx, askReadOnly, pgx.QueryExecModeExec).Scan(readOnly)
	})
}

func (n *node) settleBy(err error, ask func(readOnly *bool) error) error {
	switch {
	case err == nil:
	case diskFailed(err):
		n.diskFailed.Store(true)
	case writeRefused(err) && !errors.Is(err, ErrUnavailable):
		var readOnly bool
		if ask(&readOnly) != nil || readOnly {
			return n.leave().Wrap(err)
		}
	}
	return err
}

func writeRefused(err error) bool {
	pg, ok := errors.AsType[*pgconn.PgError](err)
	return ok && pg.Code == readOnlyState
}

func diskFailed(err error) bool {
	pg, ok := errors.AsType[*pgconn.PgError](err)
	return ok && (pg.Code == diskFullState || pg.Code == ioErrorState)
}

// CheckWritable returns an error that matches [ErrUnavailable] while writes would fail: the server is down or
// read-only, its disk is full, or it has been migrated past [DB.RequireMigrated]. It suits a readiness probe.
//
// A full disk is known from a write that failed. From then on the check tries the disk, until there is room.
func (db *DB) CheckWritable(ctx context.Context) error {
	ctx = work.As(ctx, work.Vital)
	var readOnly bool
	if err := db.Unscoped().QueryRow(ctx, askReadOnly).Scan(&readOnly); err != nil {
		return err
	}
	if readOnly {
		return db.node.leave()
	}
	return db.checkDisk(ctx)
}

func (db *DB) checkDisk(ctx context.Context) error {
	n := db.node
	if !n.diskFailed.Load() {
		return nil
	}
	if !n.diskTrials.Allow() {
		return errNoRoom
	}
	_, err := db.Unscoped().Exec(ctx, `SELECT {schema}.try_disk()`)
	n.diskFailed.Store(err != nil)
	return err
}
