package postgres

import (
	"context"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/tenantseal/tenantseal/tenant"
)

const (
	readCommitted = "BEGIN ISOLATION LEVEL READ COMMITTED"
	// outsideTx is the status that PostgreSQL gives a connection with no transaction.
	outsideTx = 'I'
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
	return s.transact(ctx, readCommitted, fn)
}

// RepeatableTx is [Scope.Tx] on one snapshot. A write fails if its row has changed since.
func (s Scope) RepeatableTx(ctx context.Context, fn func(*Tx) error) error {
	return s.transact(ctx, "BEGIN ISOLATION LEVEL REPEATABLE READ", fn)
}

// Snapshot runs fn in a read-only transaction, all of whose queries see the database as of one moment.
func (s Scope) Snapshot(ctx context.Context, fn func(*Tx) error) error {
	return s.transact(ctx, "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY", fn)
}

// ReadThenWrite is [Scope.Tx] in two round trips. The first runs read, whose callbacks take the results.
// write then queues what the second runs and commits. Locks that read takes are held in between.
// Only a statement that fails stops the commit: the callbacks of write's statements come too late for that.
func (s Scope) ReadThenWrite(ctx context.Context, read *pgx.Batch, write func(*pgx.Batch)) error {
	var last pgx.Batch
	return s.transactWith(ctx, readCommitted, read, &last, func(*Tx) error {
		write(&last)
		return nil
	})
}

func (s Scope) transact(ctx context.Context, start string, fn func(*Tx) error) error {
	return s.transactWith(ctx, start, &pgx.Batch{}, &pgx.Batch{}, fn)
}

// transactWith sends first along with the transaction's start, and last, as fn leaves it, along with the commit.
func (s Scope) transactWith(ctx context.Context, start string, first, last *pgx.Batch, fn func(*Tx) error) error {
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
	s.db.qualifyBatch(&begin, first, place.Schema)
	tx := s.tx(l.conn, place)
	tx.lease = l
	l.arm()
	if err = l.classify(ctx, l.conn.SendBatch(ctx, &begin).Close()); err == nil {
		err = holding(func() error { return fn(tx) })
	}
	if err == nil {
		err = tx.commit(ctx, last)
	}
	if err != nil && l.conn.Conn().PgConn().TxStatus() != outsideTx {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), l.timeouts.grace())
		defer cancel()
		l.arm()
		_, _ = l.conn.Exec(ctx, "ROLLBACK") // the first error is the one to report
		return place.node.settle(ctx, l.conn, err)
	}
	return place.node.settle(ctx, l.conn, err)
}

func (tx *Tx) commit(ctx context.Context, last *pgx.Batch) error {
	if last.Len() > 0 {
		last.Queue("COMMIT") // which is skipped if a statement fails
		return tx.SendBatch(ctx, last).Close()
	}
	tx.lease.arm()
	tag, err := tx.conn.Exec(ctx, "COMMIT")
	if err == nil && tag.String() == "ROLLBACK" {
		return pgx.ErrTxCommitRollback
	}
	return tx.lease.classify(ctx, err)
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
