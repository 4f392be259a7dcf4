package openapi

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"

	"gotest.tools/v3/assert"
)

// contract is a document as a client depends on it, in sentences.
type contract struct {
	*Document
	promises map[string]bool
	// demands are required inputs, each with the promise of what holds it. Only in something new may one be new.
	demands map[string]string
	limits  map[string]int64
}

func contractOf(d *Document) contract {
	c := contract{d, map[string]bool{}, map[string]string{}, map[string]int64{}}
	for path, methods := range d.Paths {
		for method, op := range methods {
			c.operation(strings.ToUpper(method)+" "+path, op)
		}
	}
	for name := range d.Components.Schemas {
		c.promises["there is a schema named "+name] = true // generated clients name their types so
	}
	return c
}

func (c contract) operation(route string, op *Operation) {
	c.promises[route], c.promises[route+" is named "+op.ID], c.limits[route] = true, true, op.MaxBody
	for _, choice := range op.Security {
		for credential := range choice {
			c.promises[fmt.Sprint(route, " accepts ", credential)] = true
		}
		c.demands[route+" needs a credential"] = route
	}
	for _, p := range op.Parameters {
		place := fmt.Sprintf("%s takes %s parameter %s", route, p.In, p.Name)
		if c.schema(place, p.Schema, requests, nil); p.Required {
			c.demands[place] = route
		}
	}
	if body := op.RequestBody; body != nil {
		for mediaType, media := range body.Content {
			c.schema(route+" takes "+mediaType+" body", media.Schema, requests, nil)
		}
		if body.Required {
			c.demands[route+" takes a body"] = route
		}
	}
	for status, response := range op.Responses {
		c.promises[route+" answers "+status] = true
		for mediaType, media := range response.Content {
			c.schema(route+" answers "+status+" "+mediaType+" body", media.Schema, answers, nil)
		}
	}
}

func (c contract) schema(place string, s *Schema, side side, within []*Schema) {
	nullable := s.AnyOf != nil || slices.Contains(s.Type, "null")
	if s = c.Resolve(s); slices.Contains(within, s) {
		return
	}
	within = append(within, s)
	c.promises[place] = true
	switch {
	case s.Type != nil:
		c.promises[strings.TrimSpace(fmt.Sprintf("%s as %s %s%s", place, s.Type[0], s.Format, s.ContentEncoding))] = true
	case side == requests:
		c.promises[place+" as anything"] = true
	}
	if side == requests && nullable {
		c.promises[place+" as null"] = true
	} else if side == answers && !nullable && s.Type != nil {
		c.promises[place+", never null"] = true
	}
	for name, field := range s.Properties {
		c.schema(place+"."+name, field, side, within)
	}
	for _, name := range s.Required {
		if side == requests {
			c.demands[place+"."+name] = place
		} else {
			c.promises[place+"."+name+", always"] = true
		}
	}
	for step, inner := range map[string]*Schema{"[]": s.Items, ".*": s.Values} {
		if inner != nil {
			c.schema(place+step, inner, side, within)
		}
	}
}

// breaks lists what a client of the released document would find changed.
func breaks(released, current *Document) (found []string) {
	was, is := contractOf(released), contractOf(current)
	for _, promise := range slices.Sorted(maps.Keys(was.promises)) {
		if !is.promises[promise] {
			found = append(found, "no longer true: "+promise)
		}
	}
	for _, demand := range slices.Sorted(maps.Keys(is.demands)) {
		if was.demands[demand] == "" && was.promises[is.demands[demand]] {
			found = append(found, "now required: "+demand)
		}
	}
	for route, limit := range is.limits {
		if limit < was.limits[route] {
			found = append(found, "smaller body limit: "+route)
		}
	}
	return found
}

func load(t *testing.T, file string) (d *Document) {
	t.Helper()
	text, err := os.ReadFile(file)
	assert.NilError(t, err)
	assert.NilError(t, json.Unmarshal(text, &d))
	assert.Assert(t, len(d.Paths) > 0, file)
	return d
}

func TestClientsOfTheReleasedAPIStillWork(t *testing.T) {
	for _, name := range []string{"openapi.json", "provider-openapi.json"} {
		for _, change := range breaks(load(t, "../../../api/released/"+name), load(t, "../../../api/"+name)) {
			t.Errorf("api/%s: %s", name, change)
		}
	}
}

func TestEveryKindOfIncompatibleChangeIsFoundAndAdditionsAreNot(t *testing.T) {
	type parts struct {
		*Document
		list, create    *Operation
		request, answer *Schema
	}
	for want, change := range map[string]func(parts){
		"no longer true: POST /v1/things\n":   func(p parts) { delete(p.Paths["/v1/things"], "post") },
		"is named postV1Things":               func(p parts) { p.create.ID = "other" },
		"accepts apiKey":                      func(p parts) { p.create.Security = p.create.Security[:1] },
		"GET /v1/things needs a credential":   func(p parts) { p.list.Security = p.create.Security },
		"true: GET /v1/things takes query":    func(p parts) { p.list.Parameters = p.list.Parameters[1:] },
		"required: GET /v1/things takes":      func(p parts) { p.list.Parameters[0].Required = true },
		"json body.name\n":                    func(p parts) { delete(p.request.Properties, "name") },
		"required: POST /v1/things takes app": func(p parts) { p.request.Required = []string{"name"} },
		"takes a body":                        func(p parts) { p.create.RequestBody.Required = true },
		"body.size as integer":                func(p parts) { p.request.Properties["size"] = typed("string") },
		"body.size as null":                   func(p parts) { p.request.Properties["size"].Type = Types{"integer"} },
		"a schema named PostV1ThingsRequest": func(p parts) {
			delete(p.Components.Schemas, "PostV1ThingsRequest")
			p.create.RequestBody.Content["application/json"] = Media{Schema: p.request}
		},
		"smaller body limit":    func(p parts) { p.create.MaxBody-- },
		"answers 201\n":         func(p parts) { delete(p.create.Responses, "201") },
		"body.items[].id\n":     func(p parts) { delete(p.answer.Properties, "id") },
		"body.id, always":       func(p parts) { p.answer.Required = nil },
		"body.id, never null":   func(p parts) { p.answer.Properties["id"].Type = Types{"string", "null"} },
		"body.tags[] as string": func(p parts) { p.answer.Properties["tags"].Items = typed("integer") },
		"": func(p parts) {
			p.Paths["/v1/more"] = map[string]*Operation{"post": p.create}
			p.answer.Properties["colour"] = typed("string")
			p.request.Properties["extra"] = &Schema{Type: Types{"object"}, Properties: map[string]*Schema{"a": {}}, Required: []string{"a"}}
			p.list.Parameters = append(p.list.Parameters, Parameter{Name: "q", In: "query", Schema: typed("string")})
			p.create.MaxBody++
		},
	} {
		released, _ := Describe(things().Routes(), Tenant)
		d, _ := Describe(things().Routes(), Tenant)
		methods := d.Paths["/v1/things"]
		change(parts{d, methods["get"], methods["post"], d.Components.Schemas["PostV1ThingsRequest"], d.Components.Schemas["OpenapiThing"]})
		found := strings.Join(append(breaks(released, d), ""), "\n")
		assert.Check(t, strings.Contains(found, want) && (found == "") == (want == ""), "want %q in:\n%s", want, found)
	}
}
