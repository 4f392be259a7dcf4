package sample

import (
	"context"
	"encoding/json"
	"errors"
	"sync"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/breakglass"
	"github.com/tenantseal/tenantseal/controlplane"
	"github.com/tenantseal/tenantseal/page"
	"github.com/tenantseal/tenantseal/storage/clickhouse"
	"github.com/tenantseal/tenantseal/storage/postgres"
	"github.com/tenantseal/tenantseal/tenant"
)

const (
	resultsPerMove = 5000
	relayInterval  = 5 * time.Second
)

// resultsTable is the migration that a history needs. id is text, so that it sorts as in PostgreSQL.
const resultsTable = `CREATE TABLE IF NOT EXISTS {database}.results (
	tenant_id String,
	at DateTime64(6, 'UTC') CODEC(Delta, ZSTD),
	id String CODEC(ZSTD),
	test_id UUID,
	agent_id UUID,
	ok Bool,
	latency_ms Float64,
	detail String CODEC(ZSTD)
) ENGINE = {replicated}ReplacingMergeTree ORDER BY (tenant_id, at, id)`

// history keeps results in ClickHouse. The results table in PostgreSQL is then its outbox,
// so a result still commits together with its usage. No policy guards ClickHouse: every query here names the tenant.
type history struct {
	DB *postgres.DB
	// ClickHouse returns a tenant's database, or nil if its results stay in PostgreSQL.
	ClickHouse func(context.Context, tenant.ID) (*clickhouse.DB, error)

	waiting sync.Map // the ids of tenants that this process has stored results for
}

func newHistory(plane *controlplane.TenantPlane) *history {
	return &history{DB: plane.DB, ClickHouse: plane.ClickHouse}
}

// relay moves the results that this process has stored.
func (h *history) relay(ctx context.Context) (last error) {
	down := map[*clickhouse.DB]bool{}
	for key := range h.waiting.Range {
		id := key.(tenant.ID)
		db, err := h.ClickHouse(ctx, id)
		if db != nil && down[db.Server()] {
			continue
		}
		h.waiting.Delete(id)
		if db != nil {
			err = h.moveTo(ctx, db, id)
			down[db.Server()] = errors.Is(err, clickhouse.ErrUnavailable)
		}
		if err != nil && !errors.Is(err, tenant.ErrErased) {
			h.waiting.Store(id, nil)
			last = err
		}
	}
	return last
}

// relay visits every tenant once, at start-up, for results that a crash left behind or that are from before ClickHouse.
func (p *monitor) relay(ctx context.Context) error {
	for r := (page.Request{Limit: page.MaxLimit()}); !p.listed; {
		tenants, err := p.Tenants.List(ctx, r)
		if err != nil {
			return err
		}
		for _, t := range tenants.Items {
			if t.Status != tenant.Erased {
				p.history.waiting.Store(t.ID, nil)
			}
		}
		r.Cursor, p.listed = tenants.Next, tenants.Next == ""
	}
	return p.history.relay(ctx)
}

// moveTo empties a tenant's outbox. It holds no connection while ClickHouse works, and moving a result twice does no harm.
func (h *history) moveTo(ctx context.Context, db *clickhouse.DB, id tenant.ID) error {
	if db == nil {
		return nil
	}
	scope := h.DB.Tenant(id)
	for {
		rows, _ := scope.Query(ctx, postgres.WithinPage(resultColumns,
			`SELECT * FROM {schema}.results ORDER BY at, id LIMIT $1`, "octet_length(detail)", "at, id"), resultsPerMove)
		results, err := pgx.CollectRows(rows, scanResult)
		if err != nil || len(results) == 0 {
			return err
		}
		err = clickhouse.Insert(ctx, db, "{database}.results (tenant_id, at, id, test_id, agent_id, ok, latency_ms, detail)", results,
			func(r result) []any {
				return []any{string(id), r.At, r.ID.String(), r.TestID, r.AgentID, r.OK, r.LatencyMS, r.Detail}
			})
		if err != nil {
			return err
		}
		times, ids := make([]time.Time, len(results)), make([]uuid.UUID, len(results))
		for i, r := range results {
			times[i], ids[i] = r.At, r.ID
		}
		_, err = scope.Exec(ctx, `DELETE FROM {schema}.results WHERE ctid = ANY (ARRAY(
			SELECT r.ctid FROM unnest($1::timestamptz[], $2::uuid[]) moved (at, id) JOIN {schema}.results r USING (at, id)
			ORDER BY at, id FOR UPDATE OF r))`, times, ids)
		if err != nil || len(results) < resultsPerMove && !page.Overflows(results) {
			return err
		}
	}
}

