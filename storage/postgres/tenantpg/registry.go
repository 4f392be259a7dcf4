// Package tenantpg keeps the tenant registry and set-up links in PostgreSQL.
// Start with [Module], which has its migrations, and [New].
package tenantpg

import (
	"context"
	"embed"
	"errors"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/internal/shared/field"
	"github.com/tenantseal/tenantseal/page"
	"github.com/tenantseal/tenantseal/storage/postgres"
	"github.com/tenantseal/tenantseal/tenant"
	"github.com/tenantseal/tenantseal/token"
)

//go:embed sql
var files embed.FS

// Module returns the registry's migrations. It follows auditpg's.
func Module() postgres.Module { return postgres.Module{Name: "tenant", Files: files} }

const selectTenant = `SELECT id, slug, name, status, created_at, isolation_model, residency, coalesce(external_id, ''), erased_at,
	unpaid AND status = 'suspended' FROM `

// Registry is a [tenant.Registry] on any login, and a provider.TenantStore on the provider's.
type Registry struct {
	db     *postgres.DB
	census chan struct{} // held during a Census
}

// New returns the Registry in db.
func New(db *postgres.DB) *Registry { return &Registry{db, make(chan struct{}, 1)} }

// Find implements [tenant.Registry].
func (r *Registry) Find(ctx context.Context, idOrSlug string) (tenant.Tenant, error) {
	key := field.Lower(idOrSlug)
	if tenant.ID(key).Validate() != nil {
		return tenant.Tenant{}, tenant.ErrNotFound
	}
	return r.one(ctx, `{schema}.tenants WHERE id = $1 OR slug = $1`, key)
}

// FindExternal implements [tenant.ExternalRegistry].
func (r *Registry) FindExternal(ctx context.Context, externalID string) (tenant.Tenant, error) {
	externalID, err := tenant.ParseExternalID(externalID)
	if err != nil {
		return tenant.Tenant{}, tenant.ErrNotFound
	}
	return r.one(ctx, `{schema}.tenants WHERE external_id = ANY($1)`, field.ExternalIDSpellings(externalID))
}

// List implements [tenant.Registry].
func (r *Registry) List(ctx context.Context, request page.Request) (page.List[tenant.Tenant], error) {
	return r.Search(ctx, tenant.Filter{Request: request})
}

// Create adds an active tenant.
func (r *Registry) Create(ctx context.Context, by audit.Actor, slug, name string) (tenant.Tenant, error) {
	return r.one(ctx, `{schema}.tenant_create($1, $2, $3, $4)`, by.ID, by.Name, slug, name)
}

// CreateReserved adds the active tenant whose id and isolation package silopg has reserved.
func (r *Registry) CreateReserved(ctx context.Context, by audit.Actor, slug, name string, id tenant.ID) (tenant.Tenant, error) {
	return r.one(ctx, `{schema}.tenant_create($1, $2, $3, $4, $5)`, by.ID, by.Name, slug, name, id)
}

// Rename changes a tenant's name.
func (r *Registry) Rename(ctx context.Context, by audit.Actor, id tenant.ID, name string) (tenant.Tenant, error) {
	return r.one(ctx, `{schema}.tenant_rename($1, $2, $3, $4)`, by.ID, by.Name, id, name)
}

// SetStatus suspends, resumes or offboards a tenant.
func (r *Registry) SetStatus(ctx context.Context, by audit.Actor, id tenant.ID, to tenant.Status) (tenant.Tenant, error) {
	return r.one(ctx, `{schema}.tenant_set_status($1, $2, $3, $4)`, by.ID, by.Name, id, to)
}

// SetUnpaid suspends a tenant for non-payment, or ends such a suspension.
func (r *Registry) SetUnpaid(ctx context.Context, by audit.Actor, id tenant.ID, unpaid bool) (tenant.Tenant, error) {
	return r.one(ctx, `{schema}.tenant_set_unpaid($1, $2, $3, $4)`, by.ID, by.Name, id, unpaid)
}

// IssueLink stores a set-up link, which voids the tenant's earlier ones. A link from an [audit.Host] actor needs the owner login.
func (r *Registry) IssueLink(ctx context.Context, by audit.Actor, link tenant.SetupLink) error {
	_, err := r.db.Unscoped().Exec(ctx, `SELECT {schema}.setup_link_issue($1, $2, $3, $4, $5, $6, $7)`,
		by.ID, by.Name, link.Tenant, link.Hash[:], link.Email, link.ExpiresAt, by.Kind == audit.Host)
	return err
}

func (r *Registry) one(ctx context.Context, from string, args ...any) (tenant.Tenant, error) {
	rows, _ := r.db.AllTenants().Query(ctx, selectTenant+from, args...)
	t, err := pgx.CollectOneRow(rows, scanTenant)
	if errors.Is(err, pgx.ErrNoRows) {
		err = tenant.ErrNotFound
	}
	return t, err
}

func scanTenant(row pgx.CollectableRow) (t tenant.Tenant, err error) {
	var erasedAt pgtype.Timestamptz
	err = row.Scan(&t.ID, &t.Slug, &t.Name, &t.Status, &t.CreatedAt, &t.Model, &t.Residency, &t.ExternalID, &erasedAt, &t.Unpaid)
	t.ErasedAt = erasedAt.Time.UTC()
	t.CreatedAt = t.CreatedAt.UTC()
	return t, err
}

// Links are the set-up links of a transaction's tenant.
type Links struct{ tx *postgres.Tx }

// In returns the links of tx's tenant.
func In(tx *postgres.Tx) Links { return Links{tx} }

// Redeem spends a link, claims the tenant and voids its other links, or returns [tenant.ErrSetupLink].
// Call it before the transaction writes any of the tenant's rows, which would count as data held.
func (l Links) Redeem(ctx context.Context, hash token.Hash) (tenant.Claim, error) {
	claim, err := l.redeem(ctx, hash, false)
	if !errors.Is(err, tenant.ErrSetupLink) {
		return claim, err
	}
	// Only a link that exists is worth a journey to another region.
	var regional, used bool
	if err := l.tx.QueryRow(ctx, `SELECT {schema}.setup_link_awaits_region($1)`, hash[:]).Scan(&regional); err != nil {
		return claim, err
	}
	if !regional {
		return claim, tenant.ErrSetupLink
	}
	// Only the silo's own database has an answer, so a DB that does not route fails here.
	err = l.tx.DB().Tenant(l.tx.Tenant()).Tx(ctx, func(region *postgres.Tx) error {
		return region.Shared().QueryRow(ctx, `SELECT {schema}.silo_in_use()`).Scan(&used)
	})
	if err != nil {
		return claim, err
	}
	return l.redeem(ctx, hash, !used)
}

func (l Links) redeem(ctx context.Context, hash token.Hash, regionIsEmpty bool) (c tenant.Claim, err error) {
	err = l.tx.QueryRow(ctx, `SELECT tenant_id, email, issuer_id, issuer_name, recovery FROM {schema}.setup_link_redeem($1, $2)`, hash[:], regionIsEmpty).
		Scan(&c.Tenant, &c.Email, &c.IssuerID, &c.IssuerName, &c.Recovery)
	if errors.Is(err, pgx.ErrNoRows) {
		err = tenant.ErrSetupLink
	}
	return c, err
}
