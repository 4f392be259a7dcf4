// Package auditpg keeps audit streams in PostgreSQL, which does the chaining and
// stamps each record with the login that wrote it. Start with [Module], which has its migrations, and [New].
package auditpg

import (
	"context"
	"embed"
	"encoding/json"

	"github.com/jackc/pgx/v5"

	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/internal/shared/together"
	"github.com/tenantseal/tenantseal/internal/shared/work"
	"github.com/tenantseal/tenantseal/page"
	"github.com/tenantseal/tenantseal/storage/postgres"
	"github.com/tenantseal/tenantseal/tenant"
)

//go:embed sql
var files embed.FS

// Module returns the streams' migrations.
func Module() postgres.Module { return postgres.Module{Name: "audit", Files: files} }

// Log is an [audit.Log]. Behind the wall, each login reaches its own streams only.
type Log struct {
	db     *postgres.DB
	groups together.Queue[tenant.ID, audit.Event, struct{}]
}

// New returns the Log in db.
func New(db *postgres.DB) *Log {
	l := &Log{db: db}
	// A group is vital, so that one caller's place in the queue for connections does not delay the others.
	l.groups.Run, l.groups.Timeout, l.groups.Class = l.appendGroup, groupTimeout, work.Vital
	return l
}

// In returns an appender whose events commit with tx, or not at all. It takes no lock.
func In(tx *postgres.Tx) audit.Appender { return joined{tx} }

type staged struct{ q postgres.Querier }

func (s staged) Append(ctx context.Context, e audit.Event) error {
	if err := e.Validate(); err != nil {
		return err
	}
	e = e.Compact()
	_, err := s.q.Exec(ctx, `SELECT {schema}.audit_record($1, $2, $3, ROW($4, $5, $6, $7, $8, $9, $10))`,
		e.To != audit.ToProvider, e.To != audit.ToTenant, e.Tenant,
		e.Actor.Kind, e.Actor.ID, e.Actor.Name, e.Action, e.Target, string(e.Facts), string(e.Detail))
	return err
}

// Append returns once e is durable. Concurrent events for one tenant share a commit.
func (l *Log) Append(ctx context.Context, e audit.Event) error {
	switch {
	case e.Tenant == "":
		return staged{l.db.AllTenants()}.Append(ctx, e)
	case e.To != audit.ToTenant || !groupable(e):
		return staged{l.db.Central(e.Tenant)}.Append(ctx, e)
	}
	if err := e.Validate(); err != nil {
		return err
	}
	_, err := l.groups.Do(ctx, e.Tenant, e.Compact())
	return err
}

// List implements [audit.Log].
func (l *Log) List(ctx context.Context, s audit.Stream, r page.Request) (page.List[audit.Record], error) {
	w, err := page.Parse[int64](r)
	if err != nil {
		return page.List[audit.Record]{}, err
	}
	records, err := l.list(ctx, s, w.After, w.Limit+1)
	if err != nil {
		return page.List[audit.Record]{}, err
	}
	return page.Cut(w, records, func(r audit.Record) int64 { return r.Seq }), nil
}

// Chain moves the events that transactions have committed onto their chains. List does
// that for its own stream; call Chain every few seconds, so that no backlog builds up.
func (l *Log) Chain(ctx context.Context) error {
	rows, _ := l.db.AllTenants().Query(ctx, `SELECT {schema}.audit_waiting()`)
	streams, err := pgx.CollectRows(rows, pgx.RowTo[audit.Stream])
	if err != nil {
		return err
	}
	for _, s := range streams {
		if _, err := l.list(ctx, s, 0, 0); err != nil {
			return err
		}
	}
	return nil
}

func (l *Log) list(ctx context.Context, s audit.Stream, after int64, limit int) ([]audit.Record, error) {
	return l.records(ctx, s, `audit_list($1, $2, $3)`, s, after, limit)
}

// records calls a function that returns records of s.
func (l *Log) records(ctx context.Context, s audit.Stream, call string, args ...any) ([]audit.Record, error) {
	return recordsIn(ctx, l.scopeOf(s), call, args...)
}

func (l *Log) scopeOf(s audit.Stream) postgres.Scope {
	if s == audit.ProviderStream {
		return l.db.Unscoped()
	}
	return l.db.Central(tenant.ID(s))
}

// recordsIn stops once the records overflow a page.
func recordsIn(ctx context.Context, scope postgres.Scope, call string, args ...any) ([]audit.Record, error) {
	rows, _ := scope.Query(ctx, postgres.WithinPage(
		`seq, at, origin, tenant_id, actor_kind, actor_id, actor_name, action, target, facts, detail, salt, digest, hash`,
		`SELECT * FROM {schema}.`+call+` WITH ORDINALITY`, `octet_length(facts) + octet_length(detail)`, `ordinality`), args...)
	return pgx.CollectRows(rows, func(row pgx.CollectableRow) (r audit.Record, err error) {
		var facts, detail string
		err = row.Scan(&r.Seq, &r.At, &r.Origin, &r.Tenant, &r.Actor.Kind, &r.Actor.ID, &r.Actor.Name, &r.Action, &r.Target,
			&facts, &detail, (*[]byte)(&r.Salt), (*[]byte)(&r.Digest), (*[]byte)(&r.Hash))
		r.At, r.Facts, r.Detail = r.At.UTC(), rawJSON(facts), rawJSON(detail)
		return r, err
	})
}

func rawJSON(text string) json.RawMessage {
	if text == "" {
		return nil
	}
	return json.RawMessage(text)
}
