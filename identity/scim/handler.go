// Package scim lets a tenant's own directory, such as Okta or Entra ID, keep that tenant's users and
// groups by SCIM 2.0 (RFC 7643 and RFC 7644). The bearer token picks the tenant. Start with [NewHandler].
//
// It takes requests as real directories write them, which is not always as the RFCs do.
// A change is all or nothing, with one exception: a request that deactivates a user does so
// even if the rest of it is refused.
package scim

import (
	"cmp"
	"encoding/json"
	"errors"
	"log/slog"
	"math"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	scimerrors "github.com/elimity-com/scim/errors"

	"github.com/tenantseal/tenantseal/fault"
	"github.com/tenantseal/tenantseal/httpapi"
	"github.com/tenantseal/tenantseal/identity"
	"github.com/tenantseal/tenantseal/internal/shared/work"
)

// Options configure a handler.
type Options struct {
	// BaseURL is where directories reach the handler, such as "https://app.example.com/scim/v2".
	// Resources' locations begin with it.
	BaseURL string
	// Refusals, if set, keeps the latest refused requests, for [Refusals] to show.
	Refusals RefusalStore
	// Logger gets the errors that directories are not shown. The default is slog's.
	Logger *slog.Logger
}

// A large group's members are written in few statements, which need more than the usual time.
const (
	largeBody        = 1 << 20
	largeBodyTimeout = 2 * time.Minute
)

type handler struct {
	directory *identity.Directory
	base      string
	refusals  RefusalStore
	logger    *slog.Logger
}

// NewHandler returns a handler for /Users, /Groups and the discovery endpoints.
// To serve it under a path, wrap it in [http.StripPrefix]. It checks tokens and limits sizes itself.
func NewHandler(directory *identity.Directory, o Options) (http.Handler, error) {
	h, err := newHandler(directory, o)
	if err != nil {
		return nil, err
	}
	return h, nil
}

func newHandler(directory *identity.Directory, o Options) (*handler, error) {
	if directory == nil {
		return nil, errors.New("scim: a directory is required")
	}
	if _, err := url.Parse(o.BaseURL); err != nil || strings.ContainsAny(o.BaseURL, "?#") {
		return nil, errors.New("scim: BaseURL must be a URL with no query or fragment")
	}
	return &handler{
		directory: directory, refusals: o.Refusals,
		base: strings.TrimRight(o.BaseURL, "/"), logger: cmp.Or(o.Logger, slog.Default()),
	}, nil
}

func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	directory, err := httpapi.Authenticate(r, h.authenticate)
	if err != nil {
		h.writeError(w, r, err)
		return
	}
	h.answer(w, r, directory)
}

func (h *handler) authenticate(r *http.Request) (*identity.Provisioner, error) {
	return h.directory.Provisioner(r.Context(), httpapi.Credential(r, ""))
}

func (h *handler) answer(w http.ResponseWriter, r *http.Request, directory *identity.Provisioner) {
	setHeaders(w)
	if r.ContentLength < 0 || r.ContentLength > largeBody {
		r = r.WithContext(work.Long(r.Context(), largeBodyTimeout))
	}
	if err := h.serve(w, r, directory); err != nil {
		h.noteRefusal(r, directory, err)
		h.writeError(w, r, err)
	}
}

func setHeaders(w http.ResponseWriter) {
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
}

func (h *handler) serve(w http.ResponseWriter, r *http.Request, directory *identity.Provisioner) error {
	name, id, _ := strings.Cut(strings.Trim(r.URL.Path, "/"), "/")
	is := func(path string) bool { return strings.EqualFold("/"+name, path) }
	switch {
	case is(userType.endpoint):
		return endpoint{userType, users{directory: directory, base: h.base}, directory}.serve(w, r, id)
	case is(groupType.endpoint):
		return endpoint{groupType, groups{directory, h.base}, directory}.serve(w, r, id)
	case is("/Bulk"), is("/Me"), is("/.search"):
		return scimerrors.ScimError{Status: http.StatusNotImplemented, Detail: "/" + name + " is not supported"}
	}
	for _, d := range discoveryPaths {
		if is(d.path) {
			return discover(w, r, d, id)
		}
	}
	return errNoRoute
}

func notAllowed(w http.ResponseWriter, methods string) error {
	w.Header().Set("Allow", methods)
	return scimerrors.ScimError{Status: http.StatusMethodNotAllowed, Detail: "this path takes " + methods}
}

func (h *handler) writeError(w http.ResponseWriter, r *http.Request, err error) {
	setHeaders(w)
	e := toSCIM(err)
	if e.Status == http.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", "Bearer")
	}
	if isOurFailure(e.Status) && r.Context().Err() == nil {
		h.logger.ErrorContext(r.Context(), "SCIM request failed", "method", r.Method, "error", err)
	}
	if f, ok := errors.AsType[*fault.Error](err); ok && f.RetryAfter > 0 {
		w.Header().Set("Retry-After", strconv.Itoa(int(math.Ceil(f.RetryAfter.Seconds()))))
	}
	_ = writeJSON(w, e.Status, e) // strings always encode
}

func writeJSON[T json.RawMessage | scimerrors.ScimError](w http.ResponseWriter, status int, v T) error {
	body, err := json.Marshal(v)
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", mediaType)
	w.WriteHeader(status)
	_, _ = w.Write(append(body, '\n')) // a client that has left cannot be told
	return nil
}
