package scim

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"iter"
	"net/http"
	"strings"

	"github.com/tenantseal/tenantseal/httpapi"
	"github.com/tenantseal/tenantseal/identity"
	"github.com/tenantseal/tenantseal/identity/identitystore"
	"github.com/tenantseal/tenantseal/internal/shared/savedtext"
)

// collection is one tenant's users or groups.
type collection interface {
	// find returns resources without their memberships, and how many q selects in all.
	find(ctx context.Context, q identitystore.Query) ([]resource, int, error)
	// showing returns the same collection, whose resources may lack all but these attributes.
	showing(attributes []string) collection
	// sift is as for [identity.Provisioner.SiftUsers].
	sift(ctx context.Context, f identitystore.Filter, after string) (identitystore.Sifted, error)
	// related yields what q selects by way of another table, or is nil if find serves q.
	related(ctx context.Context, q identitystore.Query) resources
	// byID yields those that still exist.
	byID(ctx context.Context, ids []string) resources
	// links yields a user's groups or a group's members. Without names, they may lack their display.
	links(ctx context.Context, id string, names bool) iter.Seq2[entry, error]
	create(ctx context.Context, operations []operation) (resource, error)
	// update applies operations to the resource as it is or, if whole, to an empty one.
	update(ctx context.Context, id string, operations []operation, whole bool) (resource, error)
	remove(ctx context.Context, id string) error
}

// endpoint serves /Users or /Groups for one request.
type endpoint struct {
	*resourceType
	collection
	directory *identity.Provisioner
}

type listOf[Resource any] struct {
	Schemas      []string   `json:"schemas"`
	TotalResults int        `json:"totalResults"`
	StartIndex   int        `json:"startIndex"`
	ItemsPerPage int        `json:"itemsPerPage"`
	Resources    []Resource `json:"Resources"`
}

func (e endpoint) serve(w http.ResponseWriter, r *http.Request, id string) error {
	searching := strings.EqualFold(id, ".search")
	switch get := r.Method == http.MethodGet || r.Method == http.MethodHead; {
	case id == "" && get, searching && r.Method == http.MethodPost:
		return e.serveList(w, r)
	case searching:
		return notAllowed(w, "POST")
	case id == "" && r.Method == http.MethodPost:
		return e.serveCreate(w, r)
	case id == "":
		return notAllowed(w, "GET, POST")
	case get:
		return e.serveOne(w, r, id)
	case r.Method == http.MethodPut, r.Method == http.MethodPatch:
		return e.serveUpdate(w, r, id)
	case r.Method == http.MethodDelete:
		if err := e.remove(r.Context(), id); err != nil {
			return err
		}
		w.WriteHeader(http.StatusNoContent)
		return nil
	}
	return notAllowed(w, "GET, PUT, PATCH, DELETE")
}

func (e endpoint) serveList(w http.ResponseWriter, r *http.Request) error {
	p, err := readQuery(r.URL.RawQuery)
	if err != nil {
		return err
	}
	if r.Method == http.MethodPost {
		body, err := readBody(w, r, userType.maxBody)
		if err != nil {
			return err
		}
		if err := p.readSearch(body); err != nil {
			return err
		}
	}
	window, err := p.window()
	if err != nil {
		return err
	}
	page, total, err := e.search(r.Context(), p.filter, window)
	if err != nil {
		return err
	}
	s := e.selectAttributes(p.attributes, p.excludedAttributes)
	if e.resourceType == userType && !s.narrowed { // groups would cost a query for each user
		s.except = append(s.except, path{attr: named(e.attributes, attrGroups)})
	}
	return stream(w, r, http.StatusOK, func(out *bufio.Writer) error { return e.showList(r.Context(), out, page, total, window, s) })
}

func (e endpoint) serveOne(w http.ResponseWriter, r *http.Request, id string) error {
	s, err := e.selection(r)
	if err != nil {
		return err
	}
	found, _, err := e.find(r.Context(), identitystore.Query{By: identitystore.ByID, Value: id})
	if err != nil {
		return err
	}
	if len(found) == 0 {
		return identity.ErrNotFound.Withf("there is no such %s", strings.ToLower(e.name))
	}
	return e.answer(w, r, http.StatusOK, found[0], s)
}

func (e endpoint) serveCreate(w http.ResponseWriter, r *http.Request) error {
	var created resource
	body, bodyErr := readBody(w, r, e.maxBody)
	operations, s, err := e.readChange(r, body, bodyErr)
	if err == nil {
		created, err = e.create(r.Context(), operations)
	}
	if err != nil {
		return e.blame(err, body)
	}
	w.Header().Set("Location", created[attrMeta][0]["location"])
	return e.answer(w, r, http.StatusCreated, created, s)
}

func (e endpoint) serveUpdate(w http.ResponseWriter, r *http.Request, id string) error {
	var updated resource
	body, bodyErr := readBody(w, r, e.maxBody)
	operations, s, err := e.readChange(r, body, bodyErr)
	if err == nil {
		updated, err = e.update(r.Context(), id, operations, r.Method == http.MethodPut)
	}
	switch {
	case err != nil && e.resourceType == userType:
		return e.blame(deactivateDespite(r.Context(), err, e.directory, id, body), body)
	case err != nil:
		return e.blame(err, body)
	case e.resourceType == groupType && r.Method == http.MethodPatch && !s.narrowed:
		w.WriteHeader(http.StatusNoContent) // the whole group could be far larger than the change
		return nil
	}
	return e.answer(w, r, http.StatusOK, updated, s)
}

func (e endpoint) readChange(r *http.Request, body json.RawMessage, bodyErr error) ([]operation, selection, error) {
	s, err := e.selection(r)
	if err = errors.Join(bodyErr, err); err != nil {
		return nil, s, err
	}
	steps := e.resourceSteps(body)
	if r.Method == http.MethodPatch {
		steps = e.patchSteps(body)
	}
	operations, err := e.compile(steps)
	return operations, s, err
}

func (e endpoint) selection(r *http.Request) (selection, error) {
	p, err := readQuery(r.URL.RawQuery)
	return e.selectAttributes(p.attributes, p.excludedAttributes), err
}

// readBody returns a JSON object. With an error it still returns what arrived, in which there may be a deactivation.
func readBody(w http.ResponseWriter, r *http.Request, limit int64) (json.RawMessage, error) {
	var arrived bytes.Buffer
	limited := *r
	limited.Body = io.NopCloser(io.TeeReader(http.MaxBytesReader(w, r.Body, limit), &arrived))
	body, err := httpapi.ReadBody(&limited)
	if body == nil {
		body, _ = savedtext.Decode(arrived.Bytes())
	}
	switch body = bytes.TrimSpace(body); {
	case err != nil:
	case !json.Valid(body):
		err = errSyntax.Withf("the body is not valid JSON: %v", json.Unmarshal(body, new(json.RawMessage)))
	case !isObject(body):
		err = errSyntax.Withf("the body must be a JSON object")
	}
	return body, err
}
