// Package identitypg keeps the tenants' directories in PostgreSQL. Behind the wall only the
// tenant login reaches them, one tenant at a time. Start with [Module], which has its migrations, and [New].
package identitypg

import (
	"cmp"
	"context"
	"embed"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/identity"
	"github.com/tenantseal/tenantseal/internal/shared/places"
	"github.com/tenantseal/tenantseal/storage/postgres"
	"github.com/tenantseal/tenantseal/storage/postgres/internal/audited"
	"github.com/tenantseal/tenantseal/storage/postgres/internal/batches"
	"github.com/tenantseal/tenantseal/storage/postgres/tenantpg"
	"github.com/tenantseal/tenantseal/tenant"
	"github.com/tenantseal/tenantseal/token"
)

//go:embed sql
var files embed.FS

// Module returns the directory's migrations.
func Module() postgres.Module { return postgres.Module{Name: "identity", Files: files} }

const registrySQL = `SELECT coalesce(external_id, ''), slug, name, status, created_at FROM {schema}.tenants WHERE id = $1`

// Options configure a Store.
type Options struct {
	// Audit records events in the transaction of their change; pass auditpg.In. With none, they are dropped.
	Audit func(*postgres.Tx) audit.Appender
	// PolicyVersionSQL is an expression for the policy version of the tenant $1; pass abacpg.VersionSQL().
	// With none, the authorizer makes a round trip of its own.
	PolicyVersionSQL string
	// TenantSQL serves a program that has its own table of tenants, and so no set-up links. It selects
	// the slug, name, status and creation time of the tenant whose id is the text $1.
	// The default is the registry of package tenantpg.
	TenantSQL string
	// Remember lets routes marked httpapi.OnlyReads start from what a credential last stood for, and test
	// that with their first query. It needs the modules of tenantpg and abacpg, and is ignored with TenantSQL.
	Remember bool
}

// Store is an [identity.Store].
type Store struct {
	db          *postgres.DB
	options     Options
	standingSQL string
	accessSQL   string
	// writers queues each tenant's changes before they take a connection, which they would hold while they waited for the row lock.
	writers *places.Keyed[tenant.ID]
	recent  recent
}

// New returns the Store in db.
func New(db *postgres.DB, o Options) *Store {
	o.Remember = o.Remember && o.TenantSQL == ""
	standing := `SELECT ` + o.standingColumns("d") + ` FROM ` + o.tenantRow() + ` LEFT JOIN {schema}.directories d ON d.tenant_id = $1`
	return &Store{db: db, options: o, standingSQL: standing, accessSQL: accessSQL(o), writers: places.New[tenant.ID](1)}
}

// tenantRow is the tenant $1, as t.
func (o Options) tenantRow() string {
	query := registrySQL
	if o.TenantSQL != "" {
		query = `SELECT ''::text, own.* FROM (` + o.TenantSQL + `) own` // a program's own ids need no external ones
	}
	return `(` + query + `) t (external_id, slug, name, status, created_at)`
}

// standingColumns fill standingFields, from t and from its row of directories, which may be null.
func (o Options) standingColumns(directory string) string {
	return `t.external_id, t.slug, t.name, t.status, t.created_at, ` + directory + `.refuse_unknown_users IS TRUE, ` +
		directory + `.trust_deployment_provider IS TRUE, (` + cmp.Or(o.PolicyVersionSQL, "0") + `)::bigint`
}

// View implements [identity.Store]. Each read is one round trip, and holds no connection for the next.
func (s *Store) View(_ context.Context, id tenant.ID, look func(identity.Tx) error) error {
	return look(s.tables(scoped{s.db.Central(id), id}, nil))
}

