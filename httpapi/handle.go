package httpapi

import (
	"context"
	"net/http"
	"reflect"
)

// Authenticator returns who made a request, or an error to answer with.
type Authenticator[Caller any] func(r *http.Request) (Caller, error)

// None is the caller of a public route, the input of one that takes none, or an empty answer (204).
type None struct{}

// Public is the Authenticator of routes that need no credential.
func Public(*http.Request) (None, error) { return None{}, nil }

// Handle mounts fn at a [http.ServeMux] pattern such as "POST /v1/tests/{id}".
//
// In is read from the JSON body of a POST, PUT or PATCH, where unknown fields are refused,
// as is a PUT with no body if In has fields to read from one. Its
// fields tagged `json:"-" path:"id"` or `json:"-" query:"limit"` are then set from the URL;
// they are strings, integers, booleans or text unmarshalers. Out is written as JSON.
// The tag `required:"true"` tells the OpenAPI document that fn refuses a request without that field.
func Handle[Caller, In, Out any](m *Mux, pattern string, auth Authenticator[Caller],
	fn func(context.Context, Caller, In) (Out, error), options ...Option,
) {
	options = append([]Option{Takes[In](), Gives[Out](), func(r *route) { r.confirms = true }}, options...)
	if reflect.TypeFor[Out]() == reflect.TypeFor[None]() {
		options = append(options, Status(http.StatusNoContent))
	}
	rt := m.newRoute(options)
	params := paramsOf(reflect.TypeFor[In]())
	HandleRaw(m, pattern, auth, func(w http.ResponseWriter, r *http.Request, by Caller) error {
		var in In
		if r.Method == http.MethodPost || r.Method == http.MethodPut || r.Method == http.MethodPatch {
			if err := readJSON(r, &in); err != nil {
				return err
			}
		}
		if err := params.set(reflect.ValueOf(&in).Elem(), r); err != nil {
			return err
		}
		ctx, err := rt.expecting(r)
		if err != nil {
			return err
		}
		out, err := fn(ctx, by, in)
		if err = confirm(ctx, err); err != nil {
			return err
		}
		if reflect.TypeFor[Out]() == reflect.TypeFor[None]() {
			w.WriteHeader(http.StatusNoContent)
			return nil
		}
		if rt.Versioned {
			w.Header().Set("ETag", `"`+rt.revisionOf(out)+`"`)
		}
		return WriteJSON(w, rt.Status, out)
	}, options...)
}

// ReadJSON reads a body as [Handle] does, for a handler of [HandleRaw].
func ReadJSON[In any](r *http.Request) (in In, err error) {
	err = readJSON(r, &in)
	return in, err
}

// HandleRaw mounts a handler that writes its own answer: a page, a redirect or a stream.
// An error after the answer has begun breaks the connection, so a part cannot pass for the whole.
// Declare it with [Takes] and [Gives], or as a [Page].
func HandleRaw[Caller any](m *Mux, pattern string, auth Authenticator[Caller],
	fn func(http.ResponseWriter, *http.Request, Caller) error, options ...Option,
) {
	rt := m.newRoute(options)
	rt.Pattern, rt.Public = pattern, reflect.TypeFor[Caller]() == reflect.TypeFor[None]()
	if rt.Public && !rt.Page {
		rt.Credentials = nil
	}
	*m.mounted = append(*m.mounted, rt.Route)
	if check := auth; !rt.Public {
		auth = func(r *http.Request) (Caller, error) { return Authenticate(r, check) }
	}
	rt.serve = func(w http.ResponseWriter, r *http.Request) error {
		if !rt.crossOrigin && m.origins.Check(r) != nil {
			return errCrossOrigin
		}
		if err := checkURL(r.URL); err != nil {
			return err
		}
		if r.ContentLength > rt.MaxBody {
			return errTooLarge(rt.MaxBody)
		}
		r.Body = http.MaxBytesReader(w, r.Body, rt.MaxBody)
		by, err := auth(r)
		if err == nil && rt.strictQuery {
			if err := paramsOf(rt.Takes.Type).refuseOthers(r); err != nil {
				return err
			}
		}
		if rt.hasKey(r) {
			return rt.serveOnce(w, r, err, func(r *http.Request) error { return fn(w, r, by) })
		}
		if err != nil {
			return err
		}
		return fn(w, r, by)
	}
	if rt.onlyReads && rt.confirms {
		rt.serve = hopefully(rt.serve)
	}
	m.routes.Handle(pattern, rt)
}
