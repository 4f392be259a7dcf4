package postgres_test

import (
	"context"
	"database/sql"
	"errors"
	"net"
	"net/url"
	"sync/atomic"
	"testing"
	"testing/fstest"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"gotest.tools/v3/assert"

	"github.com/tenantseal/tenantseal/internal/testkit/loopback"
	"github.com/tenantseal/tenantseal/internal/testkit/pgtest"
	"github.com/tenantseal/tenantseal/internal/testkit/testdaemon"
	"github.com/tenantseal/tenantseal/internal/testkit/walltest"
	"github.com/tenantseal/tenantseal/storage/postgres"
)

// watched is a login behind a proxy, on a pool from Connect. Its vigils look every 300 ms.
func watched(t *testing.T, address string, key postgres.ScopeKey) (*postgres.DB, *loopback.Proxy) {
	u, err := url.Parse(address)
	assert.NilError(t, err)
	proxy := loopback.NewProxy(t, u.Host)
	u.Host = proxy.Address
	pool, err := postgres.Connect(t.Context(), u.String())
	assert.NilError(t, err)
	t.Cleanup(func() { proxy.SetTarget(""); proxy.Cut(); pool.Close() })
	db, err := postgres.New(pool, postgres.Options{ScopeKey: key, StatementTimeout: 200 * time.Millisecond})
	assert.NilError(t, err)
	return db, proxy
}

func TestLongWorkNoticesSilenceAndFreesItsLocks(t *testing.T) {
	t.Parallel()
	const lock = `UPDATE tenantseal.notes SET body = body`
	w, ctx := walltest.New(t, notes), postgres.WithStatementTimeout(t.Context(), time.Hour)
	direct, err := url.Parse(w.TenantURL)
	assert.NilError(t, err)
	for name, newConnections := range map[string]string{"the connection": direct.Host, "the server": ""} {
		db, proxy := watched(t, w.TenantURL, w.ScopeKey)
		eventually(t, func() (early error) { // a busy machine may miss the short wait for a connection
			early = errors.New("the transaction did not begin")
			err = db.Tenant("a").Tx(ctx, func(tx *postgres.Tx) error {
				if _, early = tx.Exec(ctx, lock); early == nil {
					proxy.SetTarget(newConnections)
					proxy.Silence()
					proxy.Resume()
				}
				return early
			})
			return early
		})
		assert.ErrorContains(t, err, "did not answer in time", name)
		proxy.SetTarget(direct.Host)
		_, err = w.Tenant.Tenant("a").Exec(postgres.WithStatementTimeout(ctx, time.Minute), lock)
		assert.NilError(t, err, name)
	}
}

func TestLongWorkIsNotCutOffWhileEitherSideWorks(t *testing.T) {
	t.Parallel()
	w, ctx := walltest.New(t, notes), postgres.WithStatementTimeout(t.Context(), time.Hour)
	db, _ := watched(t, w.TenantURL, w.ScopeKey)
	var began bool
	var err error
	eventually(t, func() error {
		err = db.Tenant("a").SQLTx(ctx, nil, func(tx *sql.Tx) error {
			began = true
			time.Sleep(1500 * time.Millisecond)
			_, err := tx.ExecContext(ctx, `SELECT pg_sleep(1.5)`)
			if err == nil {
				_, err = tx.ExecContext(ctx, `SELECT set_config('application_name', 'unmarked', true), pg_sleep(1.5)`)
			}
			return err
		})
		if !began {
			return err
		}
		return nil
	})
	assert.NilError(t, err)
}

// runsOnce repeats a transaction only until it begins, as a busy machine may miss the short wait for a connection.
func runsOnce(t *testing.T, pool *pgxpool.Pool, key postgres.ScopeKey, fn func(context.Context, *postgres.Tx) error) (err error) {
	db, err := postgres.New(pool, postgres.Options{ScopeKey: key, StatementTimeout: 200 * time.Millisecond})
	assert.NilError(t, err)
	ctx, began := postgres.WithStatementTimeout(t.Context(), time.Hour), false
	eventually(t, func() error {
		if err = db.Tenant("a").Tx(ctx, func(tx *postgres.Tx) error { began = true; return fn(ctx, tx) }); began {
			return nil
		}
		return err
	})
	return err
}

func TestLongWorkIsNotCutOffBehindAPooler(t *testing.T) {
	t.Parallel()
	for name, others := range map[string]int{"with connections to spare": 0, "with none": 3} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := walltest.New(t, notes)
			address := testdaemon.Pooler(t, w.TenantURL, "")
			for range others {
				other, err := pgx.Connect(t.Context(), address)
				assert.NilError(t, err)
				defer other.Close(t.Context())
				_, err = other.Begin(t.Context())
				assert.NilError(t, err)
			}
			pool, err := postgres.Connect(t.Context(), address+"&connect_timeout=1")
			assert.NilError(t, err)
			defer pool.Close()
			assert.NilError(t, runsOnce(t, pool, w.ScopeKey, func(ctx context.Context, tx *postgres.Tx) error {
				_, err := tx.Exec(ctx, `SELECT pg_sleep(4)`)
				return err
			}))
		})
	}
}

// lateWriter returns from a write only after the answer has come, as on a busy machine.
type lateWriter struct {
	net.Conn
	late *atomic.Bool
}

func (c lateWriter) Write(p []byte) (int, error) {
	n, err := c.Conn.Write(p)
	if c.late.CompareAndSwap(true, false) {
		time.Sleep(200 * time.Millisecond)
	}
	return n, err
}

func TestABusyClientIsNotCutOffAfterASlowWrite(t *testing.T) {
	t.Parallel()
	w := walltest.New(t, notes)
	var late atomic.Bool
	pool, err := postgres.Connect(t.Context(), w.TenantURL, func(c *pgxpool.Config) {
		c.ConnConfig.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
			conn, err := new(net.Dialer).DialContext(ctx, network, address)
			return lateWriter{conn, &late}, err
		}
	})
	assert.NilError(t, err)
	defer pool.Close()
	assert.NilError(t, runsOnce(t, pool, w.ScopeKey, func(ctx context.Context, tx *postgres.Tx) error {
		late.Store(true)
		_, err := tx.Exec(ctx, `SELECT 1`, pgx.QueryExecModeExec)
		time.Sleep(2 * time.Second)
		return err
	}))
}

func TestAMigrationNoticesSilence(t *testing.T) {
	t.Parallel()
	address := pgtest.OwnerURL(t)
	db, proxy := watched(t, address, postgres.ScopeKey{})
	other, err := pgx.Connect(t.Context(), address)
	assert.NilError(t, err)
	defer other.Close(t.Context())
	_, err = other.Exec(t.Context(), `SELECT pg_advisory_lock(7)`)
	assert.NilError(t, err)
	module := postgres.Module{Name: "held", Files: fstest.MapFS{"001.sql": {Data: []byte(`SELECT pg_advisory_xact_lock(7)`)}}}
	ended := make(chan error, 1)
	go func() { ended <- db.Migrate(t.Context(), module) }()
	eventually(t, func() error {
		return other.QueryRow(t.Context(), `SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'advisory'`).Scan()
	})
	proxy.Silence()
	proxy.Resume()
	_, err = other.Exec(t.Context(), `SELECT pg_advisory_unlock(7)`)
	assert.NilError(t, err)
	assert.ErrorIs(t, <-ended, postgres.ErrUnavailable)
	assert.NilError(t, db.Migrate(t.Context(), module))
}
