package grantpg

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/breakglass"
	"github.com/tenantseal/tenantseal/page"
	"github.com/tenantseal/tenantseal/storage/postgres"
	"github.com/tenantseal/tenantseal/tenant"
)

// Preapprovals implements [breakglass.PreapprovalStore], on the provider login. Its other methods need the tenant login.
func (g *Grants) Preapprovals(ctx context.Context, f breakglass.PreapprovalFilter) (page.List[breakglass.Preapproval], error) {
	return listPreapprovals(ctx, g.db.Unscoped(), f)
}

// TenantPreapprovals implements [breakglass.PreapprovalStore].
func (g *Grants) TenantPreapprovals(ctx context.Context, id tenant.ID, f breakglass.PreapprovalFilter) (page.List[breakglass.Preapproval], error) {
	f.Tenant = id
	return listPreapprovals(ctx, g.db.Central(id), f)
}

// Offered implements [breakglass.PreapprovalStore].
func (g *Grants) Offered(ctx context.Context, id tenant.ID) (surfaces []breakglass.SurfaceInfo, tables []breakglass.Table, err error) {
	if surfaces, err = g.Surfaces(ctx); err == nil {
		err = g.db.Central(id).QueryRow(ctx, `SELECT {schema}.preapproval_tables($1)`, id).Scan(&tables)
	}
	return surfaces, tables, err
}

// Preapprove implements [breakglass.PreapprovalStore].
func (g *Grants) Preapprove(ctx context.Context, id tenant.ID, by audit.Actor, a breakglass.Allowance) (breakglass.Preapproval, error) {
	var sql breakglass.SQLAccess
	if a.SQL != nil {
		sql = *a.SQL
	}
	rows, _ := g.db.Central(id).Query(ctx, `SELECT {schema}.preapproval_give($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11)`,
		id, by.ID, by.Name, by.Kind == audit.VouchedUser, a.Ticket, a.TTLMinutes, a.StartsAt, a.EndsAt, a.Surfaces, sql.Tables, sql.Changes)
	return pgx.CollectOneRow(rows, scanPreapproval)
}

// DecidePreapproval implements [breakglass.PreapprovalStore].
func (g *Grants) DecidePreapproval(ctx context.Context, id tenant.ID, by audit.Actor, preapprovalID string, d breakglass.Decision) (breakglass.Preapproval, error) {
	rows, _ := g.db.Central(id).Query(ctx, `SELECT {schema}.preapproval_decide($1, $2, $3, $4, $5, $6)`,
		id, preapprovalID, by.ID, by.Name, by.Kind == audit.VouchedUser, d)
	return pgx.CollectOneRow(rows, scanPreapproval)
}

func listPreapprovals(ctx context.Context, scope postgres.Scope, f breakglass.PreapprovalFilter) (none page.List[breakglass.Preapproval], _ error) {
	w, err := page.Parse[listKey](f.Request)
	if err != nil {
		return none, err
	}
	rows, _ := scope.Query(ctx, `SELECT {schema}.preapproval_list($1, $2, $3, $4, $5, $6)`, f.Tenant, f.ID, f.State, w.After.At, w.After.ID, w.Limit+1)
	all, err := postgres.CollectPage(rows, scanPreapproval)
	if err != nil {
		return none, err
	}
	return page.Cut(w, all, func(p breakglass.Preapproval) listKey { return listKey{p.CreatedAt, p.ID} }), nil
}

func scanPreapproval(row pgx.CollectableRow) (p breakglass.Preapproval, err error) {
	err = row.Scan(&p)
	p.StartsAt, p.EndsAt, p.CreatedAt = p.StartsAt.UTC(), p.EndsAt.UTC(), p.CreatedAt.UTC()
	for i := range p.Approvals {
		p.Approvals[i].At = p.Approvals[i].At.UTC()
	}
	return p, err
}
