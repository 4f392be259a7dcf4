package clickhouse

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"

	"github.com/tenantseal/tenantseal/internal/shared/work"
	"github.com/tenantseal/tenantseal/storage/internal/turns"
	"github.com/tenantseal/tenantseal/tenant"
)

const (
	statementTimeout = 10 * time.Second
	migrationTimeout = time.Hour
	pingTimeout      = time.Second
)

var errBusy = ErrUnavailable.Withf("the history store is busy; try again").After(time.Second)

// pool is what all DBs on one connection share.
type pool struct {
	conn    driver.Conn
	turns   *turns.Queue
	root    *DB
	weeding atomic.Bool
}

// For returns the same database, for statements that count against a tenant's share of the connections.
// It does not limit what they see. Statements that name no tenant have one share between them.
func (db *DB) For(id tenant.ID) *DB { return &DB{pool: db.pool, name: db.name, tenant: id} }

// Server returns the DB, from [New], that this one was made from.
func (db *DB) Server() *DB { return db.root }

// begin waits for a turn, and gives a statement its deadline, which the driver passes on as max_execution_time.
// usual is the time of work that is not marked as long. Call end once the statement is over.
func (db *DB) begin(parent context.Context, usual time.Duration) (_ context.Context, end func(), _ error) {
	limit := cmp.Or(work.StatementLimit(parent), usual)
	ctx, cancel := context.WithTimeout(parent, limit)
	call := turns.Call{Tenant: string(db.tenant), Long: limit > statementTimeout}
	call.Class, call.Sender = work.ClassOf(ctx)
	turn, err := db.turns.Take(parent, call, min(limit, statementTimeout))
	if err != nil {
		if cancel(); parent.Err() == nil {
			return nil, nil, errBusy.Wrap(err)
		}
		return nil, nil, classify(err)
	}
	deadline, _ := ctx.Deadline()
	return ctx, func() {
		cancel()
		turn.Release()
		if !time.Now().Before(deadline) {
			go db.weed()
		}
	}, nil
}

// weed has the driver drop the idle connections that do not answer, as what silenced one has most likely silenced all.
func (p *pool) weed() {
	if !p.weeding.CompareAndSwap(false, true) {
		return
	}
	defer p.weeding.Store(false)
	ctx, cancel := context.WithTimeout(context.Background(), pingTimeout)
	defer cancel()
	var pings sync.WaitGroup
	for range p.conn.Stats().Idle {
		pings.Go(func() { _ = p.conn.Ping(ctx) })
	}
	pings.Wait()
}
