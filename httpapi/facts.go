package httpapi

import "net/http"

// Bearer is a kind of credential, as the OpenAPI document names and describes it.
type Bearer struct {
	Name, Description string
	// OfTenant says that a request with this credential counts against a tenant's limits.
	OfTenant bool
}

// The kinds of credential that Tenantseal issues. A product may declare more.
var (
	OperatorSession = Bearer{"operatorSession", "An operator's session, from POST /provider/v1/auth/login. Browsers send it as a cookie.", false}
	ProviderToken   = Bearer{"providerToken", "A script's token, from POST /provider/v1/tokens. It needs the scope for the route.", false}
	ServiceToken    = Bearer{"serviceToken", "A token from the deployment's settings, for the vendor's own backend.", false}
	TenantSession   = Bearer{"tenantSession", "The session of a tenant's user. Browsers send it as a cookie.", true}
	APIKey          = Bearer{"apiKey", "A tenant's API key.", true}
	SCIMToken       = Bearer{"scimToken", "The token of a tenant's directory, from POST /v1/directory/scim-tokens.", true}
)

// Named gives a route its operation id and summary. Generated clients name their methods by id, so it should never change.
func Named(id, summary string) Option { return func(r *route) { r.ID, r.Summary = id, summary } }

// By declares the credentials that a route accepts, in place of its group's. Its authenticator is what checks them.
func By(kinds ...Bearer) Option { return func(r *route) { r.Credentials = kinds } }

// TokenScope opens an operators' route to the provider tokens that have the scope. Any other route is closed to them.
func TokenScope[Scope ~string](scope Scope) Option {
	return func(r *route) { r.TokenScope, r.Credentials = string(scope), []Bearer{OperatorSession, ProviderToken} }
}

// Licensed names the feature that a licence must have for the route to exist.
func Licensed[Feature ~string](feature Feature) Option {
	return func(r *route) { r.Feature = string(feature) }
}

// TakesAccessAway marks a route that ends someone's access, or that one must pass to do so. It has an allowance
// apart from the tenant's limits, and no expired licence stops it: otherwise a low limit could keep a tenant from revoking a grant, or a leaked key's flood from revoking the key.
func TakesAccessAway() Option { return TakesAccessAwayIf(func(*http.Request) bool { return true }) }

// TakesAccessAwayIf is [TakesAccessAway] for some of a route's requests. If does reads the body, it must put it back.
func TakesAccessAwayIf(does func(*http.Request) bool) Option {
	return func(r *route) { r.takesAccessAway = does }
}

// TakesAccessAway reports whether the route marks r as a request that a tenant's limits must not hold back.
func (rt Route) TakesAccessAway(r *http.Request) bool {
	return rt.takesAccessAway != nil && rt.takesAccessAway(r)
}

// ProvesNothing marks a route whose authenticator lets strangers pass, such as one for signing out. Its requests are limited as theirs are.
func ProvesNothing() Option { return func(r *route) { r.provesNothing = true } }

// Occasional marks a route that a tenant has no need to call many times at once, such as one for settings or an export.
// Its floods get a smaller share of the processors, apart from that of the tenant's other requests.
func Occasional() Option { return func(r *route) { r.Occasional = true } }

// PublicHostOnly marks a route that must not be served on a tenant's custom domain.
func PublicHostOnly() Option { return func(r *route) { r.PublicHostOnly = true } }

// OpenToViews lets an operator who sees the product as a user read a route. No route is open unless it or its group says so.
func OpenToViews() Option { return func(r *route) { r.OpenToViews = true } }

// ClosedToViews undoes its group's [OpenToViews], as for a download of everything, or a GET that changes something.
func ClosedToViews() Option { return func(r *route) { r.OpenToViews = false } }

// MayCreate declares that a route answers 201 in place of 200 when its handler calls [Created].
func MayCreate() Option { return func(r *route) { r.MayCreate = true } }
