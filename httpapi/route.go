package httpapi

import (
	"net/http"
	"reflect"
	"slices"
)

const (
	defaultMaxBody = 1 << 20
	jsonType       = "application/json"
)

// Route describes a mounted route, for a program that documents it or decides on its requests.
type Route struct {
	// Pattern is as it was mounted, such as "POST /v1/tests/{id}".
	Pattern string
	// Public is true if the route's caller is [None].
	Public bool
	// Page is true if the route serves browsers and is no part of an API.
	Page bool
	// Status is that of a successful answer.
	Status int
	// MaxBody is the largest body in bytes.
	MaxBody int64
	// Takes and Gives have no Type if a raw route did not declare them.
	Takes, Gives Content
	// BadRequest has a Type if the route's 400 has a shape of its own.
	BadRequest Content
	// ID and Summary are from [Named].
	ID, Summary string
	// Credentials are from [By]. A public route has none, unless it is a page.
	Credentials []Bearer
	// Feature is from [Licensed], and the rest from the options of their names.
	Feature, TokenScope       string
	PublicHostOnly, MayCreate bool
	OpenToViews, Occasional   bool
	// Versioned is true if the route gives an ETag or takes If-Match.
	Versioned bool

	notReplayed     bool
	endsCredential  bool
	provesNothing   bool
	takesAccessAway func(*http.Request) bool
}

// Content is what a route reads or writes.
type Content struct {
	// Type has the fields, tagged as for [Handle]. It is [None] for a file or an empty body.
	Type reflect.Type
	// MediaTypes is empty if there is no body.
	MediaTypes []string
}

// Routes returns the routes in the order that they were mounted.
func (m *Mux) Routes() []Route { return slices.Clone(*m.mounted) }

type route struct {
	Route
	crossOrigin bool
	strictQuery bool
	// onlyReads counts only if the handler confirms, as those of Handle do.
	onlyReads, confirms bool
	revisionOf          func(out any) string
	writeError          func(http.ResponseWriter, *http.Request, error)
	serve               func(http.ResponseWriter, *http.Request) error
}

func (rt *route) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if err := rt.serve(w, r); err != nil {
		rt.writeError(w, r, err)
	}
}

// Option changes one route.
type Option func(*route)

// Status sets the status of a successful answer, in place of 200.
func Status(code int) Option { return func(r *route) { r.Status = code } }

// MaxBody sets the largest body in bytes, in place of 1 MiB.
func MaxBody(bytes int64) Option { return func(r *route) { r.MaxBody = bytes } }

// InsecureCrossOrigin lets other sites post to a route that defends itself, such as a SAML consumer.
func InsecureCrossOrigin() Option { return func(r *route) { r.crossOrigin = true } }

// StrictQuery refuses a query parameter that the route does not take, or that is given twice.
// Use it where a mistyped filter would give an answer that looks right.
func StrictQuery() Option { return func(r *route) { r.strictQuery = true } }

// Errors has write answer the route's errors in place of [WriteError], for a protocol with a shape of its own.
func Errors(write func(http.ResponseWriter, *http.Request, error)) Option {
	return func(r *route) { r.writeError = write }
}

// Page declares that a raw route serves browsers: HTML, an asset or a redirect.
func Page() Option { return func(r *route) { r.Page = true } }

// Takes declares what a raw route reads: In, as for [Handle]. A body is JSON unless media types are named.
func Takes[In any](mediaTypes ...string) Option {
	in := reflect.TypeFor[In]()
	if len(mediaTypes) == 0 && takesBody(in) {
		mediaTypes = []string{jsonType}
	}
	return func(r *route) { r.Takes = Content{Type: in, MediaTypes: mediaTypes} }
}

// Gives declares what a raw route writes: Out, as JSON unless media types are named.
func Gives[Out any](mediaTypes ...string) Option {
	out := reflect.TypeFor[Out]()
	if len(mediaTypes) == 0 && out != reflect.TypeFor[None]() {
		mediaTypes = []string{jsonType}
	}
	return func(r *route) { r.Gives = Content{Type: out, MediaTypes: mediaTypes} }
}

// BadRequest declares that a route's [Errors] write each 400 as a Body, and all others as usual.
func BadRequest[Body any]() Option {
	return func(r *route) { r.BadRequest = Content{Type: reflect.TypeFor[Body](), MediaTypes: []string{jsonType}} }
}

func (m *Mux) newRoute(options []Option) *route {
	r := &route{Route: Route{Status: http.StatusOK, MaxBody: defaultMaxBody}, writeError: WriteError}
	for _, apply := range slices.Concat(m.shared, options) {
		apply(r)
	}
	return r
}
