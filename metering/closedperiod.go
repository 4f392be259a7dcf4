package metering

import (
	"context"
	"slices"
	"time"

	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/metering/plan"
	"github.com/tenantseal/tenantseal/page"
	"github.com/tenantseal/tenantseal/tenant"
)

// ClosedPeriod is what a tenant used in one of its billing periods. It never changes.
type ClosedPeriod struct {
	TenantID   tenant.ID `json:"tenant_id"`
	TenantSlug string    `json:"tenant_slug"`
	ExternalID string    `json:"external_id"`
	Start      time.Time `json:"period_start"`
	End        time.Time `json:"period_end"`
	ClosedAt   time.Time `json:"closed_at"`
	// Plans cover the period, in order.
	Plans  []PlanSpan `json:"plans"`
	Totals []Total    `json:"totals"`
}

// PlanSpan is a time for which a tenant was on one plan, or with "" on none.
type PlanSpan struct {
	Plan string    `json:"plan"`
	From time.Time `json:"from"`
	To   time.Time `json:"to"`
}

// planSpans gives the whole bucket in which a plan changes to the new plan, so that all usage after a change is under it.
func planSpans(h plan.History, from, to time.Time) []PlanSpan {
	spans := []PlanSpan{{termOf(h, from).Plan, from, to}}
	for _, term := range h {
		last, edge := &spans[len(spans)-1], bucketOf(term.From)
		if !edge.After(last.From) || !edge.Before(to) {
			continue
		}
		if name := termOf(h, edge).Plan; name != last.Plan {
			last.To = edge
			spans = append(spans, PlanSpan{name, edge, to})
		}
	}
	return spans
}

// termOf returns the term that a bucket belongs to: the one that holds at its end.
func termOf(h plan.History, bucket time.Time) plan.Term {
	return h.At(bucketFrom(bucket.Add(1)).Add(-1))
}

// event leaves out the parts, and then the lists, if an audit record cannot hold them.
func (p ClosedPeriod) event(by audit.Actor) audit.Event {
	facts := struct {
		ClosedPeriod
		Abridged bool `json:"abridged,omitempty"`
	}{ClosedPeriod: p}
	e := audit.Event{To: audit.ToProvider, Tenant: p.TenantID, Actor: by, Action: "usage.period_close", Target: string(p.TenantID), Facts: audit.JSON(facts)}
	if e.Validate() != nil {
		facts.Abridged, facts.Totals = true, slices.Clone(p.Totals)
		for i := range facts.Totals {
			facts.Totals[i].Parts = nil
		}
		e.Facts = audit.JSON(facts)
	}
	if e.Validate() != nil {
		facts.Plans, facts.Totals = nil, nil
		e.Facts = audit.JSON(facts)
	}
	return e
}

// ClosedPeriods lists a tenant's closed periods that had usage, newest first.
func (s *Service) ClosedPeriods(ctx context.Context, idOrSlug string, r page.Request) (page.List[ClosedPeriod], error) {
	w, err := page.Parse[time.Time](r)
	if err != nil {
		return page.List[ClosedPeriod]{}, err
	}
	id, err := s.findID(ctx, idOrSlug)
	if err != nil {
		return page.List[ClosedPeriod]{}, err
	}
	if w.First {
		w.After = latest
	}
	items, err := s.store.Periods(ctx, id, w.After, w.Limit+1)
	return page.Cut(w, items, func(p ClosedPeriod) time.Time { return p.End }), err
}

// ClosedThrough returns the time before which a tenant's usage never changes, whether that was closed for it or for everyone, or zero.
func (s *Service) ClosedThrough(ctx context.Context, idOrSlug string) (time.Time, error) {
	id, err := s.findID(ctx, idOrSlug)
	if err != nil {
		return time.Time{}, err
	}
	a, err := s.store.Account(ctx, id)
	return a.ClosedThrough, err
}
