package scim

import (
	"cmp"
	"context"
	"iter"

	"github.com/tenantseal/tenantseal/identity"
	"github.com/tenantseal/tenantseal/identity/identitystore"
)

// groups is the collection of a tenant's groups.
type groups struct {
	directory *identity.Provisioner
	base      string
}

func (c groups) find(ctx context.Context, q identitystore.Query) ([]resource, int, error) {
	found, total, err := c.directory.Groups(ctx, q)
	resources := make([]resource, len(found))
	for i, g := range found {
		resources[i] = c.resource(g)
	}
	return resources, total, err
}

func (c groups) showing([]string) collection { return c }

func (c groups) sift(ctx context.Context, f identitystore.Filter, after string) (identitystore.Sifted, error) {
	return c.directory.SiftGroups(ctx, f, after)
}

func (c groups) related(ctx context.Context, q identitystore.Query) resources {
	if q.By != identitystore.ByUser {
		return nil
	}
	return each(c.directory.EachGroupOf(ctx, q.Value), func(g identity.Group) (resource, error) { return c.resource(g), nil })
}

func (c groups) byID(ctx context.Context, ids []string) resources {
	return func(yield func(resource, error) bool) {
		for _, id := range ids {
			found, _, err := c.find(ctx, identitystore.Query{By: identitystore.ByID, Value: id})
			for r, err := range all(found, err) {
				if !yield(r, err) || err != nil {
					return
				}
			}
		}
	}
}

func (c groups) links(ctx context.Context, id string, names bool) iter.Seq2[entry, error] {
	member := func(id, name string) entry {
		return entry{subValue: id, subRef: userType.location(c.base, id), subType: userType.name, subDisplay: name}
	}
	batches := c.directory.MemberIDs(ctx, id)
	if names {
		return each(c.directory.UsersByID(ctx, batches), func(u identity.User) (entry, error) {
			return member(u.ID, cmp.Or(u.DisplayName, u.UserName)), nil
		})
	}
	return func(yield func(entry, error) bool) {
		for ids, err := range batches {
			for id, err := range all(ids, err) {
				if !yield(member(id, ""), err) {
					return
				}
			}
		}
	}
}

func (c groups) create(ctx context.Context, operations []operation) (resource, error) {
	var members []string
	r := resource{}
	err := editGroup(r, operations, func(o operation) error {
		ids, err := o.memberIDs()
		members = append(members, ids...)
		return err
	})
	if err != nil {
		return nil, err
	}
	g, err := c.directory.CreateGroup(ctx, identity.Group{Name: r.text(attrDisplayName), ExternalID: r.text(attrExternalID)}, members)
	return c.resource(g), err
}

// update never loads the members unless it replaces them, so its cost does not grow with the group.
func (c groups) update(ctx context.Context, id string, operations []operation, whole bool) (resource, error) {
	g, err := c.directory.UpdateGroup(ctx, id, func(e *identity.GroupEdit) error {
		r := resource{}
		if whole {
			e.Replace()
		} else {
			r.setText(attrDisplayName, e.Name)
			r.setText(attrExternalID, e.ExternalID)
		}
		err := editGroup(r, operations, func(o operation) error { return editMembers(e, o) })
		e.Name, e.ExternalID = r.text(attrDisplayName), r.text(attrExternalID)
		return err
	})
	return c.resource(g), err
}

func (c groups) remove(ctx context.Context, id string) error { return c.directory.DeleteGroup(ctx, id) }

func (c groups) resource(g identity.Group) resource {
	r := groupType.newResource(c.base, g.ID, g.CreatedAt, g.UpdatedAt)
	r.setText(attrDisplayName, g.Name)
	r.setText(attrExternalID, g.ExternalID)
	return r
}

// editGroup applies operations to r, but for those on members. Of a member only the id is kept.
func editGroup(r resource, operations []operation, onMembers func(operation) error) error {
	var rest []operation
	for _, o := range operations {
		if o.attr.name != attrMembers {
			rest = append(rest, o)
		} else if o.sub == nil || o.sub.name == subValue {
			if err := onMembers(o); err != nil {
				return err
			}
		}
	}
	return groupType.apply(r, rest)
}

func (o operation) memberIDs() ([]string, error) {
	ids := make([]string, len(o.entries))
	for i, e := range o.entries {
		if ids[i] = e[subValue]; ids[i] == "" {
			return nil, errValue.Withf("each of members needs a user's id as its value")
		}
	}
	return ids, nil
}

func editMembers(members *identity.GroupEdit, o operation) error {
	listed, err := o.memberIDs()
	if err != nil {
		return err
	}
	switch {
	case o.where != nil && o.where.lookups == nil:
		return errPath.Withf(`members can be picked only by id, as in members[value eq "ID"]`)
	case o.where != nil:
		for _, q := range o.where.lookups {
			if o.op != opAdd && o.selects(entry{subValue: q.Value, subType: userType.name}) {
				members.Remove(q.Value)
			}
		}
		members.Add(listed...)
	case o.op == opAdd:
		members.Add(listed...)
	case o.op == opRemove && o.listed:
		members.Remove(listed...)
	default:
		members.Replace(listed...)
	}
	return nil
}
