package scim

import (
	"bytes"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"sync"

	elimity "github.com/elimity-com/scim"
	scimerrors "github.com/elimity-com/scim/errors"
	"github.com/elimity-com/scim/optional"
	"github.com/elimity-com/scim/schema"
)

const manualURL = "https://github.com/tenantseal/tenantseal/blob/main/docs/scim.md"

// discoveryPath is an endpoint that describes the service, and the length of its list.
// The library reports the count that it was asked for as itemsPerPage, so it is asked for the true one.
type discoveryPath struct{ path, count string }

var discoveryPaths = [...]discoveryPath{{"/ServiceProviderConfig", ""}, {"/ResourceTypes", "2"}, {"/Schemas", "6"}}

type documentKey struct{ path, id string }

// discoveryDocuments never change, and the library takes milliseconds over each, so it is asked once.
var discoveryDocuments = sync.OnceValues(func() (map[documentKey][]byte, error) {
	server, err := newDiscovery()
	if err != nil {
		return nil, err
	}
	documents := map[documentKey][]byte{}
	for _, d := range discoveryPaths {
		answer := new(recorder)
		server.ServeHTTP(answer, &http.Request{Method: http.MethodGet, URL: &url.URL{Path: d.path, RawQuery: "count=" + d.count}})
		documents[documentKey{path: d.path}] = answer.Bytes()
		var whole struct{ Resources []json.RawMessage }
		var named struct{ Resources []struct{ ID string } }
		if err := errors.Join(json.Unmarshal(answer.Bytes(), &whole), json.Unmarshal(answer.Bytes(), &named)); err != nil {
			return nil, err
		}
		for i, resource := range named.Resources {
			documents[documentKey{d.path, resource.ID}] = whole.Resources[i]
		}
	}
	return documents, nil
})

// recorder keeps the body of an answer.
type recorder struct{ bytes.Buffer }

func (*recorder) Header() http.Header { return http.Header{} }
func (*recorder) WriteHeader(int)     {}

func newDiscovery() (elimity.Server, error) {
	describe := func(t *resourceType, core schema.Schema, extensions ...elimity.SchemaExtension) elimity.ResourceType {
		return elimity.ResourceType{
			ID: optional.NewString(t.name), Name: t.name, Description: core.Description,
			Endpoint: t.endpoint, Schema: core, SchemaExtensions: extensions,
		}
	}
	return elimity.NewServer(&elimity.ServerArgs{
		ServiceProviderConfig: &elimity.ServiceProviderConfig{
			DocumentationURI: optional.NewString(manualURL),
			MaxResults:       maxCount,
			SupportFiltering: true,
			SupportPatch:     true,
			AuthenticationSchemes: []elimity.AuthenticationScheme{{
				Type:             elimity.AuthenticationTypeOauthBearerToken,
				Name:             "Bearer token",
				Description:      "A SCIM token that an admin of the tenant has made.",
				SpecURI:          optional.NewString("https://www.rfc-editor.org/info/rfc6750"),
				DocumentationURI: optional.NewString(manualURL),
				Primary:          true,
			}},
		},
		ResourceTypes: []elimity.ResourceType{
			describe(userType, userSchema(), elimity.SchemaExtension{Schema: schema.ExtensionEnterpriseUser()}),
			describe(groupType, schema.CoreGroupSchema()),
		},
	})
}

// discover ignores paging and refuses a filter, as section 4 of RFC 7644 asks.
func discover(w http.ResponseWriter, r *http.Request, d discoveryPath, id string) error {
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		return notAllowed(w, "GET")
	}
	p, err := readQuery(r.URL.RawQuery)
	if err != nil {
		return err
	}
	if p.filter != "" {
		return scimerrors.ScimError{Status: http.StatusForbidden, Detail: d.path + " takes no filter"}
	}
	documents, err := discoveryDocuments()
	if err != nil {
		return err
	}
	document, ok := documents[documentKey{d.path, id}]
	if !ok {
		return scimerrors.ScimErrorResourceNotFound(id)
	}
	w.Header().Set("Content-Type", mediaType)
	_, _ = w.Write(document) // a client that has left cannot be told
	return nil
}
