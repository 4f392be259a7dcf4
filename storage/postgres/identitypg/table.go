package identitypg

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/tenantseal/tenantseal/identity/identitystore"
	"github.com/tenantseal/tenantseal/storage/postgres"
)

// layout says how records of one type lie in their table.
type layout[T identitystore.Record] struct {
	name    string
	columns []string
	// fields returns pointers to a record's fields, in the order of columns, to scan into and to write from.
	fields func(*T) []any
	// keys gives each key's column. One that is not among columns is written from Record.Key.
	keys []keyColumn
	// words is the table of the records' words, if they are searched.
	words string
	// sifted is the SQL of the fields that a filter can compare. None is null.
	sifted map[identitystore.Field]string
	// size, for records that can be large, is as for [postgres.WithinPage].
	size string
}

type keyColumn struct {
	key    identitystore.Index
	column string
}

func (l *layout[T]) in(s scoped) identitystore.Table[T] { return table[T]{l, s} }

func (l *layout[T]) selectList(alias string) string {
	return alias + "." + strings.Join(l.columns, ", "+alias+".")
}

type table[T identitystore.Record] struct {
	*layout[T]
	scoped
}

// from returns the FROM and WHERE clauses for a key's value, and their arguments.
func (t table[T]) from(by identitystore.Index, value string) (string, []any, error) {
	sql := ` FROM {schema}.` + t.name + ` r WHERE tenant_id = $1`
	switch i := slices.IndexFunc(t.keys, func(k keyColumn) bool { return k.key == by }); {
	case by == "":
		return sql, []any{t.tenant}, nil
	case by == identitystore.ByID:
		return sql + ` AND id = $2`, []any{t.tenant, value}, nil
	case i >= 0:
		return sql + ` AND ` + t.keys[i].column + ` = $2`, []any{t.tenant, value}, nil
	}
	return "", nil, fmt.Errorf("identitypg: %s has no key %q", t.name, by)
}

func (t table[T]) Find(ctx context.Context, q identitystore.Query) ([]T, error) {
	sql, args, err := t.from(q.By, q.Value)
	if err != nil {
		return nil, err
	}
	bind := func(clause string, value any) {
		args = append(args, value)
		sql += clause + " $" + strconv.Itoa(len(args))
	}
	if q.After != "" {
		bind(` AND id >`, q.After)
	}
	sql += ` ORDER BY id`
	switch {
	case q.Limit == 1:
		sql += ` LIMIT 1` // as a parameter it would make PostgreSQL plan every look-up anew
	case q.Limit > 1:
		bind(` LIMIT`, q.Limit)
	}
	if q.Offset > 0 {
		bind(` OFFSET`, q.Offset)
	}
	if q.OnePage && t.size != "" {
		return t.query(ctx, postgres.WithinPage(t.selectList("r"), `SELECT r.*`+sql, t.size, "id"), args...)
	}
	return t.collect(ctx, sql, args...)
}

// FindEach implements [identitystore.BatchFinder]. The LIMIT keeps it to one look-up by key for each id, whatever the statistics say.
func (t table[T]) FindEach(ctx context.Context, ids []string) ([]T, error) {
	return t.collect(ctx, ` FROM unnest($2::text[]) WITH ORDINALITY wanted (id, place),
		LATERAL (SELECT * FROM {schema}.`+t.name+` WHERE tenant_id = $1 AND id = wanted.id LIMIT 1) r ORDER BY wanted.place`, t.tenant, ids)
}

func (t table[T]) collect(ctx context.Context, from string, args ...any) ([]T, error) {
	return t.query(ctx, `SELECT `+t.selectList("r")+from, args...)
}

func (t table[T]) query(ctx context.Context, sql string, args ...any) ([]T, error) {
	rows, _ := t.Query(ctx, sql, args...)
	return pgx.CollectRows(rows, func(row pgx.CollectableRow) (record T, err error) {
		err = row.Scan(t.fields(&record)...)
		return record, err
	})
}

func (t table[T]) Count(ctx context.Context, q identitystore.Query) (n int, _ error) {
	sql, args, err := t.from(q.By, q.Value)
	if err != nil {
		return 0, err
	}
	err = t.QueryRow(ctx, `SELECT count(*)`+sql, args...).Scan(&n)
	return n, err
}

func (t table[T]) Put(ctx context.Context, record T) error {
	columns, args := slices.Clone(t.columns), append([]any{t.tenant}, t.fields(&record)...)
	for _, k := range t.keys {
		if !slices.Contains(columns, k.column) {
			columns, args = append(columns, k.column), append(args, optional(record.Key(k.key)))
		}
	}
	values := "$1"
	for i := range columns {
		values += ", $" + strconv.Itoa(i+2)
	}
	rest := columns[1:] // all but id
	_, err := t.Exec(ctx, fmt.Sprintf(`INSERT INTO {schema}.%s (tenant_id, %s) VALUES (%s)
		ON CONFLICT (tenant_id, id) DO UPDATE SET (%s) = ROW(excluded.%s)`,
		t.name, strings.Join(columns, ", "), values, strings.Join(rest, ", "), strings.Join(rest, ", excluded.")), args...)
	return err
}

func (t table[T]) Delete(ctx context.Context, by identitystore.Index, value string) error {
	if by == "" {
		return fmt.Errorf("identitypg: deleting from %s needs a key", t.name)
	}
	sql, args, err := t.from(by, value)
	if err == nil {
		_, err = t.Exec(ctx, `DELETE`+sql, args...)
	}
	return err
}
