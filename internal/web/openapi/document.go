// Package openapi describes the reference server's routes as OpenAPI 3.1.
//
// All of it comes from the routes as they are mounted: from their Go types and their options.
package openapi

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"

	"github.com/tenantseal/tenantseal/httpapi"
)

// Plane is the part of the routes that one document describes.
type Plane int

// The planes.
const (
	Tenant   Plane = iota // all that is not under /provider
	Provider              // all that is under /provider
)

func planeOf(path string) Plane {
	if path == "/provider" || strings.HasPrefix(path, "/provider/") {
		return Provider
	}
	return Tenant
}

// Path is where the plane's document is served.
func (p Plane) Path() string {
	if p == Provider {
		return "/provider/v1/openapi.json"
	}
	return "/openapi.json"
}

// usualCredentials stand in for those of a route that names none.
func (p Plane) usualCredentials() []httpapi.Bearer {
	if p == Provider {
		return []httpapi.Bearer{httpapi.OperatorSession}
	}
	return []httpapi.Bearer{httpapi.TenantSession, httpapi.APIKey}
}

func (p Plane) info() Info {
	const conventions = " Unknown fields in a request are refused, unless a standard that the route follows allows them. " +
		"Answers may gain fields. An operation's x-max-body-bytes is its largest body."
	if p == Provider {
		return Info{Title: "Tenantseal provider API", Version: "1", Description: "For those who run the platform." + conventions}
	}
	return Info{Title: "Tenantseal API", Version: "1", Description: "For tenants, their directories and the vendor's own backend." + conventions}
}

// Document is an OpenAPI document.
type Document struct {
	OpenAPI string   `json:"openapi"`
	Info    Info     `json:"info"`
	Servers []Server `json:"servers"`
	// Paths is keyed by path, then by method in lower case.
	Paths      map[string]map[string]*Operation `json:"paths"`
	Components Components                       `json:"components"`
	// Pages are the routes that serve browsers. They may change in any release.
	Pages []string `json:"x-pages,omitempty"`
}

// Info names a document.
type Info struct {
	Title       string `json:"title"`
	Description string `json:"description"`
	Version     string `json:"version"`
}

// Server is where the paths begin.
type Server struct {
	URL string `json:"url"`
}

// Components are what operations refer to.
type Components struct {
	Schemas         map[string]*Schema        `json:"schemas"`
	SecuritySchemes map[string]SecurityScheme `json:"securitySchemes"`
}

// SecurityScheme describes a kind of credential.
type SecurityScheme struct {
	Type        string `json:"type"`
	Scheme      string `json:"scheme"`
	Description string `json:"description"`
}

// Operation is one method of one path.
type Operation struct {
	ID      string   `json:"operationId"`
	Summary string   `json:"summary,omitempty"`
	Tags    []string `json:"tags"`
	// Security lists the credentials, of which any one will do. It is empty if none is needed.
	Security    []map[string][]string `json:"security"`
	Parameters  []Parameter           `json:"parameters,omitempty"`
	RequestBody *Body                 `json:"requestBody,omitempty"`
	MaxBody     int64                 `json:"x-max-body-bytes,omitempty"`
	Responses   map[string]Body       `json:"responses"`
}

// Parameter is an input in the URL or in a header.
type Parameter struct {
	Name        string  `json:"name"`
	In          string  `json:"in"`
	Description string  `json:"description,omitempty"`
	Required    bool    `json:"required,omitempty"`
	Schema      *Schema `json:"schema"`
}

// Body is a request's body, or a response.
type Body struct {
	Description string            `json:"description,omitempty"`
	Required    bool              `json:"required,omitempty"`
	Headers     map[string]Header `json:"headers,omitempty"`
	Content     map[string]Media  `json:"content,omitempty"`
}

// Header is a header of a response.
type Header struct {
	Description string  `json:"description"`
	Schema      *Schema `json:"schema"`
}

// Media is a body in one media type.
type Media struct {
	Schema *Schema `json:"schema"`
}

// Describe returns the plane's document. The error lists the routes that it could describe only in part.
func Describe(routes []httpapi.Route, plane Plane) (*Document, error) {
	d := &Document{
		OpenAPI: "3.1.0", Info: plane.info(), Servers: []Server{{URL: "/"}}, Paths: map[string]map[string]*Operation{},
		Components: Components{Schemas: map[string]*Schema{}, SecuritySchemes: map[string]SecurityScheme{}},
	}
	b := &builder{Document: d, schemas: newSchemas(d.Components.Schemas)}
	var gaps []error
	for _, route := range routes {
		method, path := splitPattern(route.Pattern)
		switch {
		case planeOf(path) != plane:
		case route.Page:
			d.Pages = append(d.Pages, method+" "+path)
		case strings.HasSuffix(route.Pattern, "/"): // catches other spellings of the routes below it
		default:
			if err := b.add(route, method, path); err != nil {
				gaps = append(gaps, fmt.Errorf("%s: %w", route.Pattern, err))
			}
		}
	}
	d.Pages = slices.Compact(slices.Sorted(slices.Values(d.Pages)))
	return d, errors.Join(gaps...)
}

// splitPattern describes a route that takes any method by its GET.
func splitPattern(pattern string) (method, path string) {
	method, path, found := strings.Cut(pattern, " ")
	if !found {
		method, path = http.MethodGet, pattern
	}
	return method, strings.NewReplacer("{$}", "", "...}", "}").Replace(strings.TrimSpace(path))
}

// Mount serves the plane's document, which describes whatever m has when it is first asked for.
// report hears of the routes that it describes only in part.
func Mount(m *httpapi.Mux, plane Plane, report func(error)) {
	text := sync.OnceValues(func() ([]byte, error) {
		d, gaps := Describe(m.Routes(), plane)
		d.Servers[0].URL = cmp.Or(strings.TrimSuffix(m.Path("/"), "/"), "/")
		if gaps != nil {
			report(gaps)
		}
		body, err := json.MarshalIndent(d, "", "  ")
		return append(body, '\n'), err
	})
	httpapi.HandleRaw(m, "GET "+plane.Path(), httpapi.Public, func(w http.ResponseWriter, _ *http.Request, _ httpapi.None) error {
		body, err := text()
		if err == nil {
			w.Header().Set("Content-Type", "application/json")
			_, _ = w.Write(body) // a client that has left cannot be told
		}
		return err
	}, httpapi.Gives[map[string]json.RawMessage](), httpapi.Named("getOpenAPI", "Get this document"))
}