// read is readResults from wherever the tenant's results are, including all that were acknowledged.
func (h *history) read(ctx context.Context, id tenant.ID, test *uuid.UUID, w page.Window[position]) (results []result, err error) {
	db, err := h.ClickHouse(ctx, id)
	if err != nil {
		return nil, err
	}
	if db == nil {
		return readResults(ctx, h.DB.Tenant(id), test, w)
	}
	if err := h.moveTo(ctx, db, id); err != nil {
		return nil, err
	}
	query, args := `SELECT id, test_id, agent_id, at, ok, latency_ms, detail FROM {database}.results FINAL WHERE tenant_id = ?`, []any{string(id)}
	if test != nil {
		query, args = query+` AND test_id = toUUID(?)`, append(args, test.String())
	}
	beyond, order := resultOrder(w)
	if !w.First {
		query += ` AND at ` + beyond + `= fromUnixTimestamp64Micro(toInt64(?)) AND (at ` + beyond + ` fromUnixTimestamp64Micro(toInt64(?)) OR id ` + beyond + ` ?)`
		args = append(args, w.After.At.UnixMicro(), w.After.At.UnixMicro(), w.After.ID.String())
	}
	var r result
	var resultID string
	var before, last int // bytes of the last result, and of those before it
	err = db.Select(ctx, query+` ORDER BY `+order+` LIMIT ?`, append(args, w.Limit+1),
		[]any{&resultID, &r.TestID, &r.AgentID, &r.At, &r.OK, &r.LatencyMS, &r.Detail}, func() {
			if before < page.MaxBytes() {
				r.ID, r.At = uuid.MustParse(resultID), r.At.UTC()
				results, before, last = append(results, r), before+last, r.PageBytes()
			}
		})
	return results, err
}

// surface returns the results surface, reading from ClickHouse.
func (h *history) surface() breakglass.Surface {
	s := resultsSurface()
	s.Read = h.readSurface
	return s
}

// surfaceKey is a position in the form that the surface's SQL pages by.
type surfaceKey position

func (k surfaceKey) MarshalJSON() ([]byte, error) { return json.Marshal([]any{k.At, k.ID}) }

func (k *surfaceKey) UnmarshalJSON(text []byte) error {
	return json.Unmarshal(text, &[]any{&k.At, &k.ID})
}

func (h *history) readSurface(ctx context.Context, q breakglass.Query) (list page.List[json.RawMessage], err error) {
	w, err := page.Parse[surfaceKey](q.Page)
	if err != nil {
		return list, err
	}
	var test *uuid.UUID
	if text, given := q.Params["test_id"]; given {
		test = new(uuid.MustParse(text)) // the gate has checked it
	}
	results, err := h.read(ctx, q.Tenant, test, page.Window[position]{After: position(w.After), First: w.First, Limit: w.Limit})
	if err != nil {
		return list, err
	}
	shown := page.Cut(w, results, func(r result) surfaceKey { return surfaceKey(r.position()) })
	for _, r := range shown.Items {
		list.Items = append(list.Items, audit.JSON(r))
	}
	list.Next = shown.Next
	return list, nil
}
