package identity

import (
	"context"
	"slices"
	"time"

	"github.com/tenantseal/tenantseal/identity/identitystore"
)

// Binding gives a role to one user or to the members of one group.
type Binding struct {
	ID      string `json:"id"`
	UserID  string `json:"user_id,omitempty"`
	GroupID string `json:"group_id,omitempty"`
	// Role is a role's id.
	Role string `json:"role"`
	// ScopeID limits the role to a scope and what lies beneath it. Empty is the whole tenant.
	ScopeID   string    `json:"scope_id,omitempty"`
	CreatedAt time.Time `json:"created_at"`
}

// Key implements identitystore.Record.
func (b Binding) Key(k identitystore.Index) string {
	switch k {
	case identitystore.ByID:
		return b.ID
	case identitystore.ByUser:
		return b.UserID
	case identitystore.ByGroup:
		return b.GroupID
	case identitystore.ByRole:
		return b.Role
	case identitystore.ByScope:
		return b.ScopeID
	}
	return ""
}

// holder selects the bindings of b's user or group.
func (b Binding) holder() identitystore.Query {
	if b.UserID != "" {
		return identitystore.Query{By: identitystore.ByUser, Value: b.UserID}
	}
	return identitystore.Query{By: identitystore.ByGroup, Value: b.GroupID}
}

func (b Binding) facts() facts {
	return facts{UserID: b.UserID, GroupID: b.GroupID, Role: b.Role, ScopeID: b.ScopeID}
}

// bind stores b, unless its holder has that role on that scope already.
func (c *change) bind(ctx context.Context, b Binding) (stored Binding, added bool, err error) {
	held, err := c.Bindings.Find(ctx, b.holder())
	if err != nil {
		return b, false, err
	}
	for _, h := range held {
		if h.Role == b.Role && h.ScopeID == b.ScopeID {
			return h, false, nil
		}
	}
	b.ID, b.CreatedAt = newID(), c.now
	c.record("directory.binding_create", b.ID, b.facts(), detail{})
	return b, true, c.Bindings.Put(ctx, b)
}

// unbind deletes the bindings whose key has this value.
func (c *change) unbind(ctx context.Context, by identitystore.Index, value string) error {
	bindings, err := c.Bindings.Find(ctx, identitystore.Query{By: by, Value: value})
	if err != nil {
		return err
	}
	for _, b := range bindings {
		c.record("directory.binding_delete", b.ID, b.facts(), detail{})
	}
	return c.Bindings.Delete(ctx, by, value)
}

// userBindings returns a user's own bindings and their groups'.
func userBindings(ctx context.Context, tx Tx, user string) ([]Binding, error) {
	bindings, err := tx.Bindings.Find(ctx, identitystore.Query{By: identitystore.ByUser, Value: user})
	if err != nil {
		return nil, err
	}
	groups, err := tx.Members.Groups(ctx, user)
	if err != nil {
		return nil, err
	}
	for some := range slices.Chunk(groups, groupsPerRead) {
		more, err := findAmong(ctx, tx.Bindings, identitystore.ByGroup, some)
		if err != nil {
			return nil, err
		}
		bindings = append(bindings, more...)
	}
	return bindings, nil
}
