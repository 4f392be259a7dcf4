package postgres

import (
	"context"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/tenantseal/tenantseal/tenant"
)

// Tx is a transaction in a scope. Stores join it, as in auditpg.In(tx).
type Tx struct {
	db     *DB
	conn   Querier
	tenant tenant.ID
	schema string
	remote bool
	// lease is nil in a transaction that the caller began.
	lease *lease
}

func (s Scope) tx(conn Querier, place Placement) *Tx {
	return &Tx{db: s.db, conn: conn, tenant: s.tenant, schema: place.Schema, remote: place.Pool != s.db.pool}
}

// Tx runs fn in a READ COMMITTED transaction, which commits if fn returns nil.
func (s Scope) Tx(ctx context.Context, fn func(*Tx) error) error {
	return s.transact(ctx, "BEGIN ISOLATION LEVEL READ COMMITTED", fn)
}

// RepeatableTx is [Scope.Tx] on one snapshot. A write fails if its row has changed since.
func (s Scope) RepeatableTx(ctx context.Context, fn func(*Tx) error) error {
	return s.transact(ctx, "BEGIN ISOLATION LEVEL REPEATABLE READ", fn)
}

// Snapshot runs fn in a read-only transaction, all of whose queries see the database as of one moment.
func (s Scope) Snapshot(ctx context.Context, fn func(*Tx) error) error {
	return s.transact(ctx, "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY", fn)
}

func (s Scope) transact(ctx context.Context, start string, fn func(*Tx) error) error {
	l := new(lease)
	place, err := s.acquire(ctx, l, true)
	if err != nil {
		return err
	}
	defer l.release()
	var begin pgx.Batch
	begin.Queue(start)
	enter, args := s.entry(place)
	enter, args = l.bounded(enter, args, true)
	begin.Queue(enter, args...)
	l.arm()
	if err := l.conn.SendBatch(ctx, &begin).Close(); err != nil {
		return l.classify(ctx, err)
	}
	tx := s.tx(l.conn, place)
	tx.lease = l
	if err := holding(func() error { return fn(tx) }); err != nil {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), l.timeouts.grace())
		defer cancel()
		l.arm()
		_, _ = l.conn.Exec(ctx, "ROLLBACK") // fn's error is the one to report
		return place.node.settle(ctx, l.conn, err)
	}
	l.arm()
	tag, err := l.conn.Exec(ctx, "COMMIT")
	if err == nil && tag.String() == "ROLLBACK" {
		return pgx.ErrTxCommitRollback
	}
	return place.node.settle(ctx, l.conn, l.classify(ctx, err))
}

// Bind puts a transaction that the caller began, and will end, into the scope. Its deadlines are the caller's too.
func (s Scope) Bind(ctx context.Context, tx pgx.Tx) (*Tx, error) {
	place, err := s.locate(ctx)
	if err != nil {
		return nil, err
	}
	enter, args := s.entry(place)
	if _, err := tx.Exec(ctx, enter, args...); err != nil {
		return nil, classify(err)
	}
	return s.tx(tx, place), nil
}

// Tenant returns the scope's tenant, or "" if it has no single one.
func (tx *Tx) Tenant() tenant.ID { return tx.tenant }

// Exec runs one statement.
func (tx *Tx) Exec(ctx context.Context, sql string, args ...any) (pgconn.CommandTag, error) {
	return execByQuery(tx.Query(ctx, sql, args...))
}

// Query runs one statement.
func (tx *Tx) Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error) {
	tx.lease.arm()
	rows, err := tx.conn.Query(ctx, tx.db.qualifyIn(sql, tx.schema), args...)
	return classified(rows, err, &batchResults{lease: tx.lease, ctx: ctx})
}

// QueryRow runs one statement, of which it reads the first row.
func (tx *Tx) QueryRow(ctx context.Context, sql string, args ...any) pgx.Row {
	rows, _ := tx.Query(ctx, sql, args...) // the rows carry the error
	return firstRow{rows}
}

// SendBatch runs several statements in one round trip. The results must be closed.
func (tx *Tx) SendBatch(ctx context.Context, b *pgx.Batch) pgx.BatchResults {
	var qualified pgx.Batch
	tx.db.qualifyBatch(&qualified, b, tx.schema)
	tx.lease.arm()
	return &batchResults{BatchResults: tx.conn.SendBatch(ctx, &qualified), lease: tx.lease, ctx: ctx}
}

// Qualify returns sql with {schema} written out, for text that is stored and run later.
func (tx *Tx) Qualify(sql string) string { return tx.db.qualifyIn(sql, tx.schema) }
