package identity

import (
	"context"
	"iter"
	"slices"

	"github.com/tenantseal/tenantseal/internal/shared/field"
)

const (
	membersPerRead = 1000
	groupsPerRead  = 500
	// usersPerRead is about a page of the largest users.
	usersPerRead = 32
	// entryBytes is what an entry of a map takes besides its text.
	entryBytes = 32
)

// PageBytes implements [page.Sized].
func (u User) PageBytes() int {
	size := len(u.Profile)
	for name, value := range u.Attributes {
		size += len(name) + len(value) + entryBytes
	}
	for _, address := range u.Aliases {
		size += len(address)
	}
	return size
}

// EachMember visits a group's users, oldest first, and holds only some of them at a time.
func (p *Provisioner) EachMember(ctx context.Context, groupID string, visit func(User)) error {
	for u, err := range p.UsersByID(ctx, p.MemberIDs(ctx, groupID)) {
		if err != nil {
			return err
		}
		visit(u)
	}
	return nil
}

// EachGroupOf is [Provisioner.GroupsOf] for a user who may be in very many. It holds few at a time, and an error ends it.
func (p *Provisioner) EachGroupOf(ctx context.Context, userID string) iter.Seq2[Group, error] {
	return func(yield func(Group, error) bool) {
		if !storable(userID) {
			return
		}
		ids, err := read(ctx, p.directory, p.tenant, func(tx Tx) ([]string, error) { return tx.Members.Groups(ctx, field.Lower(userID)) })
		for err == nil && len(ids) > 0 {
			some := ids[:min(len(ids), groupsPerRead)]
			var groups []Group
			groups, err = read(ctx, p.directory, p.tenant, func(tx Tx) ([]Group, error) { return getEach(ctx, tx.Groups, some) })
			for _, g := range groups {
				if !yield(g, nil) {
					return
				}
			}
			ids = ids[len(some):]
		}
		if err != nil {
			yield(Group{}, err)
		}
	}
}

// MemberIDs yields the ids of a group's users, oldest first, some at a time. An error ends it.
func (p *Provisioner) MemberIDs(ctx context.Context, groupID string) iter.Seq2[[]string, error] {
	return func(yield func([]string, error) bool) {
		for after := ""; storable(groupID); {
			ids, err := read(ctx, p.directory, p.tenant, func(tx Tx) ([]string, error) {
				return tx.Members.Users(ctx, field.Lower(groupID), after, membersPerRead)
			})
			if !yield(ids, err) || err != nil || len(ids) < membersPerRead {
				return
			}
			after = ids[len(ids)-1]
		}
	}
}

// UsersByID yields those of the users that exist, in order. It holds few at a time, and nothing of the store's
// while it yields. An error ends it.
func (p *Provisioner) UsersByID(ctx context.Context, batches iter.Seq2[[]string, error]) iter.Seq2[User, error] {
	return func(yield func(User, error) bool) {
		for ids, err := range batches {
			if err != nil {
				yield(User{}, err)
				return
			}
			for some := range slices.Chunk(ids, usersPerRead) {
				users, err := read(ctx, p.directory, p.tenant, func(tx Tx) ([]User, error) { return getEach(ctx, tx.Users, some) })
				if err != nil {
					yield(User{}, err)
					return
				}
				for _, u := range users {
					if !yield(u, nil) {
						return
					}
				}
			}
		}
	}
}
