package evidence

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tenantseal/tenantseal/audit"
)

const (
	grantPrefix    = "breakglass."
	keyPrefix      = "security.key_"
	managerPrefix  = "security.manager_"
	jobRoleAction  = "protect.job_role" // and protect.job_role_end
	claimAction    = "tenant.claim"
	createAction   = "provider.tenant_create"
	registerAction = "tenant.register"
)

// history builds a Report from verified records, and holds each read against its grant.
//
// The chain's order says what came first, since a clock can step back: a read follows its approval, and precedes any ending.
// But one that was let in just before an ending may commit, and so be chained, just after it. Such a read must be dated
// no later than the ending, or be among those that the ending counted as in flight. Only expiry rests on dates alone.
type history struct {
	stream audit.Stream
	report Report
	grants map[string]*openGrant
}

// openGrant is a Grant whose records are still being read.
type openGrant struct {
	*Grant
	expiry  time.Time
	endings []ending
	running map[string]int // the places of the statements that have yet to end
	asked   scopeFacts
}

type ending struct {
	at       time.Time
	inFlight int // the reads that it counted, less those chained since
}

type grantFacts struct {
	TTLMinutes int      `json:"ttl_minutes"`
	Surfaces   []string `json:"surfaces"`
	Counted    *int     `json:"approvals"`
	Required   int      `json:"approvers_required"`
	Surface    string   `json:"surface"`
	Limit      int      `json:"limit"`
	Refusal    string   `json:"refusal"`
	InFlight   int      `json:"reads_in_flight"`
	ViewAs     bool     `json:"view_as"`
}

func newHistory(s audit.Stream) *history {
	return &history{stream: s, report: Report{Claims: []Claim{}, Grants: []*Grant{}, Keys: []KeyEvent{}}, grants: map[string]*openGrant{}}
}

// decode leaves out what does not fit T. A missing fact never opens a window.
func decode[T any](raw json.RawMessage) (v T) {
	_ = json.Unmarshal(raw, &v)
	return v
}

func stepOf(r audit.Record) Step {
	return Step{Seq: r.Seq, At: r.At.UTC(), By: r.Actor, Origin: r.Origin}
}

// add keeps no reference to r's JSON.
func (h *history) add(r audit.Record) error {
	switch {
	case strings.HasPrefix(r.Action, grantPrefix):
		if err := h.addToGrant(r); err != nil {
			return fmt.Errorf("record %d, of %s by %q under grant %q: %w", r.Seq, r.At.UTC().Format(time.RFC3339Nano), r.Actor.ID, r.Target, err)
		}
		h.tell(r)
	case strings.HasPrefix(r.Action, keyPrefix), strings.HasPrefix(r.Action, managerPrefix):
		h.report.Keys = append(h.report.Keys, KeyEvent{stepOf(r), r.Action, r.Target, bytes.Clone(r.Facts)})
	case r.Action == jobRoleAction:
		h.report.JobRoles = append(h.report.JobRoles, JobRole{Role: r.Target, Reason: decode[struct{ Reason string }](r.Facts).Reason, Declared: stepOf(r)})
	case r.Action == jobRoleAction+"_end":
		for i, job := range h.report.JobRoles {
			if job.Role == r.Target && job.Ended == nil {
				h.report.JobRoles[i].Ended = new(stepOf(r))
			}
		}
	case r.Action == claimAction:
		type issuer[T any] struct {
			IssuedBy T `json:"issued_by"`
		}
		by := decode[issuer[audit.Actor]](r.Facts).IssuedBy
		by.Name = decode[issuer[string]](r.Detail).IssuedBy
		h.report.Claims = append(h.report.Claims, Claim{stepOf(r), by})
	case (r.Action == createAction || r.Action == registerAction) && h.report.Slug == "":
		h.report.Slug = decode[struct{ Slug string }](r.Facts).Slug
	}
	return nil
}

func (h *history) addToGrant(r audit.Record) error {
	facts, g, verb := decode[grantFacts](r.Facts), h.grants[r.Target], r.Action[len(grantPrefix):]
	switch {
	case verb == "request" && g == nil:
		h.request(r, facts)
	case verb == "request":
		return errors.New("the grant was requested twice")
	case verb == "view_user", verb == "view_open", verb == "view":
		return g.addToView(h.stream, r, verb)
	case strings.HasPrefix(verb, "change_"):
		return g.addToChange(r, verb)
	case verb == "read" && g == nil:
		return outside("the grant was never requested")
	case verb == "preapprove":
		return h.preapprove(r)
	case verb == "preapproval_end":
		h.endPreapproval(r)
	case verb == "admit":
		return h.admitInAdvance(g, r)
	case verb == "query":
		return g.query(r)
	case verb == "query_end":
		return g.endQuery(r)
	case g == nil: // such as a change of settings
	case verb == "approve":
		g.SQL.strike(decode[struct{ Without []string }](r.Facts).Without)
		return g.approve(stepOf(r), facts)
	case verb == "deny":
		g.end(&g.Denied, stepOf(r), facts.InFlight)
	case verb == "revoke":
		g.end(&g.Revoked, stepOf(r), facts.InFlight)
	case verb == "read":
		return g.read(r, facts)
	case verb == "refuse":
		g.Refusals = append(g.Refusals, Refusal{stepOf(r), facts.Surface, facts.Refusal})
	}
	return nil
}

