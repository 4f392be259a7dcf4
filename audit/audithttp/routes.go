// Package audithttp serves a tenant its own audit stream. Start with [Mount].
package audithttp

import (
	"context"

	"github.com/tenantseal/tenantseal/abac"
	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/httpapi"
	"github.com/tenantseal/tenantseal/internal/web/auditexport"
	"github.com/tenantseal/tenantseal/page"
)

// Mount adds GET /v1/audit and /v1/audit/export, and /v1/audit/search if log is an [audit.Searcher].
// They need audit.read, and stay open to the admins of an inactive tenant.
func Mount(m *httpapi.Mux, log audit.Log, authorizer abac.Authorizer, auth httpapi.Authenticator[*abac.Subject]) {
	m = m.With(httpapi.By(httpapi.TenantSession, httpapi.APIKey))
	list := func(ctx context.Context, by *abac.Subject, r page.Request) (page.List[audit.Record], error) {
		if err := mayRead(ctx, authorizer, by); err != nil {
			return page.List[audit.Record]{}, err
		}
		return log.List(ctx, audit.Stream(by.Tenant), r)
	}
	httpapi.Handle(m, "GET /v1/audit", auth, list, httpapi.Named("listAudit", "List the tenant's audit stream"))
	auditexport.Mount(m.With(httpapi.Occasional()), "GET /v1/audit/export", func(ctx context.Context, by *abac.Subject) (audit.Feed, error) {
		if err := mayRead(ctx, authorizer, by); err != nil {
			return audit.Feed{}, err
		}
		return audit.Feed{Log: log, Stream: audit.Stream(by.Tenant), Reader: by.Actor}, nil
	}, auth)
	if searcher, ok := log.(audit.Searcher); ok {
		type query struct {
			audit.Filter
			Total bool `json:"-" query:"total"`
		}
		search := Search(searcher, authorizer)
		httpapi.Handle(m, "GET /v1/audit/search", auth, func(ctx context.Context, by *abac.Subject, in query) (page.List[audit.Record], error) {
			in.Counted = in.Total
			return search(ctx, by, in.Filter)
		}, httpapi.Named("searchAudit", "Search the tenant's audit stream"), httpapi.Occasional())
	}
}
