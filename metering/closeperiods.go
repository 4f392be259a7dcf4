package metering

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/fault"
	"github.com/tenantseal/tenantseal/metering/meterstore"
	"github.com/tenantseal/tenantseal/metering/plan"
	"github.com/tenantseal/tenantseal/tenant"
)

// ClosePolicy says when [Service.CloseDue] closes periods, and whose.
type ClosePolicy struct {
	// Grace is how long after its end a period stays open for late usage. It starts afresh when a change of plan reaches back to the period.
	Grace time.Duration
	// Unplanned also closes the calendar months of tenants that never had a plan. Their past can then no longer be filled in.
	Unplanned bool
}

// CloseDue closes each tenant's billing periods whose grace time is over. It visits only tenants that have had usage
// or a change of plan. Call it about once a minute, on the provider's login. Calls may race, or be cut short: each
// period with usage still gets one [ClosedPeriod] and one audit event. A tenant that fails holds up no other.
func (s *Service) CloseDue(ctx context.Context, p ClosePolicy) (failed error) {
	if p.Grace < 0 {
		return fault.Field("grace", "must not be negative")
	}
	if err := s.catchUp(ctx); err != nil {
		return err
	}
	cutoff := s.now().Add(-p.Grace)
	for after := (meterstore.Account{}); ; {
		due, err := s.store.DueAccounts(ctx, cutoff, after, tenantsPerList)
		if err != nil || len(due) == 0 {
			return cmp.Or(failed, err)
		}
		ids := make([]tenant.ID, len(due))
		for i, a := range due {
			ids[i] = a.Tenant
		}
		histories, err := s.PlanHistories(ctx, ids)
		if err != nil {
			return err
		}
		meters, err := s.closingMeters(ctx)
		if err != nil {
			return err
		}
		for _, a := range due {
			failed = cmp.Or(failed, s.review(ctx, a, histories[a.Tenant], meters, p, cutoff))
		}
		after = due[len(due)-1]
	}
}

// review closes a tenant's periods that end by cutoff, and says when to look again.
func (s *Service) review(ctx context.Context, a meterstore.Account, h plan.History, meters []Definition, p ClosePolicy, cutoff time.Time) error {
	open, first := h.PeriodAt(cutoff), firstBilled(h)
	if set := lastSet(h, open.Start); set.After(cutoff) {
		a.Due = set
		return s.store.Reschedule(ctx, a, true)
	}
	if p.Unplanned && !a.Watched.IsZero() {
		first = earlier(first, h.PeriodAt(a.Watched).Start)
	}
	// settled says that usage which arrives meanwhile cannot fall in a period that is due and still open.
	active, settled := !a.Watched.Before(open.Start), true
	if !first.IsZero() {
		t, err := s.findTenant(ctx, string(a.Tenant))
		if errors.Is(err, tenant.ErrNotFound) { // usage in Go may name any id
			t, err = tenant.Tenant{ID: a.Tenant}, nil
		}
		if err != nil {
			return err
		}
		if active, settled, err = s.closeIfUsed(ctx, t, meters, first, open.Start); err != nil {
			return err
		}
	}
	a.Watched, a.Due = time.Time{}, time.Time{}
	if active {
		a.Watched, a.Due = open.Start, open.End
	}
	return s.store.Reschedule(ctx, a, !active || !settled)
}

// closeIfUsed closes the periods from first to through, unless the tenant has been idle since its last closed one.
// active says that it has usage from through on, as it does while a gauge is above zero.
func (s *Service) closeIfUsed(ctx context.Context, t tenant.Tenant, meters []Definition, first, through time.Time) (active, closed bool, _ error) {
	from, err := s.unrecordedFrom(ctx, t.ID, first)
	if err != nil {
		return false, false, err
	}
	all, err := s.wholeTotals(ctx, t, meters, []time.Time{earlier(from, through), through, bucketFrom(s.now().Add(2 * maxClockLead))})
	if err != nil {
		return false, false, err
	}
	if active = anyUse(all[1]); !from.Before(through) {
		return active, true, nil
	} else if !active && !anyUse(all[0]) {
		return false, false, nil
	}
	if err := s.store.Freeze(ctx, t.ID, through); err != nil {
		return false, false, err
	}
	_, err = s.recordPeriods(ctx, audit.Actor{Kind: audit.System, ID: "metering"}, t, meters, from, through)
	return active, true, err
}

