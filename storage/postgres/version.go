package postgres

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// CheckMigrated returns an error unless the database has exactly these versions of the modules.
func (db *DB) CheckMigrated(ctx context.Context, modules ...Module) error {
	_, err := db.migratedVersions(ctx, modules)
	return err
}

func (db *DB) migratedVersions(ctx context.Context, modules []Module) (versions []string, _ error) {
	for _, module := range withCore(modules) {
		_, digest, err := module.scripts()
		if err != nil {
			return nil, err
		}
		var current bool
		err = db.Unscoped().QueryRow(ctx, `SELECT EXISTS (SELECT FROM {schema}.modules WHERE name = $1 AND digest = $2)`,
			module.Name, digest).Scan(&current)
		if pg, ok := errors.AsType[*pgconn.PgError](err); err != nil && (!ok || pg.Code != "42P01" && pg.Code != "3F000") {
			return nil, err
		}
		if !current {
			return nil, fmt.Errorf("postgres: the database is not migrated to this version (module %s)", module.Name)
		}
		versions = append(versions, version(module.Name, digest))
	}
	return versions, nil
}

// RequireMigrated is [DB.CheckMigrated] for a program that goes on to serve. While the database has another
// version of one of these modules, every later transaction of the DB fails with [ErrUnavailable] before its
// first statement. That costs no round trip. Modules that are not named here may come and change.
func (db *DB) RequireMigrated(ctx context.Context, modules ...Module) error {
	versions, err := db.migratedVersions(ctx, modules)
	if err != nil {
		return err
	}
	// The versions stand in the statement's text, so PostgreSQL compares them once, when it plans.
	db.node.required.Store(new(setScope + qualify(`, {schema}.require_versions('`+arrayOf(versions)+`')`, db.options.Schema)))
	return nil
}

// version and require_versions are how a running program meets a later one's migration, so neither may change.
func version(module, digest string) string {
	sum := sha256.Sum256([]byte(module + " " + digest))
	return strconv.FormatUint(binary.BigEndian.Uint64(sum[:])>>1, 10)
}

func arrayOf(versions []string) string { return "{" + strings.Join(versions, ",") + "}" }

// The versions stand in the function's text, so that PostgreSQL inlines them and reads no table.
const requireVersions = `CREATE OR REPLACE FUNCTION {schema}.require_versions(wanted bigint[]) RETURNS boolean LANGUAGE sql
RETURN CASE WHEN wanted <@ '%s' THEN true ELSE {schema}.refuse('unavailable', 'database_unavailable',
	'the database was migrated to another version; this server must be replaced by one of that version') IS NULL END`

func (m *migrator) publishVersions(ctx context.Context) error {
	rows, _ := m.tx.Query(ctx, m.expand(`SELECT name, digest FROM {schema}.modules ORDER BY name`))
	versions, err := pgx.CollectRows(rows, func(row pgx.CollectableRow) (string, error) {
		var name, digest string
		err := row.Scan(&name, &digest)
		return version(name, digest), err
	})
	if err != nil {
		return err
	}
	return m.exec(ctx, fmt.Sprintf(requireVersions, arrayOf(versions)))
}
