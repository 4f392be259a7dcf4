package clickhouse

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/tenantseal/tenantseal/metering"
	"github.com/tenantseal/tenantseal/metering/meterstore"
	"github.com/tenantseal/tenantseal/tenant"
)

// UsageSchema returns the statements, for [DB.Migrate], that [Usage] needs.
func UsageSchema() []string { return []string{usageTable} }

// usageTable has no partitions, as ClickHouse refuses an insert that spans many, and imported history would then block the outbox.
const usageTable = `CREATE TABLE IF NOT EXISTS usage (
	tenant_id String,
	meter LowCardinality(String),
	start DateTime64(6, 'UTC') CODEC(Delta, ZSTD),
	shipment String CODEC(ZSTD),
	shipped_at DateTime64(6, 'UTC') CODEC(Delta, ZSTD),
	value Int64,
	level Int64,
	level_at Nullable(DateTime64(6, 'UTC')),
	opened_at Nullable(DateTime64(6, 'UTC'))
) ENGINE = {replicated}ReplacingMergeTree ORDER BY (tenant_id, meter, start, shipment)`

// mergedBuckets joins each bucket's parts as meterstore.Bucket.Merge does.
const mergedBuckets = `SELECT tenant_id, meter, start,
	if(newest IS NULL, toInt64(least(sum(toInt128(value)), toInt128(9223372036854775807))), max(value)),
	argMax(level, (assumeNotNull(level_at), shipped_at)), max(level_at) AS newest, max(opened_at)
FROM usage FINAL `

// Usage is a metering.Store whose history is in ClickHouse. Writes, closings, adjustments and quotas stay with the
// store that it wraps, so they go on while ClickHouse is down. Each read first empties the outbox.
type Usage struct {
	metering.Store
	db     *DB
	outbox metering.Outbox
	// writable is set once ClickHouse has taken an insert.
	writable atomic.Bool
}

// NewUsage moves the history of front to db. outbox holds what front is given: in PostgreSQL,
// it is the meterpg.Store of the tenant login.
func NewUsage(db *DB, front metering.Store, outbox metering.Outbox) *Usage {
	return &Usage{Store: front, db: db, outbox: outbox}
}

// Maintain empties the outbox. Call it about once a minute, on any number of replicas, so that reads need not.
func (u *Usage) Maintain(ctx context.Context) error {
	// Shipping marks history as moved for good, so a wrong address or login must fail before it.
	if !u.writable.Load() {
		if err := u.db.Exec(ctx, `INSERT INTO usage SELECT * FROM usage WHERE false`); err != nil {
			return err
		}
		u.writable.Store(true)
	}
	return u.outbox.Ship(ctx, func(ctx context.Context, s meterstore.Shipment) error {
		return Insert(ctx, u.db, "usage (tenant_id, meter, start, shipment, shipped_at, value, level, level_at, opened_at)",
			s.Buckets, func(b meterstore.Bucket) []any {
				return []any{string(b.Tenant), b.Meter, b.Start, s.ID, s.At, b.Value, b.Level, nullable(b.LevelAt), nullable(b.OpenedAt)}
			})
	})
}

// Read implements meterstore.History.
func (u *Usage) Read(ctx context.Context, s meterstore.Selection, visit func(meterstore.Bucket)) error {
	if err := u.Maintain(ctx); err != nil || len(s.Tenants) == 0 {
		return err
	}
	ids := make([]string, len(s.Tenants))
	for i, id := range s.Tenants {
		ids[i] = string(id)
	}
	db := u.db
	if len(ids) == 1 {
		db = db.For(s.Tenants[0])
	}
	if len(s.Gauges) > 0 {
		if err := db.buckets(ctx, visit, `WHERE tenant_id IN ? AND meter IN ? AND start < fromUnixTimestamp64Micro(toInt64(?))
			GROUP BY tenant_id, meter, start HAVING newest IS NOT NULL ORDER BY newest DESC, start DESC LIMIT 1 BY tenant_id, meter`,
			ids, s.Gauges, s.From.UnixMicro()); err != nil {
			return err
		}
	}
	return db.buckets(ctx, visit, `WHERE tenant_id IN ? AND start >= fromUnixTimestamp64Micro(toInt64(?)) AND start < fromUnixTimestamp64Micro(toInt64(?))
		AND (? OR position(meter, ?) = 0) GROUP BY tenant_id, meter, start ORDER BY start`, ids, s.From.UnixMicro(), s.To.UnixMicro(), s.Parts, meterstore.PartMark)
}

// ReadShipped implements meterstore.Archive.
func (u *Usage) ReadShipped(ctx context.Context, id tenant.ID, meters []string, from, to, before time.Time, visit func(meterstore.Bucket)) error {
	if err := u.Maintain(ctx); err != nil {
		return err
	}
	return u.db.For(id).buckets(ctx, visit, `WHERE tenant_id = ? AND meter IN ? AND start >= fromUnixTimestamp64Micro(toInt64(?))
		AND start < fromUnixTimestamp64Micro(toInt64(?)) AND shipped_at < fromUnixTimestamp64Micro(toInt64(?)) GROUP BY tenant_id, meter, start`,
		string(id), meters, from.UnixMicro(), to.UnixMicro(), before.UnixMicro())
}

func (db *DB) buckets(ctx context.Context, visit func(meterstore.Bucket), clauses string, args ...any) error {
	var (
		b                 meterstore.Bucket
		levelAt, openedAt *time.Time
	)
	into := []any{(*string)(&b.Tenant), &b.Meter, &b.Start, &b.Value, &b.Level, &levelAt, &openedAt}
	return db.Select(ctx, mergedBuckets+clauses, args, into, func() {
		b.Start, b.LevelAt, b.OpenedAt = b.Start.UTC(), orZero(levelAt), orZero(openedAt)
		levelAt, openedAt = nil, nil
		visit(b)
	})
}

// Tenants implements meterstore.History.
func (u *Usage) Tenants(ctx context.Context, before time.Time, after tenant.ID, limit int) (ids []tenant.ID, err error) {
	if err := u.Maintain(ctx); err != nil {
		return nil, err
	}
	var id string
	err = u.db.Select(ctx, `SELECT DISTINCT tenant_id FROM usage
		WHERE tenant_id > ? AND start < fromUnixTimestamp64Micro(toInt64(?)) ORDER BY tenant_id LIMIT ?`,
		[]any{string(after), before.UnixMicro(), limit}, []any{&id}, func() { ids = append(ids, tenant.ID(id)) })
	return ids, err
}

func nullable(t time.Time) *time.Time {
	if t.IsZero() {
		return nil
	}
	return &t
}

func orZero(t *time.Time) time.Time {
	if t == nil {
		return time.Time{}
	}
	return t.UTC()
}
