package breakglasshttp

import (
	"context"
	"errors"
	"net/http"

	"github.com/tenantseal/tenantseal/abac"
	"github.com/tenantseal/tenantseal/breakglass"
	"github.com/tenantseal/tenantseal/httpapi"
	"github.com/tenantseal/tenantseal/page"
)

type proposal struct {
	ID string `json:"-" path:"id"`
	breakglass.Proposal
}

type changesOf struct {
	ID string `json:"-" path:"id"`
	page.Request
}

// MountProviderChanges adds the routes by which operators propose changes, under /provider/v1/breakglass/{id}/changes.
func MountProviderChanges[O breakglass.Operator](m *httpapi.Mux, gate *breakglass.Gate, auth httpapi.Authenticator[O]) {
	m = m.With(httpapi.By(httpapi.OperatorSession))
	operator := func(r *http.Request) (breakglass.Operator, error) { return auth(r) }

	httpapi.Handle(m, "POST /provider/v1/breakglass/{id}/changes", operator,
		func(ctx context.Context, by breakglass.Operator, in proposal) (breakglass.Proposed, error) {
			proposed, err := gate.Propose(ctx, by, in.ID, in.Proposal)
			if refused, ok := errors.AsType[*breakglass.SQLError](err); ok {
				err = sqlFault(refused)
			}
			return proposed, err
		}, httpapi.Status(http.StatusCreated), httpapi.Named("proposeChange", "Propose a fix to a tenant's rows, for the tenant to approve"))
	// A surface can be named changes, but has no hyphen.
	httpapi.Handle(m, "GET /provider/v1/breakglass/{id}/proposed-changes", operator,
		func(ctx context.Context, by breakglass.Operator, in changesOf) (page.List[breakglass.Change], error) {
			changes, err := gate.Changes(ctx, by, in.ID)
			return changePage(in.Request, changes, err)
		}, httpapi.Named("listChanges", "List the changes proposed under a grant"))
	httpapi.Handle(m, "POST /provider/v1/breakglass/{id}/changes/{change}/reverse", operator, gate.Reverse,
		httpapi.Status(http.StatusCreated), httpapi.Named("reverseChange", "Propose to put back what a change did"))
}

// MountChanges adds the routes by which a tenant decides on changes, under /v1/breakglass/{id}/changes.
func MountChanges(m *httpapi.Mux, consent *breakglass.Consent, auth httpapi.Authenticator[*abac.Subject]) {
	m = m.With(httpapi.By(httpapi.TenantSession), httpapi.Occasional())
	httpapi.Handle(m, "GET /v1/breakglass/{id}/changes", auth,
		func(ctx context.Context, by *abac.Subject, in changesOf) (page.List[breakglass.Change], error) {
			changes, err := consent.Changes(ctx, by, in.ID)
			return changePage(in.Request, changes, err)
		}, httpapi.Named("listChanges", "List the changes proposed under a grant"))
	httpapi.Handle(m, "GET /v1/breakglass/{id}/changes/{change}", auth, consent.Change,
		httpapi.Named("getChange", "Get a change, with each row before and after"))
	httpapi.Handle(m, "POST /v1/breakglass/{id}/changes/{change}/approve", auth, consent.ApproveChange,
		httpapi.NotReplayed(), httpapi.Named("approveChange", "Approve a change, which applies it"))
	httpapi.Handle(m, "POST /v1/breakglass/{id}/changes/{change}/decline", auth, consent.DeclineChange,
		httpapi.Named("declineChange", "Decline a change"), httpapi.TakesAccessAway())
	httpapi.Handle(m, "POST /v1/breakglass/{id}/changes/{change}/reverse", auth, consent.ReverseChange,
		httpapi.Status(http.StatusCreated), httpapi.Named("reverseChange", "Propose to put back what a change did"))
}

// changePage keeps the order of all, which the limit on a grant's proposals keeps few.
func changePage(r page.Request, all []breakglass.Change, err error) (page.List[breakglass.Change], error) {
	if err != nil {
		return page.List[breakglass.Change]{}, err
	}
	places := make(map[string]int, len(all))
	for i, c := range all {
		places[c.ID] = i + 1
	}
	return page.SliceFunc(r, all, func(c breakglass.Change) string { return c.ID }, func(a, b string) int { return places[a] - places[b] })
}
