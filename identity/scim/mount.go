package scim

import (
	"encoding/json"
	"math"
	"net/http"
	"strings"

	"github.com/tenantseal/tenantseal/httpapi"
	"github.com/tenantseal/tenantseal/identity"
)

const (
	mountPath = "/scim/v2"
	mediaType = "application/scim+json"
)

// Mount serves [NewHandler] at /scim/v2. BaseURL defaults to that path on the mux's public URL.
func Mount(m *httpapi.Mux, directory *identity.Directory, o Options) error {
	if o.BaseURL == "" {
		o.BaseURL = m.PublicURL(mountPath)
	}
	h, err := newHandler(directory, o)
	if err != nil {
		return err
	}
	s := mounter{mux: m.With(httpapi.By(httpapi.SCIMToken), httpapi.NotReplayed(), httpapi.TakesAccessAwayIf(deprovisions)), handler: h}
	mountResource[userShape](s, userType, "Change or deactivate a user", httpapi.Gives[userShape](mediaType))
	mountResource[groupShape](s, groupType, "Change a group or its members", httpapi.Gives[httpapi.None](), httpapi.Status(http.StatusNoContent))
	document := httpapi.Gives[map[string]json.RawMessage](mediaType)
	s.mount("GET "+mountPath+"/ServiceProviderConfig", document, httpapi.Named("scimGetConfig", "Get what this SCIM service supports"))
	s.mount("GET "+mountPath+"/ResourceTypes", document, httpapi.Named("scimListResourceTypes", "List the resource types"))
	s.mount("GET "+mountPath+"/ResourceTypes/{id}", document, httpapi.Named("scimGetResourceType", "Get a resource type"))
	s.mount("GET "+mountPath+"/Schemas", document, httpapi.Named("scimListSchemas", "List the schemas"))
	s.mount("GET "+mountPath+"/Schemas/{id}", document, httpapi.Named("scimGetSchema", "Get a schema"))
	s.mount(mountPath+"/", httpapi.MaxBody(math.MaxInt64)) // other spellings, whose limits the handler knows
	return nil
}

// mounter gives every route to one handler. The routes are apart so that each can be described.
type mounter struct {
	mux     *httpapi.Mux
	handler *handler
}

func (s mounter) mount(pattern string, options ...httpapi.Option) {
	refuse := func(w http.ResponseWriter, r *http.Request, err error) {
		if httpapi.StatusOf(err) == http.StatusRequestEntityTooLarge {
			http.StripPrefix(mountPath, s.handler).ServeHTTP(w, r) // which refuses it too, and notes that for the tenant's admin
			return
		}
		s.handler.writeError(w, r, err)
	}
	httpapi.HandleRaw(s.mux, pattern, s.handler.authenticate, func(w http.ResponseWriter, r *http.Request, directory *identity.Provisioner) error {
		answer := func(w http.ResponseWriter, r *http.Request) { s.handler.answer(w, r, directory) }
		http.StripPrefix(mountPath, http.HandlerFunc(answer)).ServeHTTP(w, r)
		return nil
	}, append(options, httpapi.Errors(refuse))...)
}

func mountResource[Shape any](s mounter, t *resourceType, patch string, patched ...httpapi.Option) {
	noun := strings.ToLower(t.name)
	all, one := " "+mountPath+t.endpoint, " "+mountPath+t.endpoint+"/{id}"
	takes, gives, limit := httpapi.Takes[Shape](mediaType), httpapi.Gives[Shape](mediaType), httpapi.MaxBody(t.maxBody)
	s.mount("GET"+all, httpapi.Takes[listQuery](), httpapi.Gives[listOf[Shape]](mediaType),
		httpapi.Named("scimList"+t.name+"s", "List or filter "+noun+"s"))
	s.mount("POST"+all+"/.search", httpapi.Takes[searchShape](mediaType), httpapi.Gives[listOf[Shape]](mediaType), httpapi.MaxBody(userType.maxBody),
		httpapi.Named("scimSearch"+t.name+"s", "Filter "+noun+"s, with the filter in the body"))
	s.mount("POST"+all, takes, gives, limit, httpapi.Status(http.StatusCreated), httpapi.Named("scimCreate"+t.name, "Provision a "+noun))
	s.mount("GET"+one, httpapi.Takes[selectionQuery](), gives, httpapi.Named("scimGet"+t.name, "Get a "+noun))
	s.mount("PUT"+one, takes, gives, limit, httpapi.Named("scimReplace"+t.name, "Replace a "+noun))
	s.mount("PATCH"+one, append(patched, httpapi.Takes[patchShape](mediaType), limit, httpapi.Named("scimPatch"+t.name, patch))...)
	s.mount("DELETE"+one, httpapi.Gives[httpapi.None](), httpapi.Status(http.StatusNoContent), httpapi.Named("scimDelete"+t.name, "Delete a "+noun))
}

// These types describe the usual attributes to the reader of a route. /Schemas has them all.
type (
	selectionQuery struct {
		Attributes string `json:"-" query:"attributes"`
		Excluded   string `json:"-" query:"excludedAttributes"`
	}
	listQuery struct {
		selectionQuery
		Filter     string `json:"-" query:"filter"`
		StartIndex int    `json:"-" query:"startIndex"`
		Count      int    `json:"-" query:"count"`
	}
	searchShape struct {
		Schemas    []string `json:"schemas"`
		Filter     string   `json:"filter"`
		StartIndex int      `json:"startIndex"`
		Count      int      `json:"count"`
		Attributes []string `json:"attributes"`
		Excluded   []string `json:"excludedAttributes"`
	}
	patchShape struct {
		Schemas    []string `json:"schemas"`
		Operations []struct {
			Op    string          `json:"op"`
			Path  string          `json:"path"`
			Value json.RawMessage `json:"value"`
		} `json:"Operations" required:"true"`
	}
	resourceShape struct {
		Schemas     []string          `json:"schemas"`
		ID          string            `json:"id"`
		ExternalID  string            `json:"externalId,omitempty"`
		DisplayName string            `json:"displayName,omitempty"`
		Meta        map[string]string `json:"meta,omitempty"`
	}
	userShape struct {
		resourceShape
		UserName string            `json:"userName,omitempty" required:"true"`
		Active   bool              `json:"active,omitempty"`
		Name     map[string]string `json:"name,omitempty"`
		Title    string            `json:"title,omitempty"`
		Emails   []entryShape      `json:"emails,omitempty"`
		Groups   []entryShape      `json:"groups,omitempty"`
	}
	groupShape struct {
		resourceShape
		DisplayName string       `json:"displayName,omitempty" required:"true"`
		Members     []entryShape `json:"members,omitempty"`
	}
	entryShape struct {
		Value   string `json:"value,omitempty"`
		Display string `json:"display,omitempty"`
		Type    string `json:"type,omitempty"`
		Primary bool   `json:"primary,omitempty"`
	}
)