func (h *history) request(r audit.Record, facts grantFacts) {
	why := decode[struct{ Reason, Ticket string }](r.Detail)
	g := &Grant{
		ID: r.Target, Requested: stepOf(r), Reason: why.Reason, Ticket: why.Ticket, Surfaces: append([]string{}, facts.Surfaces...), TTLMinutes: facts.TTLMinutes,
		Approvals: []Step{}, Reads: []Read{}, Refusals: []Refusal{}, AsksForView: facts.ViewAs,
	}
	asked := decode[scopeFacts](r.Facts)
	g.Extends = asked.Extends
	g.SQL = decode[struct{ SQL *SQLAccess }](r.Facts).SQL
	h.grants[g.ID], h.report.Grants = &openGrant{Grant: g, asked: asked}, append(h.report.Grants, g)
}

func checkApprover(s Step) error {
	if s.Origin == audit.FromProvider || !s.By.Kind.IsUser() {
		return errors.New("the approval did not come from one of the tenant's users")
	}
	return nil
}

// approve opens the window once enough people have approved, and the record counts as many. It counts fewer where a vouched approval has lapsed.
func (g *openGrant) approve(s Step, facts grantFacts) error {
	if err := checkApprover(s); err != nil {
		return err
	}
	if !slices.ContainsFunc(g.Approvals, func(other Step) bool { return other.By.ID == s.By.ID }) {
		g.Approvals = append(g.Approvals, s)
	}
	counted := len(g.Approvals)
	if facts.Counted != nil {
		counted = min(counted, *facts.Counted)
	}
	if g.From.IsZero() && facts.Required > 0 && counted >= facts.Required {
		g.expiry = s.At.Add(time.Duration(g.TTLMinutes) * time.Minute)
		g.From, g.Until = s.At, g.expiry
		g.closeAt(g.Denied)
		g.closeAt(g.Revoked)
	}
	return nil
}

// end shows the earliest of endings that raced.
func (g *openGrant) end(shown **Step, s Step, inFlight int) {
	if *shown == nil || s.At.Before((*shown).At) {
		*shown = &s
	}
	g.endings = append(g.endings, ending{s.At, inFlight})
	g.closeAt(&s)
	if s.At.Before(g.From) || slices.ContainsFunc(g.Reads, func(r Read) bool { return r.At.After(s.At) }) {
		g.ClockSteppedBack = true
	}
}

func (g *openGrant) closeAt(ending *Step) {
	if ending != nil && ending.At.Before(g.Until) {
		g.Until = ending.At
	}
}

// admit holds an access of any kind to the grant's window and its requester.
func (g *openGrant) admit(r audit.Record) error {
	if err := g.within(r.At); err != nil {
		return err
	}
	if r.Actor.Kind != g.Requested.By.Kind || r.Actor.ID != g.Requested.By.ID {
		return outside("the grant is another operator's")
	}
	return nil
}

// within holds the next record of the chain to the grant's window.
func (g *openGrant) within(at time.Time) error {
	switch {
	case g.From.IsZero():
		return outside("the grant was not approved then")
	case at.After(g.expiry), slices.ContainsFunc(g.endings, func(e ending) bool { return at.After(e.at) && e.inFlight <= 0 }):
		return outside("the grant had ended at " + g.Until.Format(time.RFC3339Nano))
	}
	for i := range g.endings {
		g.endings[i].inFlight--
	}
	if at.Before(g.From) || at.After(g.Until) {
		g.ClockSteppedBack = true
	}
	return nil
}

func (g *openGrant) read(r audit.Record, facts grantFacts) error {
	if err := g.admit(r); err != nil {
		return err
	}
	if !slices.Contains(g.Surfaces, facts.Surface) {
		return outside(fmt.Sprintf("the grant does not cover %q", facts.Surface))
	}
	g.Reads = append(g.Reads, Read{Seq: r.Seq, At: r.At.UTC(), Surface: facts.Surface, Limit: facts.Limit, Query: bytes.Clone(r.Detail)})
	return nil
}

func outside(cause string) error { return errors.New("a read outside an approved window: " + cause) }
