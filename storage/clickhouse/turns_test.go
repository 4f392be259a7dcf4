package clickhouse_test

import (
	"context"
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	ch "github.com/ClickHouse/clickhouse-go/v2"
	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"
	"gotest.tools/v3/assert"

	"github.com/tenantseal/tenantseal/internal/shared/work"
	"github.com/tenantseal/tenantseal/storage/clickhouse"
)

// stalling is a pool of ten connections, on which the statement "stall" never ends.
type stalling struct {
	driver.Conn
	taken, pings chan struct{}
	answer       answer
}

func newStalling() stalling {
	return stalling{taken: make(chan struct{}, 10), pings: make(chan struct{}, 10)}
}

func (s stalling) Stats() driver.Stats { return driver.Stats{MaxOpenConns: cap(s.taken), Idle: 3} }

func (s stalling) Ping(context.Context) error { s.pings <- struct{}{}; return nil }

func (s stalling) Exec(ctx context.Context, statement string, _ ...any) error {
	s.taken <- struct{}{}
	defer func() { <-s.taken }()
	if strings.HasSuffix(statement, "stall") {
		<-ctx.Done()
	}
	return ctx.Err()
}

// answer is what the server says when it is asked whether a statement runs.
type answer struct {
	driver.Row
	working uint8
	err     error
}

func (a answer) Scan(into ...any) error { *into[0].(*uint8) = a.working; return a.err }

func (s stalling) QueryRow(context.Context, string, ...any) driver.Row { return s.answer }

func TestLongWorkEndsSoonOnlyIfNobodyWorksOnIt(t *testing.T) {
	for a, want := range map[answer]time.Duration{
		{}: 30 * time.Second, {err: io.EOF}: 30 * time.Second, {working: 1}: time.Hour, {err: &ch.Exception{Code: 497}}: time.Hour,
	} {
		synctest.Test(t, func(t *testing.T) {
			conn, began := newStalling(), time.Now()
			conn.answer = a
			assert.ErrorIs(t, clickhouse.New(conn).Exec(work.Long(t.Context(), time.Hour), "stall"), clickhouse.ErrUnavailable)
			assert.Equal(t, time.Since(began), want)
		})
	}
}

func TestOneTenantsStatementsLeaveConnectionsToANeighbour(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		conn := newStalling()
		db := clickhouse.New(conn)
		silo, err := db.For("a").Database("silo")
		assert.NilError(t, err)
		for range 32 {
			go func() { _ = silo.Exec(work.Long(t.Context(), time.Minute), "stall") }()
		}
		synctest.Wait()
		assert.Equal(t, len(conn.taken), 5)
		assert.NilError(t, db.For("b").Ping(t.Context()))
		assert.NilError(t, db.Ping(t.Context()))
		assert.ErrorContains(t, db.For("a").Ping(t.Context()), "busy")
		assert.Equal(t, silo.Server(), db)
	})
}

func TestAMissedDeadlineHasTheIdleConnectionsTried(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		conn := newStalling()
		db := clickhouse.New(conn)
		assert.NilError(t, db.Ping(t.Context()))
		assert.ErrorIs(t, db.Exec(t.Context(), "stall"), clickhouse.ErrUnavailable)
		synctest.Wait()
		assert.Equal(t, len(conn.pings), 3)
	})
}
