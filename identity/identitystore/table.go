// Package identitystore is what a store of directories implements, besides identity.Store itself.
// Start with [Table], and check your store with storagetest.IdentityStore. A program that uses our stores needs none of it.
package identitystore

import "context"

// Record is an entry of a table.
type Record interface {
	// Key returns the value by which a Query finds the record, or "" if none does.
	Key(k Index) string
}

// Table holds records of one type.
type Table[T Record] interface {
	// Find returns records in the byte order of their ids.
	Find(ctx context.Context, q Query) ([]T, error)
	// Count ignores After, Offset and Limit.
	Count(ctx context.Context, q Query) (int, error)
	// Put adds record, or replaces the one with its id.
	Put(ctx context.Context, record T) error
	// Delete removes the records whose key has this value. None is no error.
	Delete(ctx context.Context, by Index, value string) error
}

// BatchFinder is an ability that a Table may have, which spares a round trip for each id.
type BatchFinder[T Record] interface {
	// FindEach returns the records that exist, in the order of ids.
	FindEach(ctx context.Context, ids []string) ([]T, error)
}

// KeysFinder is an ability that a Table may have, which spares a round trip for each value of a key.
type KeysFinder[T Record] interface {
	// FindAmong returns the records whose key has one of these values, in any order.
	FindAmong(ctx context.Context, by Index, values []string) ([]T, error)
}

// Members says who is in which group. The cost of Add and Remove does not grow with the group.
type Members interface {
	// Add returns the users that it added: those that exist and were no members.
	Add(ctx context.Context, group string, users []string) ([]string, error)
	// Remove returns the users that were members.
	Remove(ctx context.Context, group string, users []string) ([]string, error)
	// Users returns, in byte order, up to limit members that follow after. A limit of 0 is none.
	Users(ctx context.Context, group, after string, limit int) ([]string, error)
	// Groups returns a user's groups in byte order.
	Groups(ctx context.Context, user string) ([]string, error)
}

// Index is something by which records are found.
type Index string

// The keys of records.
const (
	ByID         Index = "id"
	ByName       Index = "name"
	ByEmail      Index = "email"
	ByExternalID Index = "external_id"
	ByUser       Index = "user"
	ByGroup      Index = "group"
	ByRole       Index = "role"
	ByScope      Index = "scope"
	ByKind       Index = "kind"
)

// Query selects records. The zero value selects all.
type Query struct {
	// By and Value select the records whose key has this value.
	By    Index
	Value string
	// After leaves out the ids up to and including this one.
	After  string
	Offset int
	// Limit is the most records to return. 0 is no limit.
	Limit int
	// OnePage lets the store stop before Limit, once what it has found overflows a page, as page.Overflows says.
	OnePage bool
}
