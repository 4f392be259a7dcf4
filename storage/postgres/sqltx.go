package postgres

import (
	"context"
	"database/sql"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
)

// SQLTx is [Scope.Tx] for database/sql and what builds on it, such as sqlx and GORM.
// Its SQL passes through unchanged, so the search path leads to the scope's schema,
// and the whole transaction has the time of one statement.
func (s Scope) SQLTx(ctx context.Context, options *sql.TxOptions, fn func(*sql.Tx) error) error {
	place, err := s.locate(ctx)
	if err != nil {
		return err
	}
	db := stdlib.OpenDBFromPool(place.Pool)
	defer db.Close() // leaves the pool open
	var l lease
	var conn *sql.Conn
	var raw *pgx.Conn
	err = s.take(ctx, &l, place, true, func(ctx context.Context) (_ *pgx.Conn, err error) {
		if conn, err = db.Conn(ctx); err == nil {
			err = conn.Raw(func(driver any) error { raw = driver.(*stdlib.Conn).Conn(); return nil })
		}
		return raw, err
	}, func() { _ = conn.Close() })
	if err != nil {
		return err
	}
	defer l.turn.Release()
	defer conn.Close()
	defer l.vigil.end()

	var late atomic.Bool
	socket := raw.PgConn().Conn()
	deadline := time.AfterFunc(l.limit+l.timeouts.grace(), func() {
		if ctx.Err() == nil { // else database/sql may have given the connection back
			late.Store(true)
			_ = socket.SetDeadline(time.Now())
		}
	})
	defer deadline.Stop()
	err = place.node.settleBy(s.transactSQL(ctx, &l, conn, place, options, fn), func(readOnly *bool) error {
		return conn.QueryRowContext(ctx, askReadOnly).Scan(readOnly)
	})
	if err != nil && late.Load() {
		return l.silenced(ctx, err)
	}
	return err
}

func (s Scope) transactSQL(ctx context.Context, l *lease, conn *sql.Conn, place Placement, options *sql.TxOptions, fn func(*sql.Tx) error) error {
	tx, err := conn.BeginTx(ctx, options)
	if err != nil {
		return classify(err)
	}
	defer tx.Rollback() //nolint:errcheck // does nothing after Commit
	enter, args := s.entry(place)
	enter, args = l.bounded(enter, args, true)
	if err := enterSQL(ctx, tx, place, enter, args); err != nil {
		return err
	}
	if err := holding(func() error { return fn(tx) }); timedOut(err) {
		return classify(err)
	} else if err != nil {
		return err
	}
	return classify(tx.Commit())
}

// BindSQL is [Scope.Bind] for a transaction of database/sql, on any PostgreSQL driver.
func (s Scope) BindSQL(ctx context.Context, tx *sql.Tx) error {
	place, err := s.locate(ctx)
	if err != nil {
		return err
	}
	enter, args := s.entry(place)
	return enterSQL(ctx, tx, place, enter, args)
}

func enterSQL(ctx context.Context, tx *sql.Tx, place Placement, enter string, args []any) error {
	const andPath = `, pg_catalog.set_config('search_path', $%d || ', ' || pg_catalog.current_setting('search_path'), true)`
	args = append(args, qualify("{schema}", place.Schema))
	_, err := tx.ExecContext(ctx, enter+fmt.Sprintf(andPath, len(args)), args...)
	return classify(err)
}
