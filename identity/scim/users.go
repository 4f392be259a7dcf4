package scim

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"slices"
	"strconv"
	"strings"

	"github.com/tenantseal/tenantseal/abac"
	"github.com/tenantseal/tenantseal/identity"
	"github.com/tenantseal/tenantseal/identity/identitystore"
	"github.com/tenantseal/tenantseal/internal/shared/field"
)

// policyAttributes are the attributes that policies can match, by these names in lower case.
var policyAttributes = [...]string{
	"title", "userType", "preferredLanguage", "locale", "timezone",
	"employeeNumber", "costCenter", "organization", "division", "department", "manager",
}

// SubjectAttributes are all that the users of a directory can have if only SCIM writes them, for abac.Options.
func SubjectAttributes() []abac.Attribute {
	var all []abac.Attribute
	for _, name := range policyAttributes {
		all = append(all, abac.Attribute{Name: name})
	}
	return append(all, identity.SignInAttributes()...)
}

// lineBreaks makes one line of a value, as policies' attributes must be.
var lineBreaks = strings.NewReplacer("\r\n", " ", "\n", " ", "\r", " ", "\t", " ")

// users is the collection of a tenant's users.
type users struct {
	directory *identity.Provisioner
	base      string
	// only, unless nil, names the attributes of the profile that are wanted. Reading the rest would be most of a search's work.
	only []string
}

// inFields are the attributes that a user has outside their profile.
var inFields = []string{attrID, attrMeta, attrUserName, attrExternalID, attrDisplayName, attrGroups}

func (c users) showing(attributes []string) collection {
	c.only = []string{}
	for _, a := range userType.attributes {
		if slices.Contains(attributes, a.name) && !slices.Contains(inFields, a.name) {
			c.only = append(c.only, a.name)
		}
	}
	return c
}

func (c users) find(ctx context.Context, q identitystore.Query) ([]resource, int, error) {
	found, total, err := c.directory.Users(ctx, q)
	if err != nil {
		return nil, 0, err
	}
	resources := make([]resource, len(found))
	for i, u := range found {
		if resources[i], err = c.resource(u); err != nil {
			return nil, 0, err
		}
	}
	return resources, total, nil
}

func (c users) sift(ctx context.Context, f identitystore.Filter, after string) (identitystore.Sifted, error) {
	return c.directory.SiftUsers(ctx, f, after)
}

func (c users) related(ctx context.Context, q identitystore.Query) resources {
	switch q.By {
	case identitystore.ByEmail:
		return each(c.directory.EachUserAt(ctx, q.Value), c.resource)
	case identitystore.ByGroup:
		return each(c.directory.UsersByID(ctx, c.directory.MemberIDs(ctx, q.Value)), c.resource)
	}
	return nil
}

func (c users) byID(ctx context.Context, ids []string) resources {
	return each(c.directory.UsersByID(ctx, all([][]string{ids}, nil)), c.resource)
}

func (c users) links(ctx context.Context, id string, _ bool) iter.Seq2[entry, error] {
	return each(c.directory.EachGroupOf(ctx, id), func(g identity.Group) (entry, error) {
		return entry{subValue: g.ID, subRef: groupType.location(c.base, g.ID), subDisplay: g.Name, subType: "direct"}, nil
	})
}

func (c users) create(ctx context.Context, operations []operation) (resource, error) {
	u := identity.User{Active: true}
	if err := editUser(&u, resource{}, operations); err != nil {
		return nil, err
	}
	u, err := c.directory.CreateUser(ctx, u)
	if err != nil {
		return nil, err
	}
	return c.resource(u)
}

// update reads, patches and writes under the directory's lock, so concurrent requests lose nothing.
func (c users) update(ctx context.Context, id string, operations []operation, whole bool) (resource, error) {
	u, err := c.directory.UpdateUser(ctx, id, func(u *identity.User) (err error) {
		r := resource{}
		if !whole {
			if r, err = c.resource(*u); err != nil {
				return err
			}
		}
		return editUser(u, r, operations)
	})
	if err != nil {
		return nil, err
	}
	return c.resource(u)
}

