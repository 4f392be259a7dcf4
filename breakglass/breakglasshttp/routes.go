// Package breakglasshttp serves both sides of break-glass. Start with [Mount] for tenants, and [MountProvider] for operators.
package breakglasshttp

import (
	"context"
	"encoding/json"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/tenantseal/tenantseal/abac"
	"github.com/tenantseal/tenantseal/breakglass"
	"github.com/tenantseal/tenantseal/fault"
	"github.com/tenantseal/tenantseal/httpapi"
	"github.com/tenantseal/tenantseal/internal/web/prefetch"
	"github.com/tenantseal/tenantseal/page"
)

type byID struct {
	ID string `json:"-" path:"id"`
}

type approval struct {
	ID string `json:"-" path:"id"`
	// Without are tables to strike out.
	Without []string `json:"without"`
	// ViewAsUserID, if given, must be the id of the user whom the request names.
	ViewAsUserID string `json:"view_as_user_id"`
}

// MountProvider adds the operators' routes, under /provider/v1/breakglass and /provider/v1/preapprovals.
func MountProvider[O breakglass.Operator](m *httpapi.Mux, gate *breakglass.Gate, auth httpapi.Authenticator[O]) {
	m = m.With(httpapi.By(httpapi.OperatorSession))
	operator := func(r *http.Request) (breakglass.Operator, error) { return auth(r) }
	mountView(m, gate, operator)
	mountProviderAsking(m, gate, operator)
	mountQuery(m, gate, operator)

	httpapi.Handle(m, "POST /provider/v1/breakglass", operator, gate.Request, httpapi.Status(http.StatusCreated),
		httpapi.Named("requestGrant", "Ask a tenant for access"))
	httpapi.Handle(m, "GET /provider/v1/breakglass", operator, gate.Grants, httpapi.Named("listGrants", "List requests for access to tenants' data"))
	httpapi.Handle(m, "GET /provider/v1/breakglass/surfaces", operator,
		func(ctx context.Context, by breakglass.Operator, _ httpapi.None) (page.List[breakglass.SurfaceInfo], error) {
			surfaces, err := gate.Surfaces(ctx, by)
			return page.List[breakglass.SurfaceInfo]{Items: append([]breakglass.SurfaceInfo{}, surfaces...)}, err
		}, httpapi.Named("listSurfaces", "List what access can be asked for"))
	httpapi.Handle(m, "GET /provider/v1/breakglass/{id}", operator,
		func(ctx context.Context, by breakglass.Operator, in byID) (breakglass.Grant, error) {
			return gate.Grant(ctx, by, in.ID)
		}, httpapi.Named("getGrant", "Get a request for access"))
	httpapi.Handle(m, "POST /provider/v1/breakglass/{id}/revoke", operator,
		func(ctx context.Context, by breakglass.Operator, in byID) (breakglass.Grant, error) {
			return gate.Revoke(ctx, by, in.ID)
		}, httpapi.Named("revokeGrant", "Give up access"), httpapi.TakesAccessAway())
	httpapi.HandleRaw(m, "GET /provider/v1/breakglass/{id}/{surface}", operator,
		func(w http.ResponseWriter, r *http.Request, by breakglass.Operator) error {
			if err := prefetch.Refuse(r); err != nil {
				return err
			}
			params, paging, err := splitQuery(r.URL.RawQuery)
			if err != nil {
				return err
			}
			rows, err := gate.Read(r.Context(), by, r.PathValue("id"), r.PathValue("surface"), params, paging)
			if err != nil {
				return err
			}
			return httpapi.WriteJSON(w, http.StatusOK, rows)
		}, httpapi.Takes[page.Request](), httpapi.Gives[page.List[json.RawMessage]](),
		httpapi.Named("readSurface", "Read a tenant's data under a grant; the surface's parameters go in the query"))
}

func splitQuery(raw string) (params breakglass.Params, paging page.Request, err error) {
	query, err := url.ParseQuery(raw)
	if err != nil {
		return nil, paging, fault.Field("query", "cannot be read: %v", err)
	}
	params = breakglass.Params{}
	for name, values := range query {
		switch value := strings.TrimSpace(values[0]); {
		case len(values) > 1:
			return nil, paging, fault.Field(name, "is given more than once")
		case name == "cursor":
			paging.Cursor = value
		case name != "limit":
			params[name] = value
		case value != "":
			if paging.Limit, err = strconv.Atoi(value); err != nil {
				return nil, paging, fault.Field(name, "must be a whole number")
			}
		}
	}
	return params, paging, nil
}

// Mount adds the tenant's routes, under /v1/breakglass, /v1/preapprovals and /v1/contacts.
func Mount(m *httpapi.Mux, consent *breakglass.Consent, auth httpapi.Authenticator[*abac.Subject]) {
	m = m.With(httpapi.By(httpapi.TenantSession), httpapi.Occasional())
	mountAsking(m, consent, auth)
	m = m.With(httpapi.TakesAccessAway())
	httpapi.Handle(m, "GET /v1/breakglass", auth, consent.Grants, httpapi.Named("listGrants", "List requests for access to the tenant's data"))
	httpapi.Handle(m, "GET /v1/breakglass/{id}", auth,
		func(ctx context.Context, by *abac.Subject, in byID) (breakglass.Grant, error) {
			return consent.Grant(ctx, by, in.ID)
		}, httpapi.Named("getGrant", "Get a request for access"))
	decide := func(d breakglass.Decision, name httpapi.Option) {
		httpapi.Handle(m, "POST /v1/breakglass/{id}/"+string(d), auth,
			func(ctx context.Context, by *abac.Subject, in byID) (breakglass.Grant, error) {
				return consent.Decide(ctx, by, in.ID, d)
			}, name)
	}
	httpapi.Handle(m, "POST /v1/breakglass/{id}/approve", auth,
		func(ctx context.Context, by *abac.Subject, in approval) (breakglass.Grant, error) {
			if err := consent.ConfirmViewed(ctx, by, in.ID, in.ViewAsUserID); err != nil {
				return breakglass.Grant{}, err
			}
			return consent.ApproveWithout(ctx, by, in.ID, in.Without)
		}, httpapi.Named("approveGrant", "Approve a request for access"))
	decide(breakglass.Deny, httpapi.Named("denyGrant", "Deny a request for access"))
	decide(breakglass.Revoke, httpapi.Named("revokeGrant", "End an operator's access"))
	versioned := m.With(httpapi.Versioned(func(s breakglass.Settings) breakglass.Settings { return s }))
	httpapi.Handle(versioned, "GET /v1/breakglass/settings", auth,
		func(ctx context.Context, by *abac.Subject, _ httpapi.None) (breakglass.Settings, error) {
			return consent.Settings(ctx, by)
		}, httpapi.Named("getBreakglassSettings", "Get the rules for approving access"))
	httpapi.Handle(versioned, "PUT /v1/breakglass/settings", auth, consent.SetSettings,
		httpapi.Named("setBreakglassSettings", "Set the rules for approving access"))
}
