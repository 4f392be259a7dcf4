package clickhouse_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"
	"gotest.tools/v3/assert"

	"github.com/tenantseal/tenantseal/internal/shared/work"
	"github.com/tenantseal/tenantseal/storage/clickhouse"
)

// stalling is a pool of ten connections, on which the statement "stall" never ends.
type stalling struct {
	driver.Conn
	taken, pings chan struct{}
}

func newStalling() stalling {
	return stalling{taken: make(chan struct{}, 10), pings: make(chan struct{}, 10)}
}

func (s stalling) Stats() driver.Stats { return driver.Stats{MaxOpenConns: cap(s.taken), Idle: 3} }

func (s stalling) Ping(context.Context) error { s.pings <- struct{}{}; return nil }

func (s stalling) Exec(ctx context.Context, statement string, _ ...any) error {
	s.taken <- struct{}{}
	defer func() { <-s.taken }()
	if statement == "stall" {
		<-ctx.Done()
	}
	return ctx.Err()
}

func TestOneTenantsStatementsLeaveConnectionsToANeighbour(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		conn := newStalling()
		db := clickhouse.New(conn)
		silo, err := db.For("a").Database("silo")
		assert.NilError(t, err)
		for range 32 {
			go func() { _ = silo.Exec(work.Long(t.Context(), time.Hour), "stall") }()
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