func (c users) remove(ctx context.Context, id string) error { return c.directory.DeleteUser(ctx, id) }

// resource gives a user who came in by hand or by signing in their address, so that a PATCH keeps it.
func (c users) resource(u identity.User) (resource, error) {
	r := userType.newResource(c.base, u.ID, u.CreatedAt, u.UpdatedAt)
	if len(u.Profile) > 0 {
		if err := loadProfile(r, u.Profile, c.only); err != nil {
			return nil, fmt.Errorf("scim: the profile of user %s: %s", u.ID, err.Error()) // no fault: it is not the caller's
		}
	} else if u.Email != "" && !u.EmailUnverified {
		r[attrEmails] = []entry{{subValue: u.Email, subType: "work", subPrimary: "true"}}
	}
	r.setText(attrUserName, u.UserName)
	r.setText(attrExternalID, u.ExternalID)
	r.setText(attrDisplayName, u.DisplayName)
	// A profile has "active" only if the directory removed it. A leaver still shows it, as clients take its absence for true.
	if u.Active && r.text(attrActive) != "" {
		delete(r, attrActive)
	} else {
		r.setText(attrActive, strconv.FormatBool(u.Active))
	}
	return r, nil
}

// editUser applies operations to r and writes the result to u.
func editUser(u *identity.User, r resource, operations []operation) error {
	activeRemoved := r.text(attrID) != "" && r.text(attrActive) == ""
	if err := userType.apply(r, operations); err != nil {
		return err
	}
	// Only a plain true or false counts: leaving it out, null or remove must not bring a leaver back.
	for _, o := range operations {
		switch {
		case o.attr.name != attrActive:
		case o.op == opRemove:
			activeRemoved = true
		case len(o.entries) > 0 && o.entries[0][subValue] != "":
			u.Active, activeRemoved = o.entries[0][subValue] == "true", false
		}
	}
	u.UserName, u.ExternalID, u.DisplayName = r.text(attrUserName), r.text(attrExternalID), r.text(attrDisplayName)
	u.Email, u.Aliases = mainAddress(r), nil
	for _, email := range r[attrEmails] {
		u.Aliases = append(u.Aliases, email[subValue])
	}

	u.Attributes = abac.Attributes{}
	for _, name := range policyAttributes {
		if value := r.text(name); value != "" {
			u.Attributes[name] = lineBreaks.Replace(value)
		}
	}

	for _, name := range []string{attrID, attrMeta, attrUserName, attrExternalID, attrDisplayName, attrActive} {
		delete(r, name)
	}
	if activeRemoved && u.Active {
		r.setText(attrActive, "true")
	}
	u.Profile = userType.render(r, selection{})
	return nil
}

// loadProfile reads what editUser stored: a SCIM User with the attributes that identity.User has no field for.
func loadProfile(r resource, profile []byte, only []string) error {
	if only != nil && len(only) == 0 {
		return nil
	}
	for s := range userType.resourceSteps(profile) {
		if s.err != nil {
			return s.err
		}
		if p, known := userType.resolve(s.path); known && (only == nil || slices.Contains(only, p.attr.name)) {
			entries, err := p.read(s.value, len(profile))
			if err != nil {
				return err
			}
			r[p.attr.name] = entries
		}
	}
	return nil
}

// mainAddress returns the primary email, else the one for work, else the first, else a userName that is an address.
func mainAddress(r resource) string {
	emails := r[attrEmails]
	if i := slices.IndexFunc(emails, func(e entry) bool { return e[subPrimary] == "true" }); i >= 0 {
		return emails[i][subValue]
	}
	if i := slices.IndexFunc(emails, func(e entry) bool { return strings.EqualFold(e[subType], "work") }); i >= 0 {
		return emails[i][subValue]
	}
	name, _ := field.Email(attrUserName, r.text(attrUserName))
	return cmp.Or(r.text(attrEmails), name)
}
