package postgres

import (
	"cmp"
	"context"
	"errors"
	"os"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/tenantseal/tenantseal/internal/shared/work"
	"github.com/tenantseal/tenantseal/storage/internal/turns"
)

// cancelTime is how long a connection that was given up may take to have its statement cancelled.
const cancelTime = time.Second

// lease is one call's hold on a connection. Every call of a scope has one, so this is where connections are shared and deadlines set.
type lease struct {
	db       *DB
	node     *node
	timeouts timeouts
	turn     turns.Turn
	// limit is each statement's time.
	limit time.Duration
	// conn is nil if database/sql has the connection.
	conn  *pgxpool.Conn
	vigil *vigil
}

// acquire fills l in. It must then be released.
func (s Scope) acquire(ctx context.Context, l *lease, tx bool) (Placement, error) {
	place, err := s.locate(ctx)
	if err != nil {
		return place, err
	}
	return place, s.take(ctx, l, place, tx, func(ctx context.Context) (_ *pgx.Conn, err error) {
		if l.conn, err = place.Pool.Acquire(ctx); err != nil {
			return nil, err
		}
		return l.conn.Conn(), nil
	}, func() { l.conn.Release() })
}

// take waits for a turn, a connection from get, and the gate. It holds neither while it waits at the gate, which needs them itself.
func (s Scope) take(ctx context.Context, l *lease, place Placement, tx bool, get func(context.Context) (*pgx.Conn, error), putBack func()) error {
	l.db, l.node, l.timeouts = s.db, place.node, timeouts{s.db.options.StatementTimeout}
	call := turns.Call{Tenant: string(s.tenant), Tx: tx, Request: work.RequestOf(ctx)}
	call.Class, call.Sender = work.ClassOf(ctx)
	limit := cmp.Or(work.StatementLimit(ctx), l.timeouts.usual)
	call.Long = limit > l.timeouts.usual
	began, patience := time.Now(), l.timeouts.usual
	switch late, silent := work.IsLate(ctx), l.node.silent.Load(); {
	case late && silent:
		return ErrUnavailable.Wrap(errNoConnection)
	case late:
		patience, limit = l.timeouts.brief(), l.timeouts.brief()
	case silent:
		patience = l.timeouts.brief()
	}
	until := began.Add(patience)
	for {
		var err error
		if l.turn, err = l.node.turns.Take(ctx, call, time.Until(until)); errors.Is(err, turns.ErrFull) || errors.Is(err, turns.ErrTimeout) {
			work.SetLate(ctx)
			return errBusy.Wrap(err)
		} else if err != nil {
			return classify(err)
		}
		conn, err := l.connect(ctx, time.Until(until), get)
		if err != nil {
			l.turn.Release()
			return classify(err)
		}
		wait := s.db.waitFor(ctx, place.Pool, conn)
		if wait == nil {
			l.limit = l.timeouts.left(limit, time.Since(began))
			l.vigil = keepVigil(place.Pool, conn, l.timeouts, limit)
			return nil
		}
		putBack()
		l.turn.Release()
		if err := wait(began.Add(l.timeouts.usual)); err != nil {
			return classify(err)
		}
	}
}

// connect does not let the pool try its idle connections one after another. If one is slow to answer, all are replaced.
func (l *lease) connect(ctx context.Context, patience time.Duration, get func(context.Context) (*pgx.Conn, error)) (*pgx.Conn, error) {
	try := func(patience time.Duration) (_ *pgx.Conn, late bool, _ error) {
		bounded, cancel := context.WithTimeout(ctx, patience)
		defer cancel()
		conn, err := get(bounded)
		if err == nil && l.node.silent.Load() {
			l.node.silent.Store(false)
		}
		return conn, err != nil && bounded.Err() != nil && ctx.Err() == nil, err
	}
	conn, late, err := try(l.timeouts.brief())
	if !late {
		return conn, err
	}
	if l.node.pool.Stat().IdleConns() > 0 {
		l.replaceAll(ctx)
	}
	if patience -= l.timeouts.brief(); patience > 0 && !l.node.silent.Load() {
		if conn, late, err = try(patience); err == nil || ctx.Err() != nil {
			return conn, err
		}
	}
	if late || errors.Is(err, context.DeadlineExceeded) {
		l.node.silent.Store(true)
		work.SetLate(ctx)
		return nil, ErrUnavailable.Wrap(errNoConnection)
	}
	return nil, err
}

// replaceAll gives up the pool's connections, as what silenced one has most likely silenced all. Those in use end their work first.
func (l *lease) replaceAll(ctx context.Context) {
	if l.node.replacements.Allow() {
		l.db.options.Logger.WarnContext(ctx, "a database connection did not answer in time, so the pool's connections are replaced")
		l.node.pool.Reset()
	}
}

// arm sets our side of the deadline, for the next round trip. It costs less than a context would.
func (l *lease) arm() {
	if l != nil {
		_ = l.conn.Conn().PgConn().Conn().SetDeadline(time.Now().Add(l.limit + l.timeouts.grace())) // a closed connection fails by itself
	}
}

// classify also learns from a round trip that met our deadline. l is nil for a transaction that the caller began.
func (l *lease) classify(ctx context.Context, err error) error {
	if l == nil || err == nil || ctx.Err() != nil || !errors.Is(err, os.ErrDeadlineExceeded) || errors.Is(err, ErrUnavailable) {
		return classify(err)
	}
	return l.silenced(ctx, err)
}

func (l *lease) silenced(ctx context.Context, err error) error {
	l.node.silent.Store(true)
	work.SetLate(ctx)
	l.replaceAll(ctx)
	return errSilent.Wrap(err)
}

func (l *lease) release() {
	l.vigil.end()
	conn, turn := l.conn, l.turn
	pg := conn.Conn().PgConn()
	if !pg.IsClosed() {
		_ = pg.Conn().SetDeadline(time.Time{}) // others may use the pool
		conn.Release()                         // the pool drops a connection that is still in a transaction
		turn.Release()
		return
	}
	// Its statement may still run, so the turn lasts until that is cancelled. But pgx would keep its place in the pool for 15 seconds.
	patience := min(cancelTime, l.timeouts.brief())
	go func() {
		defer turn.Release()
		select {
		case <-pg.CleanupDone():
			conn.Release()
		case <-time.After(patience):
			conn.Hijack() // pgx is closing it already
		}
	}()
}

// Waits counts a DB's calls that found no connection free for them.
type Waits struct {
	// Now is how many are waiting. Calls is how many have waited, for Time in all, and Refused how many got no connection.
	Now            int
	Calls, Refused int64
	Time           time.Duration
}

// Waits returns the counts for the DB's own pool. They suit metrics.
func (db *DB) Waits() Waits {
	ours, pool := db.node.turns.Stats(), db.pool.Stat()
	return Waits{Now: ours.Waiting, Calls: ours.Waits + pool.EmptyAcquireCount(), Refused: ours.Refusals, Time: ours.Waited + pool.EmptyAcquireWaitTime()}
}

// Connections returns the size of the DB's own pool.
func (db *DB) Connections() int { return int(db.pool.Stat().MaxConns()) }
