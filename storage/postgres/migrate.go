package postgres

import (
	"context"
	"crypto/sha256"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/tenantseal/tenantseal/internal/shared/savedtext"
	"github.com/tenantseal/tenantseal/storage/postgres/internal/credential"
)

//go:embed sql
var coreFiles embed.FS

// Module is the SQL of one feature. Its .sql files run in the order of their names, in three groups:
//
//   - A name that starts with a digit, such as 001_tables.sql, runs once. Never change a released one.
//   - Other names, such as functions.sql, run again whenever the module changes, so must be repeatable.
//     To change a function's parameters, drop the old one in a numbered file, or an upgrade keeps both.
//   - A name that starts with "wall" is repeatable too, but runs only where [DB.InstallWall] has.
//     It grants to {tenant} and {provider}, the two logins, and calls {schema}.isolate on tenant tables.
//
// No login may call a function in the schema until it is granted. Behind a wall, a table admits only the
// roles that these files name, whatever default privileges or pg_read_all_data would give.
type Module struct {
	Name  string
	Files fs.FS
}

type script struct{ name, sql string }

func (s script) once() bool { return s.name[0] >= '0' && s.name[0] <= '9' }
func (s script) wall() bool { return strings.HasPrefix(s.name, "wall") }

// scripts returns the module's files in the order that they run, and a digest of them all.
func (m Module) scripts() (all []script, digest string, err error) {
	err = fs.WalkDir(m.Files, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || path.Ext(name) != ".sql" {
			return err
		}
		text, err := fs.ReadFile(m.Files, name)
		if err != nil {
			return err
		}
		if text, err = savedtext.Decode(text); err != nil {
			return fmt.Errorf("%s %w", name, err)
		}
		all = append(all, script{path.Base(name), strings.ReplaceAll(string(text), "\r\n", "\n")})
		return nil
	})
	if err == nil && len(all) == 0 {
		err = errors.New("it has no .sql files")
	}
	if err != nil {
		return nil, "", fmt.Errorf("postgres: module %s: %w", m.Name, err)
	}
	slices.SortFunc(all, func(a, b script) int {
		return strings.Compare(fmt.Sprint(!a.once(), a.wall(), a.name), fmt.Sprint(!b.once(), b.wall(), b.name))
	})
	return all, digestOf(all), nil
}

// digestOf hashes scripts as %q prints them, one at a time, which spares a server's start some megabytes.
func digestOf(all []script) string {
	sum, text := sha256.New(), []byte("[")
	for _, s := range all {
		text = strconv.AppendQuote(append(text, '{'), s.name)
		text = strconv.AppendQuote(append(text, ' '), s.sql)
		sum.Write(append(text, '}'))
		text = append(text[:0], ' ')
	}
	sum.Write([]byte("]"))
	return fmt.Sprintf("%x", sum.Sum(nil))
}

// Script is one file of a module, with its placeholders still in it.
type Script struct {
	Name, SQL string
	// Once says that it is not repeatable.
	Once bool
}

// Scripts returns the module's files in the order that they run.
func (m Module) Scripts() ([]Script, error) {
	scripts, _, err := m.scripts()
	all := make([]Script, len(scripts))
	for i, s := range scripts {
		all[i] = Script{s.name, s.sql, s.once()}
	}
	return all, err
}

func withCore(modules []Module) []Module {
	return append([]Module{{Name: "core", Files: coreFiles}, {Name: "credentials", Files: credential.Files}}, modules...)
}

// Migrate brings the modules up to date, in the order given and in one transaction.
// The DB's login must own the schema, or be able to create it. Concurrent calls take turns.
func (db *DB) Migrate(ctx context.Context, modules ...Module) error {
	modules = withCore(modules)
	return db.alter(ctx, false, modules, func(m *migrator) error { return m.run(ctx, modules) })
}

// migrator is a transaction that has the schema to itself.
type migrator struct {
	tx     pgx.Tx
	schema string
	roles  roles // zero where there is no wall
}

const bookkeeping = `
CREATE TABLE IF NOT EXISTS {schema}.modules (name text PRIMARY KEY, digest text NOT NULL, applied text[] NOT NULL);
CREATE TABLE IF NOT EXISTS {schema}.wall (
	only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
	tenant_login text NOT NULL, provider_login text NOT NULL, reader_role text NOT NULL,
	scope_key bytea, inner_pad bytea, outer_pad bytea, password_salt bytea, password_check bytea)`

func (db *DB) alter(ctx context.Context, wall bool, modules []Module, fn func(*migrator) error) error {
	// A migration holds locks that stop every server, so they must not outlast a client that has vanished.
	begin := `BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL idle_in_transaction_session_timeout = '2min'`
	ctx, cancel := context.WithTimeout(ctx, OwnerStatementTimeout)
	defer cancel()
	conn, err := db.pool.Acquire(ctx)
	if err != nil {
		return classify(err)
	}
	defer conn.Release()
	if v := keepVigil(db.pool, conn.Conn(), timeouts{db.options.StatementTimeout}, OwnerStatementTimeout); v != nil {
		defer v.end()
		begin += "; SELECT " + marking("'"+v.mark+"'")
	}
	return classify(pgx.BeginTxFunc(ctx, conn, pgx.TxOptions{BeginQuery: begin}, func(tx pgx.Tx) error {
		m := &migrator{tx: tx, schema: db.options.Schema}
		if err := m.preflight(ctx, wall, modules); err != nil {
			return err
		}
		if err := m.open(ctx); err != nil {
			return err
		}
		if err := fn(m); err != nil {
			return err
		}
		return m.publishVersions(ctx)
	}))
}

