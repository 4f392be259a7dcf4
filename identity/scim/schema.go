package scim

import (
	"slices"
	"strings"

	"github.com/elimity-com/scim/schema"

	"github.com/tenantseal/tenantseal/identity/identitystore"
	"github.com/tenantseal/tenantseal/internal/shared/field"
)

const enterpriseURN = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User"

// Attributes and sub-attributes that have a meaning here.
const (
	attrID          = "id"
	attrExternalID  = "externalId"
	attrMeta        = "meta"
	attrUserName    = "userName"
	attrDisplayName = "displayName"
	attrActive      = "active"
	attrEmails      = "emails"
	attrGroups      = "groups"
	attrMembers     = "members"

	subValue   = "value"
	subType    = "type"
	subPrimary = "primary"
	subRef     = "$ref"
	subDisplay = "display"
)

// resourceType is what there is to know about Users or Groups. It never changes.
type resourceType struct {
	name, endpoint, urn string
	attributes          []*attribute
	// link names the attribute that holds memberships, which is loaded only when it is needed.
	link string
	// maxBody and maxValues bound one request.
	maxBody   int64
	maxValues int
}

var (
	userType = newResourceType(
		resourceType{name: "User", endpoint: "/Users", link: attrGroups, maxBody: 1 << 20, maxValues: 2000},
		userSchema(), schema.ExtensionEnterpriseUser().Attributes,
		map[string]identitystore.Index{
			attrID: identitystore.ByID, attrExternalID: identitystore.ByExternalID, attrUserName: identitystore.ByName,
			attrEmails: identitystore.ByEmail, attrGroups: identitystore.ByGroup,
		}).describeProfile()
	groupType = newResourceType(
		resourceType{name: "Group", endpoint: "/Groups", link: attrMembers, maxBody: 32 << 20, maxValues: 200_000},
		schema.CoreGroupSchema(), nil,
		map[string]identitystore.Index{attrID: identitystore.ByID, attrExternalID: identitystore.ByExternalID, attrDisplayName: identitystore.ByName, attrMembers: identitystore.ByUser})
)

// userSchema has no password, so one that is sent is dropped like any unknown attribute.
func userSchema() schema.Schema {
	s := schema.CoreUserSchema()
	s.Attributes = slices.DeleteFunc(s.Attributes, func(a schema.CoreAttribute) bool { return a.Name() == "password" })
	return s
}

func newResourceType(t resourceType, core schema.Schema, enterprise schema.Attributes, indexes map[string]identitystore.Index) *resourceType {
	t.urn = core.ID
	for _, a := range slices.Concat(schema.CommonAttributes(), core.Attributes, enterprise) {
		if a.Name() == "schemas" {
			continue
		}
		attr := newAttribute(a)
		attr.extension = slices.ContainsFunc(enterprise, func(e schema.CoreAttribute) bool { return e.Name() == a.Name() })
		if key, ok := indexes[attr.name]; ok {
			attr.sub(subValue).index = key
		}
		t.attributes = append(t.attributes, attr)
	}
	return &t
}

// attribute describes an attribute or a sub-attribute.
// A simple attribute has the one sub-attribute "value", so that all attributes have one shape.
type attribute struct {
	name                          string
	subs                          []*attribute
	complex, multi, extension     bool
	required, readOnly            bool
	boolean, dateTime, exactMatch bool
	// index, if set, finds the resources in which this sub-attribute has a given value.
	index identitystore.Index
	// stored, if set, says where the attribute lies in a user's profile.
	stored *identitystore.Attribute
}

func newAttribute(a schema.CoreAttribute) *attribute {
	attr := newLeaf(a.Name(), a)
	attr.complex, attr.multi, attr.required = a.HasSubAttributes(), a.MultiValued(), a.Required()
	if !attr.complex {
		attr.subs = []*attribute{newLeaf(subValue, a)}
	}
	for _, sub := range a.SubAttributes() {
		attr.subs = append(attr.subs, newLeaf(sub.Name(), sub))
	}
	return attr
}

func newLeaf(name string, a schema.CoreAttribute) *attribute {
	return &attribute{
		name:       name,
		readOnly:   strings.Contains(a.Mutability(), "readOnly"),
		boolean:    a.AttributeType() == "boolean",
		dateTime:   a.AttributeType() == "dateTime",
		exactMatch: a.CaseExact(),
	}
}

func (a *attribute) sub(name string) *attribute { return named(a.subs, name) }

func named(attributes []*attribute, name string) *attribute {
	name = field.Trim(name)
	for _, a := range attributes {
		if strings.EqualFold(a.name, name) {
			return a
		}
	}
	return nil
}

// spell gives values that count as equal one spelling.
func (a *attribute) spell(value string) string {
	if a.exactMatch {
		return value
	}
	return identitystore.Fold(value)
}

// path names an attribute, or some of its values, or one sub-attribute of those.
type path struct {
	attr  *attribute
	where *condition
	sub   *attribute
}

// resolve reads "name" or "name.sub", in any letter case, with or without its schema's URN.
func (t *resourceType) resolve(text string) (p path, known bool) {
	text = field.Trim(text)
	for _, urn := range []string{t.urn, enterpriseURN} {
		if n := len(urn); len(text) > n && strings.EqualFold(text[:n], urn) && (text[n] == ':' || text[n] == '.') {
			text = text[n+1:]
		}
	}
	name, sub, dotted := strings.Cut(text, ".")
	if p.attr = named(t.attributes, name); p.attr == nil || !dotted {
		return p, p.attr != nil
	}
	p.sub = p.attr.sub(sub)
	return p, p.sub != nil
}

// schemaNamed returns the attributes of the schema whose URN is text, or none.
func (t *resourceType) schemaNamed(text string) []*attribute {
	text = strings.TrimSuffix(field.Trim(text), ":")
	extension := strings.EqualFold(text, enterpriseURN)
	if !extension && !strings.EqualFold(text, t.urn) {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(t.attributes), func(a *attribute) bool { return a.extension != extension })
}
