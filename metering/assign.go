package metering

import (
	"context"
	"errors"
	"time"

	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/fault"
	"github.com/tenantseal/tenantseal/internal/shared/field"
	"github.com/tenantseal/tenantseal/internal/shared/revision"
	"github.com/tenantseal/tenantseal/metering/plan"
	"github.com/tenantseal/tenantseal/tenant"
)

const (
	maxTerms = 1000
	// afterthought is how long after a plan an anchor or a zone is taken to belong with it.
	afterthought = time.Hour
	// The years that a change may name. A time outside them is a mistake, such as seconds taken for milliseconds.
	firstPlanYear, lastPlanYear = 2000, 2199
)

// PlanHistories returns the plan histories of many tenants in one read. A tenant that never had a plan has the nil history.
func (s *Service) PlanHistories(ctx context.Context, ids []tenant.ID) (map[tenant.ID]plan.History, error) {
	if s.plans == nil {
		return nil, nil
	}
	return s.plans.PlanHistories(ctx, ids)
}

// TenantPlan returns one tenant's plan history.
func (s *Service) TenantPlan(ctx context.Context, idOrSlug string) (plan.History, error) {
	id, err := s.findID(ctx, idOrSlug)
	if err != nil {
		return nil, err
	}
	all, err := s.PlanHistories(ctx, []tenant.ID{id})
	return all[id], err
}

// Current returns the term and the billing period that hold now.
func (s *Service) Current(h plan.History) (plan.Term, plan.Period) {
	now := s.now()
	return h.At(now), h.PeriodAt(now)
}

// SetTenantPlan applies a change, as [plan.History.With] says, and returns the tenant's history.
// It returns [ErrClosed] for one that reaches into closed time. Repeating a change does nothing.
func (s *Service) SetTenantPlan(ctx context.Context, by audit.Actor, idOrSlug string, c plan.Change) (next plan.History, err error) {
	if s.plans == nil {
		return nil, ErrNoPlans
	}
	if c, err = cleanChange(c); err != nil {
		return nil, err
	}
	id, err := s.findID(ctx, idOrSlug)
	if err != nil {
		return nil, err
	}
	err = s.plans.ChangePlanHistory(ctx, id, func(h plan.History, open time.Time) (PlanEdit, error) {
		now := s.now().UTC().Truncate(time.Microsecond)
		if c.From.IsZero() {
			c.From = defaultFrom(h, c, now, open)
		}
		var changed bool
		next, changed = h.With(c)
		switch err := revision.Check(ctx, h); {
		case err != nil || !changed:
			return PlanEdit{}, err
		case c.From.Before(open):
			return PlanEdit{}, ErrClosed.Withf("this tenant's usage is closed through %s, so its plan cannot change before then", open.Format(time.RFC3339))
		case movesClosedPeriod(h, next, open):
			return PlanEdit{}, ErrClosed.Withf("this tenant's period that ended at %s is closed, and this change would prolong it; start the change later", open.Format(time.RFC3339))
		case len(next) > maxTerms:
			return PlanEdit{}, fault.Field("plan", "has changed %d times for this tenant, which is the most", maxTerms)
		}
		term := next.At(c.From)
		edit := PlanEdit{From: c.From}
		if term.From.Equal(c.From) {
			edit.Term = &next[len(next)-1]
			edit.Term.SetAt = now
		}
		term.From = c.From
		edit.Events = []audit.Event{{To: audit.ToProvider, Tenant: id, Actor: by, Action: "plan.assign", Target: string(id), Facts: audit.JSON(term)}}
		return edit, nil
	})
	if errors.Is(err, plan.ErrNotFound) {
		return nil, fault.Field("plan", "%q is not a plan", c.Plan)
	} else if err != nil {
		return nil, err
	}
	return next, nil
}

// defaultFrom is now, unless c only adds to a term that has just begun, or puts it right. That term would be left with a stub of a period.
func defaultFrom(h plan.History, c plan.Change, now, open time.Time) time.Time {
	c.From = later(now, open) // a closing is rounded up, so it can be minutes ahead
	last := h.At(c.From)
	if last.Plan != c.Plan || last.From.Before(later(open, now.Add(-afterthought))) {
		return c.From
	}
	apart, _ := h.With(c)
	joined, _ := h.With(plan.Change{Plan: c.Plan, From: last.From, Anchor: c.Anchor, Zone: c.Zone})
	if !apart.PeriodAt(last.From).Holds(c.From) && joined.PeriodAt(last.From).Holds(c.From) && !movesClosedPeriod(h, joined, open) {
		return last.From
	}
	return c.From
}

// movesClosedPeriod reports whether next undoes the change of cycle that ended a tenant's last closed period.
func movesClosedPeriod(h, next plan.History, open time.Time) bool {
	last := open.Add(-1)
	return !open.IsZero() && h.PeriodAt(last).End.Equal(open) && !next.PeriodAt(last).End.Equal(open)
}

func cleanChange(c plan.Change) (plan.Change, error) {
	plausible := func(t time.Time) bool { return t.IsZero() || t.Year() >= firstPlanYear && t.Year() <= lastPlanYear }
	c.Plan, c.From = field.Lower(c.Plan), c.From.UTC().Truncate(time.Microsecond)
	if c.Anchor != nil {
		anchor := c.Anchor.UTC().Truncate(time.Microsecond)
		c.Anchor = &anchor
	}
	switch {
	case c.Plan != "" && !meterName.MatchString(c.Plan):
		return c, fault.Field("plan", "%.80q is not a plan", c.Plan)
	case !plausible(c.From):
		return c, fault.Field("from", "must be in the years %d to %d", firstPlanYear, lastPlanYear)
	case c.Anchor != nil && !plausible(*c.Anchor):
		return c, fault.Field("billing_anchor", "must be in the years %d to %d", firstPlanYear, lastPlanYear)
	case c.Zone != nil:
		// Only the name is stored, so it must mean the same on every replica.
		if _, err := plan.LoadZone(c.Zone.String()); err != nil || c.Zone.String() == "" || c.Zone.String() == "Local" {
			return c, fault.Field("time_zone", "must be a named zone such as Europe/Berlin")
		}
	}
	return c, nil
}
