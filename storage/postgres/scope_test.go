package postgres_test

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"database/sql"
	"encoding/base64"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"testing/fstest"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"gotest.tools/v3/assert"

	"github.com/tenantseal/tenantseal/internal/testkit/pgtest"
	"github.com/tenantseal/tenantseal/internal/testkit/walltest"
	"github.com/tenantseal/tenantseal/storage/postgres"
	"github.com/tenantseal/tenantseal/tenant"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func module(files ...string) postgres.Module {
	fsys := fstest.MapFS{}
	for i := 0; i < len(files); i += 2 {
		fsys[files[i]] = &fstest.MapFile{Data: []byte(files[i+1])}
	}
	return postgres.Module{Name: "app", Files: fsys}
}

var notes = module(
	"1.sql", `CREATE TABLE {schema}.notes (tenant_id varchar(8), body text UNIQUE DEFERRABLE INITIALLY DEFERRED);
		INSERT INTO {schema}.notes VALUES ('a', 'of a'), ('b', 'of b'), ('12345678', 'of a long id')`,
	"wall.sql", `SELECT {schema}.isolate('{schema}.notes')`)

const allBodies = `SELECT coalesce(string_agg(body, ',' ORDER BY body), '') FROM {schema}.notes`

func bodies(t *testing.T, q postgres.Querier) (text string) {
	t.Helper()
	assert.NilError(t, q.QueryRow(t.Context(), allBodies).Scan(&text))
	return text
}

func TestScopeSeesAndChangesOneTenant(t *testing.T) {
	for _, o := range []postgres.WallOptions{{}, {InsecureUnsignedScopes: true}} {
		w := walltest.At(t, pgtest.OwnerURL(t), o, notes)
		assert.Equal(t, bodies(t, w.Tenant.Tenant("a")), "of a")
		for _, blind := range []postgres.Scope{w.Tenant.Unscoped(), w.Tenant.AllTenants(), w.Tenant.Tenant("123456789"), w.Tenant.Tenant("é: 'x")} {
			assert.Equal(t, bodies(t, blind), "")
		}
		for _, sql := range []string{`INSERT INTO {schema}.notes VALUES ('b', 'planted')`, `UPDATE {schema}.notes SET tenant_id = 'b'`} {
			_, err := w.Tenant.Tenant("a").Exec(t.Context(), sql)
			assert.ErrorContains(t, err, "row-level security")
		}
		deleted, err := w.Tenant.Tenant("a").Exec(t.Context(), `DELETE FROM {schema}.notes`)
		assert.NilError(t, err)
		assert.Equal(t, deleted.RowsAffected(), int64(1))
		assert.Equal(t, bodies(t, w.Owner.Unscoped()), "of a long id,of b")
		for _, id := range []tenant.ID{"", "*"} {
			_, err = w.Tenant.Central(id).Exec(t.Context(), `SELECT`)
			assert.ErrorContains(t, err, "tenant_id")
		}
	}
}

func TestInjectedSQLReachesNoOtherTenant(t *testing.T) {
	w := walltest.New(t, notes)
	a, own := w.Tenant.Tenant("a"), `current_setting('tenantseal.scope')`
	for _, forged := range []string{
		`'b'`, `'*'`, `':'`,
		`left(` + own + `, -1) || 'b'`,
		own + ` || 'b'`,
		`'9' || ` + own,
		`split_part(` + own + `, ':', 1) || ':' || repeat('0', 64) || ':b'`,
	} {
		_, err := a.Exec(t.Context(), `SELECT set_config('tenantseal.scope', `+forged+`, true), query_to_xml('SELECT * FROM tenantseal.notes', true, true, '')`)
		assert.ErrorContains(t, err, "not signed", forged)
	}
	for _, sql := range []string{`SELECT * FROM {schema}.wall`, `SELECT 1 INTO TEMP notes`, `SELECT {schema}.isolate('{schema}.notes', all_tenants => true)`} {
		_, err := a.Exec(t.Context(), sql)
		assert.ErrorContains(t, err, "permission denied", sql)
	}
	err := a.Tx(t.Context(), func(tx *postgres.Tx) error {
		_, err := tx.Exec(t.Context(), `SELECT 1; DEALLOCATE ALL`)
		return err
	})
	assert.ErrorContains(t, err, "multiple commands")

	// The other tenant's open transaction shows nothing that could be replayed.
	assert.NilError(t, w.Tenant.Tenant("b").Tx(t.Context(), func(*postgres.Tx) error {
		var seen string
		err := a.QueryRow(t.Context(), `SELECT string_agg(query, ' ') FROM pg_stat_activity WHERE usename = session_user`).Scan(&seen)
		assert.Assert(t, strings.Contains(seen, "tenantseal.scope") && !strings.Contains(seen, ":b"), seen)
		return err
	}))
}

