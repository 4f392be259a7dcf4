package evidence

import (
	"errors"
	"time"

	"github.com/tenantseal/tenantseal/audit"
)

// ViewedUser is the user to whom an approver tied a request for a view.
type ViewedUser struct {
	Step
	// UserID is empty if only the product knows the person. Named is what the operator typed.
	UserID string `json:"user_id,omitempty"`
	Named  string `json:"named,omitempty"`
}

// Visit is one request that the requester made as that user.
type Visit struct {
	Seq int64     `json:"seq"`
	At  time.Time `json:"at"`
	// Via is who saw it: server, proxy, authzen or backend.
	Via    string `json:"via"`
	Method string `json:"method,omitempty"`
	Path   string `json:"path,omitempty"`
	// Permission and Resource are what the product asked about by AuthZEN.
	Permission string `json:"permission,omitempty"`
	Resource   string `json:"resource,omitempty"`
}

type viewFacts struct {
	UserID string `json:"user_id"`
	Via    string `json:"via"`
	Method string `json:"method"`
}

type viewDetail struct {
	Named      string `json:"view_as"`
	Path       string `json:"path"`
	Permission string `json:"permission"`
	Resource   string `json:"resource"`
}

// addToView holds a view to its grant's window, and to the user who was fixed before the first approval.
// Only the tenant's stream says who that was.
func (g *openGrant) addToView(s audit.Stream, r audit.Record, verb string) error {
	facts, detail := decode[viewFacts](r.Facts), decode[viewDetail](r.Detail)
	switch {
	case g == nil:
		return outside("the grant was never requested")
	case !g.AsksForView:
		return outside("the grant does not cover a view")
	case verb == "view_user" && (r.Origin == audit.FromProvider || !r.Actor.Kind.IsUser() || g.ViewAs != nil || len(g.Approvals) > 0):
		return errors.New("the user to view as was not fixed once, by one of the tenant's users, before the approval")
	case verb == "view_user":
		g.ViewAs = &ViewedUser{stepOf(r), facts.UserID, detail.Named}
		return nil
	case s != audit.ProviderStream && (g.ViewAs == nil || verb == "view" && facts.UserID != g.ViewAs.UserID):
		return outside("the tenant did not approve a view as that user")
	}
	if err := g.admit(r); err != nil || verb != "view" {
		return err
	}
	g.Visits = append(g.Visits, Visit{r.Seq, r.At.UTC(), facts.Via, facts.Method, detail.Path, detail.Permission, detail.Resource})
	return nil
}
