// Package clickhouse keeps usage history in ClickHouse, and has the few helpers that a product needs for tables of its own.
// Start with [New] and [NewUsage].
//
// ClickHouse cannot join a PostgreSQL transaction, so rows come through an outbox, and may come twice.
// Each table is therefore a ReplacingMergeTree whose key holds the row's identity, and is read with FINAL.
package clickhouse

import (
	"context"
	"errors"
	"slices"
	"strings"

	ch "github.com/ClickHouse/clickhouse-go/v2"
	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"

	"github.com/tenantseal/tenantseal/fault"
	"github.com/tenantseal/tenantseal/storage/internal/turns"
	"github.com/tenantseal/tenantseal/tenant"
)

// ErrUnavailable says that ClickHouse could not be reached, went away, or cannot serve for now. An insert may or may not have been stored.
var ErrUnavailable = fault.New(fault.Unavailable, "clickhouse_unavailable", "the history store is unavailable; try again")

// DB is one ClickHouse database. The caller owns the connection.
// A statement may take ten seconds, or what postgres.WithStatementTimeout has put in its context.
type DB struct {
	*pool
	name   string // empty for the connection's own
	tenant tenant.ID
}

// New returns the DB that conn is connected to. It does no I/O.
// The DB shares conn's pool fairly between tenants, by [DB.For], so make only one for each conn.
func New(conn driver.Conn) *DB {
	db := &DB{pool: &pool{conn: conn, turns: turns.New(turns.Options{Connections: conn.Stats().MaxOpenConns})}}
	db.root = db
	return db
}

// Ping returns nil if the server answers, and takes the login.
func (db *DB) Ping(ctx context.Context) error { return db.Exec(ctx, `SELECT 1`) }

// Migrate runs statements that can be repeated, such as CREATE TABLE IF NOT EXISTS. In them,
// {replicated} stands for "Replicated" if that is the database's own engine, and otherwise for nothing.
func (db *DB) Migrate(ctx context.Context, statements ...string) error {
	ctx, end, err := db.begin(ctx, migrationTimeout)
	if err != nil {
		return err
	}
	defer end()
	var engine, prefix string
	if err := db.conn.QueryRow(ctx, `SELECT engine FROM system.databases WHERE name = coalesce(nullIf(?, ''), currentDatabase())`, db.name).Scan(&engine); err != nil {
		return classify(err)
	}
	if engine == "Replicated" {
		prefix = engine
	}
	for _, s := range statements {
		if err := db.conn.Exec(ctx, strings.ReplaceAll(db.qualify(s), "{replicated}", prefix)); err != nil {
			return classify(err)
		}
	}
	return nil
}

// Insert returns once ClickHouse has stored the rows. into is a table with its columns, such as
// "results (tenant_id, id)", and values returns one row's values in that order.
func Insert[Row any](ctx context.Context, db *DB, into string, rows []Row, values func(Row) []any) error {
	ctx, end, err := db.begin(ctx, statementTimeout)
	if err != nil {
		return err
	}
	defer end()
	// The outbox forgets rows once this returns, so they must not wait in the server's memory.
	ctx = ch.Context(ctx, ch.WithSettings(ch.Settings{"async_insert": 0}))
	batch, err := db.conn.PrepareBatch(ctx, "INSERT INTO "+db.qualify(into))
	if err != nil {
		return classify(err)
	}
	defer batch.Close()
	for _, row := range rows {
		if err := batch.Append(values(row)...); err != nil {
			return err
		}
	}
	return classify(batch.Send())
}

// Exec runs a statement that returns no rows. Each ? in it takes an argument.
func (db *DB) Exec(ctx context.Context, statement string, args ...any) error {
	ctx, end, err := db.begin(ctx, statementTimeout)
	if err != nil {
		return err
	}
	defer end()
	ctx, v := db.keepVigil(ctx)
	return v.classify(db.conn.Exec(ctx, v.comment+db.qualify(statement), args...))
}

// Select scans each row of a query into the pointers, and then calls visit. Each ? in the query takes an argument.
// The query keeps its connection meanwhile, so visit must not wait for another statement.
func (db *DB) Select(ctx context.Context, query string, args, into []any, visit func()) error {
	ctx, end, err := db.begin(ctx, statementTimeout)
	if err != nil {
		return err
	}
	defer end()
	ctx, v := db.keepVigil(ctx)
	rows, err := db.conn.Query(ctx, v.comment+db.qualify(query), args...)
	if err != nil {
		return v.classify(err)
	}
	defer rows.Close()
	for rows.Next() {
		if err := rows.Scan(into...); err != nil {
			return err
		}
		v.visit(visit)
	}
	return v.classify(rows.Err())
}

// passingRefusals are the codes of a server that is stopping, is overloaded or has lost its cluster.
var passingRefusals = []int32{
	159, // TIMEOUT_EXCEEDED
	202, // TOO_MANY_SIMULTANEOUS_QUERIES
	209, // SOCKET_TIMEOUT
	210, // NETWORK_ERROR
	225, // NO_ZOOKEEPER
	236, // ABORTED
	241, // MEMORY_LIMIT_EXCEEDED
	242, // TABLE_IS_READ_ONLY
	243, // NOT_ENOUGH_SPACE
	252, // TOO_MANY_PARTS
	279, // ALL_CONNECTION_TRIES_FAILED
	285, // TOO_FEW_LIVE_REPLICAS
	286, // UNSATISFIED_QUORUM_FOR_PREVIOUS_WRITE
	289, // REPLICA_IS_NOT_IN_QUORUM
	319, // UNKNOWN_STATUS_OF_INSERT
	394, // QUERY_WAS_CANCELLED
	439, // CANNOT_SCHEDULE_TASK
	745, // SERVER_OVERLOADED
	999, // KEEPER_EXCEPTION
}

// classify takes every failure for an outage, unless it is a refusal that a retry would meet again.
func classify(err error) error {
	if refusal, ok := errors.AsType[*ch.Exception](err); ok && !slices.Contains(passingRefusals, refusal.Code) {
		return err
	}
	if err == nil || errors.Is(err, context.Canceled) {
		return err
	}
	return ErrUnavailable.Wrap(err)
}