func TestScopeFormatAndExpiry(t *testing.T) {
	w := walltest.New(t, notes)
	key, err := base64.StdEncoding.DecodeString(w.ScopeKey.Reveal())
	assert.NilError(t, err)
	enter := func(life time.Duration) error {
		expiry, mac := time.Now().Add(life).Unix(), hmac.New(sha256.New, key)
		fmt.Fprintf(mac, "%d:a", expiry)
		_, err := w.TenantPool.Exec(t.Context(), `SELECT set_config('tenantseal.scope', $1, true), tenantseal.current_tenant()`,
			fmt.Sprintf("%d:%x:a", expiry, mac.Sum(nil)))
		return err
	}
	assert.NilError(t, enter(time.Minute))
	assert.ErrorContains(t, enter(-time.Minute), "expired")
	assert.Assert(t, !strings.Contains(fmt.Sprintf("%v %+v %#v", w.ScopeKey, w.ScopeKey, w.ScopeKey), fmt.Sprint(key[0], key[1], key[2])))

	_, pool := walltest.Open(t, w.TenantURL+"&default_query_exec_mode=simple_protocol", postgres.Options{})
	_, err = postgres.New(pool, postgres.Options{ScopeKey: w.ScopeKey})
	assert.ErrorContains(t, err, "simple protocol")
}

type countingConn struct {
	net.Conn
	writes *atomic.Int64
}

func (c countingConn) Write(p []byte) (int, error) {
	c.writes.Add(1)
	return c.Conn.Write(p)
}

// countingDB has one connection, and counts its round trips.
func countingDB(t *testing.T) (*postgres.DB, *pgxpool.Pool, *atomic.Int64) {
	w := walltest.New(t, notes)
	config, err := pgxpool.ParseConfig(w.TenantURL)
	assert.NilError(t, err)
	var writes atomic.Int64
	config.MaxConns, config.ShouldPing = 1, func(context.Context, pgxpool.ShouldPingParams) bool { return false }
	config.ConnConfig.DialFunc = func(ctx context.Context, network, addr string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, network, addr)
		return countingConn{conn, &writes}, err
	}
	pool, err := pgxpool.NewWithConfig(t.Context(), config)
	assert.NilError(t, err)
	t.Cleanup(pool.Close)
	db, err := postgres.New(pool, postgres.Options{ScopeKey: w.ScopeKey})
	assert.NilError(t, err)
	return db, pool, &writes
}

func TestReadThenWriteIsOneTransactionInTwoRoundTrips(t *testing.T) {
	db, pool, writes := countingDB(t)
	add := func(first string, notes ...string) error {
		var read pgx.Batch
		var seen string
		read.Queue(first).QueryRow(func(row pgx.Row) error { return row.Scan(&seen) })
		return db.Tenant("a").ReadThenWrite(t.Context(), &read, func(write *pgx.Batch) {
			for _, note := range notes {
				write.Queue(`INSERT INTO {schema}.notes VALUES ('a', $1::text || 1 / length($2))`, seen, note)
			}
		})
	}
	assert.NilError(t, add(allBodies, "x")) // prepares the statements
	writes.Store(0)
	assert.NilError(t, add(allBodies, "x"))
	assert.Equal(t, writes.Load(), int64(2))
	assert.ErrorContains(t, add(allBodies, "x", ""), "division by zero")
	assert.ErrorContains(t, add(allBodies, "x", "x"), "duplicate key") // at the commit
	assert.ErrorContains(t, add(`SELECT (1 / count(*))::text FROM {schema}.notes WHERE false`, "x"), "division by zero")
	assert.NilError(t, add(allBodies))
	assert.Equal(t, bodies(t, db.Tenant("a")), "of a,of a,of a11,of a1")
	assert.Equal(t, pool.Stat().NewConnsCount(), int64(1), "a failure costs no connection")
}

