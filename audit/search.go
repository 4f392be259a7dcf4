package audit

import (
	"context"
	"strings"

	"github.com/tenantseal/tenantseal/fault"
	"github.com/tenantseal/tenantseal/page"
	"github.com/tenantseal/tenantseal/tenant"
)

const maxSearchWords = 8

// Filter picks records. Empty fields match all, and letter case and accents count only in ids.
type Filter struct {
	// Text is words, each of which is a part of the action, of the actor's name,
	// or of a name or address of the user, group or key that the record is about.
	Text string `json:"-" query:"q"`
	// Action is an action's name or its start, such as "breakglass.".
	Action string `json:"-" query:"action"`
	// Actor is an actor's id, or parts of their name with spaces between them.
	Actor  string `json:"-" query:"actor"`
	Target string `json:"-" query:"target"`
	// Tenant is the tenant concerned, for the provider's stream.
	Tenant tenant.ID `json:"-"`
	page.Request
}

// Checked returns f with Action in lower case and single spaces in Text, or names the field that is wrong.
func (f Filter) Checked() (Filter, error) {
	for _, given := range [][2]string{{"q", f.Text}, {"action", f.Action}, {"actor", f.Actor}, {"target", f.Target}} {
		if !storable(given[1]) {
			return f, fault.Field(given[0], "must be text of at most %d bytes", maxTextBytes)
		}
	}
	words := strings.Fields(f.Text)
	if len(words) > maxSearchWords {
		return f, fault.Field("q", "can have at most %d words", maxSearchWords)
	}
	f.Text, f.Action = strings.Join(words, " "), strings.ToLower(f.Action)
	return f, nil
}

// Searcher is a store that can also list a stream for people to read.
type Searcher interface {
	// Search returns the records that match, newest first, and includes every event committed before the call.
	Search(ctx context.Context, s Stream, f Filter) (page.List[Record], error)
}
