package breakglasshttp

import (
	"context"
	"net/http"

	"github.com/tenantseal/tenantseal/abac"
	"github.com/tenantseal/tenantseal/breakglass"
	"github.com/tenantseal/tenantseal/httpapi"
	"github.com/tenantseal/tenantseal/page"
)

var created = httpapi.Status(http.StatusCreated)

type extension struct {
	ID string `json:"-" path:"id"`
	breakglass.Extension
}

type note struct {
	ID   string `json:"-" path:"id"`
	Text string `json:"text" required:"true"`
}

type contact struct {
	Email string `json:"email" required:"true"`
}

func mountProviderAsking(m *httpapi.Mux, gate *breakglass.Gate, operator httpapi.Authenticator[breakglass.Operator]) {
	httpapi.Handle(m, "POST /provider/v1/breakglass/{id}/extend", operator,
		func(ctx context.Context, by breakglass.Operator, in extension) (breakglass.Grant, error) {
			return gate.Extend(ctx, by, in.ID, in.Extension)
		}, created, httpapi.Named("extendGrant", "Ask for more time, or to see more"))
	httpapi.Handle(m, "POST /provider/v1/breakglass/{id}/notes", operator,
		func(ctx context.Context, by breakglass.Operator, in note) (breakglass.Grant, error) {
			return gate.Note(ctx, by, in.ID, in.Text)
		}, created, httpapi.Named("addGrantNote", "Leave a note for the tenant"))
	httpapi.Handle(m, "GET /provider/v1/preapprovals", operator, gate.Preapprovals, httpapi.Named("listPreapprovals", "List what tenants have approved ahead of time"))
}

func mountAsking(m *httpapi.Mux, consent *breakglass.Consent, auth httpapi.Authenticator[*abac.Subject]) {
	httpapi.Handle(m, "POST /v1/breakglass/{id}/notes", auth,
		func(ctx context.Context, by *abac.Subject, in note) (breakglass.Grant, error) {
			return consent.Note(ctx, by, in.ID, in.Text)
		}, created, httpapi.Named("addGrantNote", "Leave a note that the platform's staff can read"))

	httpapi.Handle(m, "POST /v1/preapprovals", auth, consent.Preapprove, created, httpapi.Named("createPreapproval", "Let support in ahead of time"))
	httpapi.Handle(m, "GET /v1/preapprovals", auth, consent.Preapprovals, httpapi.TakesAccessAway(), httpapi.Named("listPreapprovals", "List advance approvals"))
	decide := func(d breakglass.Decision, facts ...httpapi.Option) {
		httpapi.Handle(m, "POST /v1/preapprovals/{id}/"+string(d), auth,
			func(ctx context.Context, by *abac.Subject, in byID) (breakglass.Preapproval, error) {
				return consent.DecidePreapproval(ctx, by, in.ID, d)
			}, facts...)
	}
	decide(breakglass.Approve, httpapi.Named("approvePreapproval", "Add your approval to an advance approval"))
	decide(breakglass.Revoke, httpapi.Named("revokePreapproval", "End an advance approval, and the access that it gave"), httpapi.TakesAccessAway())

	httpapi.Handle(m, "GET /v1/contacts", auth, func(ctx context.Context, by *abac.Subject, _ httpapi.None) (page.List[breakglass.Contact], error) {
		contacts, err := consent.Contacts(ctx, by)
		return page.List[breakglass.Contact]{Items: contacts}, err
	}, httpapi.Named("listContacts", "List who gets the mail about support access, besides the admins"))
	httpapi.Handle(m, "POST /v1/contacts", auth, func(ctx context.Context, by *abac.Subject, in contact) (breakglass.Contact, error) {
		return consent.AddContact(ctx, by, in.Email)
	}, httpapi.Named("addContact", "Send someone the mail about support access"))
	httpapi.Handle(m, "DELETE /v1/contacts/{id}", auth, func(ctx context.Context, by *abac.Subject, in byID) (httpapi.None, error) {
		return httpapi.None{}, consent.RemoveContact(ctx, by, in.ID)
	}, httpapi.Named("removeContact", "Stop sending someone the mail about support access"))
}