// Update implements [identity.Store].
func (s *Store) Update(ctx context.Context, id tenant.ID, apply func(identity.Tx) ([]audit.Event, error)) error {
	done, err := s.writers.Take(ctx, id)
	if err != nil {
		return err
	}
	defer done()
	return s.db.Central(id).Tx(ctx, func(tx *postgres.Tx) error {
		const lock = `INSERT INTO {schema}.directories (tenant_id) VALUES ($1) ON CONFLICT (tenant_id) DO UPDATE SET stamp = excluded.stamp`
		if _, err := tx.Exec(ctx, lock, id); err != nil {
			return err
		}
		events, err := apply(s.tables(scoped{tx, id}, tx))
		if err != nil {
			return err
		}
		return audited.Record(ctx, tx, s.options.Audit, events...)
	})
}

// Sweep implements [identity.Store]. It spares a session that has not expired by the database's clock too.
func (s *Store) Sweep(ctx context.Context, expired time.Time) error {
	return batches.Drain(ctx, s.db.AllTenants(), `SELECT {schema}.directory_sweep($1, $2)`, expired)
}

// Unkeyed implements [identity.Store].
func (s *Store) Unkeyed(ctx context.Context) ([]tenant.ID, error) {
	rows, _ := s.db.AllTenants().Query(ctx, `SELECT {schema}.directory_unkeyed()`)
	return pgx.CollectRows(rows, pgx.RowTo[tenant.ID])
}

// scoped runs SQL whose $1 is the tenant.
type scoped struct {
	postgres.Querier
	tenant tenant.ID
}

func (s *Store) tables(in scoped, tx *postgres.Tx) identity.Tx {
	return identity.Tx{
		Account:     account{in, s, tx},
		Users:       users.in(in),
		Aliases:     aliases.in(in),
		Logins:      logins.in(in),
		Groups:      groups.in(in),
		Roles:       roles.in(in),
		Scopes:      scopes.in(in),
		Bindings:    bindings.in(in),
		Credentials: credentials.in(in),
		Members:     members{in},
		Local:       local.in(in),
	}
}

type account struct {
	scoped
	store *Store
	tx    *postgres.Tx // nil in a View
}

func standingFields(s *identity.Standing) []any {
	return []any{
		&s.Tenant.ExternalID, &s.Tenant.Slug, &s.Tenant.Name, &s.Tenant.Status, (*instant)(&s.Tenant.CreatedAt),
		&s.Settings.RefuseUnknownUsers, &s.Settings.TrustDeploymentProvider, &s.PolicyVersion,
	}
}

func (a account) Standing(ctx context.Context) (identity.Standing, error) {
	s := identity.Standing{Tenant: tenant.Tenant{ID: a.tenant}}
	err := a.QueryRow(ctx, a.store.standingSQL, a.tenant).Scan(standingFields(&s)...)
	if errors.Is(err, pgx.ErrNoRows) {
		err = tenant.ErrNotFound
	}
	return s, err
}

func (a account) PutSettings(ctx context.Context, s identity.Settings) error {
	_, err := a.Exec(ctx, `UPDATE {schema}.directories SET refuse_unknown_users = $2, trust_deployment_provider = $3 WHERE tenant_id = $1`,
		a.tenant, s.RefuseUnknownUsers, s.TrustDeploymentProvider)
	return err
}

func (a account) DigestKey(ctx context.Context) (sealed string, _ error) {
	err := a.QueryRow(ctx, `SELECT coalesce(sealed_digest_key, '') FROM {schema}.directories WHERE tenant_id = $1`, a.tenant).Scan(&sealed)
	return sealed, err
}

func (a account) PutDigestKey(ctx context.Context, sealed string) error {
	_, err := a.Exec(ctx, `UPDATE {schema}.directories SET sealed_digest_key = $2 WHERE tenant_id = $1`, a.tenant, sealed)
	return err
}

func (a account) Redeem(ctx context.Context, hash token.Hash) (tenant.Claim, error) {
	if a.tx == nil || a.store.options.TenantSQL != "" {
		return tenant.Claim{}, tenant.ErrSetupLink
	}
	return tenantpg.In(a.tx).Redeem(ctx, hash)
}
