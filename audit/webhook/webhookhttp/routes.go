// Package webhookhttp serves tenants and the provider their webhooks.
// Start with [Mount] for tenants, or [MountProvider] for operators.
package webhookhttp

import (
	"context"
	"net/http"

	"github.com/tenantseal/tenantseal/abac"
	"github.com/tenantseal/tenantseal/audit/webhook"
	"github.com/tenantseal/tenantseal/httpapi"
	"github.com/tenantseal/tenantseal/page"
)

type byID struct {
	ID string `json:"-" path:"id"`
}

type manager[Caller any] interface {
	List(context.Context, Caller) ([]webhook.Subscription, error)
	Create(context.Context, Caller, webhook.Draft) (webhook.Created, error)
	Delete(context.Context, Caller, string) error
}

// Mount adds GET and POST /v1/webhooks, DELETE /v1/webhooks/{id} and POST /v1/webhooks/{id}/test. The list is always one page.
func Mount(m *httpapi.Mux, s *webhook.Service, auth httpapi.Authenticator[*abac.Subject]) {
	m = m.With(httpapi.By(httpapi.TenantSession, httpapi.APIKey), httpapi.Occasional())
	mount(m, "/v1/webhooks", s, auth, "List webhooks", "Subscribe to the tenant's audit stream")
	httpapi.Handle(m, "POST /v1/webhooks/{id}/test", auth, func(ctx context.Context, by *abac.Subject, in byID) (httpapi.None, error) {
		return httpapi.None{}, s.Test(ctx, by, in.ID)
	}, httpapi.Named("testWebhook", "Have a webhook send a test event"))
}

// MountProvider adds the first three at /provider/v1/webhooks.
func MountProvider[Operator webhook.Operator](m *httpapi.Mux, p *webhook.Provider, auth httpapi.Authenticator[Operator]) {
	mount(m.With(httpapi.By(httpapi.OperatorSession)), "/provider/v1/webhooks", p, func(r *http.Request) (webhook.Operator, error) { return auth(r) },
		"List the provider's webhooks", "Subscribe to the provider's audit stream")
}

func mount[Caller any](m *httpapi.Mux, path string, s manager[Caller], auth httpapi.Authenticator[Caller], list, create string) {
	httpapi.Handle(m, "GET "+path, auth, func(ctx context.Context, by Caller, _ httpapi.None) (page.List[webhook.Subscription], error) {
		all, err := s.List(ctx, by)
		return page.List[webhook.Subscription]{Items: append([]webhook.Subscription{}, all...)}, err
	}, httpapi.Named("listWebhooks", list))
	httpapi.Handle(m, "POST "+path, auth, s.Create, httpapi.Status(http.StatusCreated), httpapi.Named("createWebhook", create))
	httpapi.Handle(m, "DELETE "+path+"/{id}", auth, func(ctx context.Context, by Caller, in byID) (httpapi.None, error) {
		return httpapi.None{}, s.Delete(ctx, by, in.ID)
	}, httpapi.Named("deleteWebhook", "Delete a webhook"), httpapi.TakesAccessAway())
}