func (m *migrator) open(ctx context.Context) error {
	if _, err := m.tx.Exec(ctx, `SELECT pg_advisory_xact_lock(hashtextextended('tenantseal migrate', 0))`); err != nil {
		return err
	}
	var exists bool
	err := m.tx.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_namespace WHERE nspname = $1)`, m.schema).Scan(&exists)
	if err != nil {
		return err
	}
	if !exists { // IF NOT EXISTS would need the right to create schemas even when there is nothing to do
		if err := m.exec(ctx, `CREATE SCHEMA {schema}`); err != nil {
			return err
		}
	}
	if err := m.exec(ctx, bookkeeping); err != nil {
		return err
	}
	err = m.tx.QueryRow(ctx, m.expand(`SELECT tenant_login, provider_login, reader_role, scope_key IS NOT NULL FROM {schema}.wall`)).
		Scan(&m.roles.tenant, &m.roles.provider, &m.roles.reader, &m.roles.signed)
	if errors.Is(err, pgx.ErrNoRows) {
		return nil
	}
	return err
}

func (m *migrator) expand(sql string) string {
	return strings.NewReplacer("{tenant}", `"`+m.roles.tenant+`"`, "{provider}", `"`+m.roles.provider+`"`,
		"{reader}", `"`+m.roles.reader+`"`).Replace(qualify(sql, m.schema))
}

// exec runs a script of any number of statements.
func (m *migrator) exec(ctx context.Context, sql string) error {
	_, err := m.tx.Exec(ctx, m.expand(sql))
	return err
}

func (m *migrator) run(ctx context.Context, modules []Module) error {
	for _, module := range modules {
		if err := m.runModule(ctx, module); err != nil {
			return err
		}
	}
	return m.closeSchema(ctx, modules)
}

// closeSchema runs even if no module has changed, as a restore applies default privileges afresh.
func (m *migrator) closeSchema(ctx context.Context, modules []Module) error {
	if m.roles.tenant == "" {
		return nil
	}
	code, err := textOf(modules)
	if err == nil {
		_, err = m.tx.Exec(ctx, m.expand(`SELECT {schema}.close_schema('{schema}', $1)`), code)
	}
	return err
}

// textOf returns all the SQL that migrating the modules can run.
func textOf(modules []Module) (string, error) {
	all := []string{bookkeeping}
	for _, module := range modules {
		scripts, _, err := module.scripts()
		if err != nil {
			return "", err
		}
		for _, s := range scripts {
			all = append(all, s.sql)
		}
	}
	return strings.Join(all, "\n;\n"), nil
}

// closeNewFunctions takes back PostgreSQL's default, by which anyone may call a new function.
// It spares functions that were in the schema before, as the schema may be the integrator's own.
const closeNewFunctions = `DO $$ DECLARE f regprocedure; BEGIN
	FOR f IN SELECT p.oid FROM pg_proc p WHERE p.pronamespace = '{schema}'::regnamespace
		AND p.oid <> ALL (current_setting('tenantseal.earlier_functions')::oid[])
	LOOP EXECUTE format('REVOKE ALL ON ROUTINE %s FROM PUBLIC', f); END LOOP; END $$`

const noteEarlierFunctions = `SELECT set_config('tenantseal.earlier_functions',
	ARRAY(SELECT oid FROM pg_proc WHERE pronamespace = '{schema}'::regnamespace)::text, true)`

func (m *migrator) runModule(ctx context.Context, module Module) error {
	scripts, digest, err := module.scripts()
	if err != nil {
		return err
	}
	var stored string
	applied := []string{}
	err = m.tx.QueryRow(ctx, m.expand(`SELECT digest, applied FROM {schema}.modules WHERE name = $1`), module.Name).Scan(&stored, &applied)
	if err != nil && !errors.Is(err, pgx.ErrNoRows) || stored == digest {
		return err
	}
	for _, name := range applied {
		if !slices.ContainsFunc(scripts, func(s script) bool { return s.name == name }) {
			return fmt.Errorf("postgres: a later version has migrated this database (module %s has %s)", module.Name, name)
		}
	}
	if err := m.exec(ctx, noteEarlierFunctions); err != nil {
		return err
	}
	for _, s := range scripts {
		if slices.Contains(applied, s.name) || s.wall() && m.roles.tenant == "" {
			continue
		}
		if err := m.exec(ctx, s.sql); err != nil {
			return fmt.Errorf("postgres: module %s, %s: %w", module.Name, s.name, err)
		}
		if s.once() {
			applied = append(applied, s.name)
		}
	}
	if err := m.exec(ctx, closeNewFunctions); err != nil {
		return err
	}
	_, err = m.tx.Exec(ctx, m.expand(`INSERT INTO {schema}.modules VALUES ($1, $2, $3)
		ON CONFLICT (name) DO UPDATE SET digest = $2, applied = $3`), module.Name, digest, applied)
	return err
}