func TestScopedQueryIsOneRoundTripAndLeavesNoScope(t *testing.T) {
	db, pool, writes := countingDB(t)
	bodies(t, db.Tenant("a")) // prepares the statements
	writes.Store(0)
	assert.Equal(t, bodies(t, db.Tenant("b")), "of b")
	assert.Equal(t, writes.Load(), int64(1))

	var left int
	assert.NilError(t, pool.QueryRow(t.Context(), `SELECT count(*) FROM tenantseal.notes`).Scan(&left))
	assert.Equal(t, left, 0)
}

func TestTransactionsCommitWholeOrReportIt(t *testing.T) {
	w, ctx := walltest.New(t, notes), t.Context()
	a, undo := w.Tenant.Tenant("a"), errors.New("undo")
	const insert = `INSERT INTO {schema}.notes VALUES ('a', $1) RETURNING body`
	assert.Equal(t, undo, a.Tx(ctx, func(tx *postgres.Tx) error {
		_, _ = tx.Exec(ctx, insert, "undone")
		return undo
	}))
	assert.ErrorIs(t, a.Tx(ctx, func(tx *postgres.Tx) error {
		_, _ = tx.Exec(ctx, insert, "lost with the swallowed error")
		_, _ = tx.Exec(ctx, `SELECT 1/0`)
		return nil
	}), pgx.ErrTxCommitRollback)
	assert.ErrorContains(t, a.QueryRow(ctx, insert, "of a").Scan(new(string)), "duplicate key") // fails only at the commit
	assert.ErrorIs(t, a.QueryRow(ctx, `SELECT WHERE false`).Scan(), pgx.ErrNoRows)

	own, err := w.TenantPool.Begin(ctx)
	assert.NilError(t, err)
	bound, err := a.Bind(ctx, own)
	assert.NilError(t, err)
	_, err = bound.Exec(ctx, insert, "pgx")
	assert.NilError(t, errors.Join(err, own.Commit(ctx)))

	assert.NilError(t, a.SQLTx(ctx, nil, func(tx *sql.Tx) error {
		_, err := tx.ExecContext(ctx, `INSERT INTO notes SELECT 'a', 'sql saw ' || count(*) FROM notes`)
		return err
	}))
	assert.Equal(t, bodies(t, a), "of a,pgx,sql saw 2")
	assert.Equal(t, w.TenantPool.Stat().AcquiredConns(), int32(0))
}

func TestLocateRoutesProductDataAndNeverFallsBack(t *testing.T) {
	silo, siloPool := walltest.Open(t, pgtest.OwnerURL(t), postgres.Options{Schema: "silo_a"})
	assert.NilError(t, silo.Migrate(t.Context(), module("1.sql", `CREATE TABLE {schema}.notes AS SELECT 'in the silo' AS body`)))

	w := walltest.New(t, notes)
	lost := errors.New("no such region")
	db, _ := walltest.Open(t, w.TenantURL, postgres.Options{ScopeKey: w.ScopeKey, Locate: func(_ context.Context, id tenant.ID) (postgres.Placement, error) {
		if id == "a" {
			return postgres.Placement{Pool: siloPool, Schema: "silo_a"}, nil
		}
		return postgres.Placement{}, lost
	}})
	assert.Equal(t, bodies(t, db.Tenant("a")), "in the silo")
	assert.Equal(t, bodies(t, db.Central("a")), "of a")
	assert.NilError(t, db.Tenant("a").SQLTx(t.Context(), nil, func(tx *sql.Tx) error {
		return tx.QueryRowContext(t.Context(), `SELECT 1 FROM notes WHERE body = 'in the silo'`).Scan(new(int))
	}))
	_, err := db.Tenant("b").Exec(t.Context(), allBodies)
	assert.ErrorIs(t, err, lost)
}