// CloseTenant closes a tenant's billing periods that end by through, with no grace time, and returns those that had usage
// and were still open. Its first period is that of its first plan or, if it never had one, the last that ends by through.
func (s *Service) CloseTenant(ctx context.Context, by audit.Actor, idOrSlug string, through time.Time) ([]ClosedPeriod, error) {
	if err := s.checkThrough(through); err != nil {
		return nil, err
	}
	t, err := s.findTenant(ctx, idOrSlug)
	if err != nil {
		return nil, err
	}
	h, err := s.TenantPlan(ctx, string(t.ID))
	if err != nil {
		return nil, err
	}
	through = h.PeriodAt(through).Start
	from, err := s.unrecordedFrom(ctx, t.ID, earlier(firstBilled(h), h.PeriodAt(through.Add(-1)).Start))
	if err != nil {
		return nil, err
	}
	if err := s.catchUp(ctx); err != nil {
		return nil, err
	}
	meters, err := s.closingMeters(ctx)
	if err != nil {
		return nil, err
	}
	c := Closing{Through: through, At: s.now().UTC().Truncate(time.Microsecond)}
	e := audit.Event{To: audit.ToProvider, Tenant: t.ID, Actor: by, Action: "usage.tenant_close", Target: string(t.ID), Facts: audit.JSON(c)}
	if err := s.store.Freeze(ctx, t.ID, through, e); err != nil {
		return nil, err
	}
	return s.recordPeriods(ctx, by, t, meters, from, through)
}

// firstBilled returns the start of the period in which a tenant first had a plan, or zero.
func firstBilled(h plan.History) time.Time {
	if i := slices.IndexFunc(h, func(t plan.Term) bool { return t.Plan != "" }); i >= 0 {
		return h.PeriodAt(h[i].From).Start
	}
	return time.Time{}
}

// lastSet returns when the terms that begin by a time were last changed. Closing waits out the grace time from then,
// so that a wrong date can be put right, and the history that goes with a right one can be imported.
func lastSet(h plan.History, by time.Time) (set time.Time) {
	for _, term := range h {
		if !bucketOf(term.From).After(by) {
			set = later(set, term.SetAt)
		}
	}
	return set
}

// unrecordedFrom returns the end of the tenant's last closed period, or first if it has none.
func (s *Service) unrecordedFrom(ctx context.Context, id tenant.ID, first time.Time) (time.Time, error) {
	last, err := s.store.Periods(ctx, id, latest, 1)
	if len(last) == 0 {
		return first, err
	}
	return last[0].End, err
}

// recordPeriods stores the totals of frozen periods, oldest first, so that the last one stored says where to go on after a crash.
func (s *Service) recordPeriods(ctx context.Context, by audit.Actor, t tenant.Tenant, meters []Definition, from, through time.Time) (closed []ClosedPeriod, _ error) {
	histories, err := s.PlanHistories(ctx, []tenant.ID{t.ID}) // again, as only now can they no longer change
	if err != nil {
		return nil, err
	}
	h, edges := histories[t.ID], []time.Time{from}
	for p := h.PeriodAt(from); !p.End.After(through); p = h.PeriodAt(p.End) {
		edges = append(edges, p.End)
	}
	totals, err := s.wholeTotals(ctx, t, meters, edges)
	if err != nil {
		return nil, err
	}
	for i, of := range totals {
		if !anyUse(of) {
			continue
		}
		p := ClosedPeriod{
			TenantID: t.ID, TenantSlug: t.Slug, ExternalID: t.ExternalID, Start: edges[i], End: edges[i+1],
			ClosedAt: s.now().UTC().Truncate(time.Microsecond), Plans: planSpans(h, edges[i], edges[i+1]), Totals: of,
		}
		if added, err := s.store.AddPeriod(ctx, p, metersIn(of, meters), p.event(by)); err != nil {
			return closed, err
		} else if added {
			closed = append(closed, p)
		}
	}
	return closed, nil
}

// metersIn returns the meters that a period has totals for. A closing for everyone may have fixed others than those declared now.
func metersIn(totals []Total, declared []Definition) []Definition {
	meters := make([]Definition, len(totals))
	for i, t := range totals {
		meters[i] = Definition{Name: t.Meter, Kind: t.Kind, Unit: t.Unit, Dimensions: definitionOf(t.Meter, t.Kind, declared).Dimensions}
	}
	return meters
}

// earlier takes the zero time for none.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || b.Before(a) {
		return b
	}
	return a
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
