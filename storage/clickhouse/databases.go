package clickhouse

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"

	ch "github.com/ClickHouse/clickhouse-go/v2"
)

const tooLargeToDrop = 359 // TABLE_SIZE_EXCEEDS_MAX_DROP_SIZE_LIMIT

var plainName = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_]{0,200}$`)

// Database returns another database on the same connection, such as one tenant's own. It does no I/O.
// SQL reaches it only by writing its tables as {database}.name, which in the connection's own DB is plain name.
func (db *DB) Database(name string) (*DB, error) {
	if !plainName.MatchString(name) {
		return nil, fmt.Errorf("clickhouse: the database name %q must be letters, digits and underscores", name)
	}
	return &DB{pool: db.pool, name: name, tenant: db.tenant}, nil
}

func (db *DB) qualify(sql string) string {
	if db.name == "" {
		return strings.ReplaceAll(sql, "{database}.", "")
	}
	return strings.ReplaceAll(sql, "{database}", db.name)
}

// Create makes a DB that [DB.Database] returned, unless it exists. Beside a Replicated database it
// refuses: a plain one would be on a single server, and lose whatever is sent to the others.
func (db *DB) Create(ctx context.Context) error {
	ctx, end, err := db.begin(ctx, statementTimeout)
	if err != nil {
		return err
	}
	defer end()
	var exists, replicated uint64
	err = db.conn.QueryRow(ctx, `SELECT countIf(name = ?), countIf(name = currentDatabase() AND engine = 'Replicated') FROM system.databases`, db.name).
		Scan(&exists, &replicated)
	if err != nil || exists > 0 {
		return classify(err)
	}
	if replicated > 0 {
		return fmt.Errorf("clickhouse: cannot create the database %s on a replicated server", db.name)
	}
	return classify(db.conn.Exec(ctx, db.qualify(`CREATE DATABASE IF NOT EXISTS {database}`)))
}

// Drop removes a DB that [DB.Database] returned, if it exists, and returns once its files are gone.
// It lifts max_table_size_to_drop, which guards against a slip of the hand and would stop an erasure for good.
func (db *DB) Drop(ctx context.Context) error {
	const drop = `DROP DATABASE IF EXISTS {database} SYNC`
	err := db.Exec(ctx, drop)
	// Only then, as an older server or a constrained login refuses the setting itself.
	if refusal, ok := errors.AsType[*ch.Exception](err); ok && refusal.Code == tooLargeToDrop {
		return db.Exec(ch.Context(ctx, ch.WithSettings(ch.Settings{"max_table_size_to_drop": 0})), drop)
	}
	return err
}

// Count returns the rows in each table of a DB that [DB.Database] returned. One that does not exist has none.
func (db *DB) Count(ctx context.Context) (map[string]int64, error) {
	counts := map[string]int64{}
	var table string
	var rows int64
	err := db.Select(ctx, `SELECT name, toInt64(ifNull(total_rows, 0)) FROM system.tables WHERE database = ?`,
		[]any{db.name}, []any{&table, &rows}, func() { counts[table] = rows })
	return counts, err
}
