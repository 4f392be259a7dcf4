package metering

import (
	"context"
	"slices"
	"time"

	"github.com/tenantseal/tenantseal/fault"
	"github.com/tenantseal/tenantseal/internal/shared/field"
	"github.com/tenantseal/tenantseal/metering/internal/calendar"
	"github.com/tenantseal/tenantseal/metering/plan"
	"github.com/tenantseal/tenantseal/tenant"
)

// billingMargin is more than a billing period and the gap between two time zones.
const billingMargin = 40 * 24 * time.Hour

// shape is a checked query. It lays out each tenant's rows.
type shape struct {
	Query
	// from and to are the query's range. The edges of a billing report reach past it.
	from, to time.Time
	declared []Definition
	closings []Closing
	// common is the layout of a tenant with no plans and no closed periods of its own.
	common layout
}

func (s *Service) shapeOf(ctx context.Context, q Query, now time.Time) (*shape, error) {
	q.Rollup = field.Lower(q.Rollup)
	edges, err := q.edges(now)
	if err != nil {
		return nil, err
	}
	sh := &shape{Query: q, from: edges[0], to: edges[len(edges)-1], declared: s.catalog.meters}
	if sh.closings, err = s.store.Closings(ctx); err != nil {
		return nil, err
	}
	if sh.Meters, err = knownMeters(q.Meters, sh.declared, sh.closings); err != nil {
		return nil, err
	}
	if sh.By, err = sh.knownDimensions(); err != nil {
		return nil, err
	}
	if q.Rollup == Billing {
		edges = sh.billingEdges(nil)
	}
	sh.common = newLayout(edges, sh.declared, sh.closings, nil, sh.Meters)
	return sh, nil
}

func (sh *shape) knownDimensions() ([]string, error) {
	names, meters := sh.dimensions(), slices.Clone(sh.declared)
	for _, c := range sh.closings {
		meters = append(meters, c.Meters...)
	}
	for i, name := range names {
		if slices.Contains(names[:i], name) {
			return nil, fault.Field("by", "names %.80q twice", name)
		} else if !slices.ContainsFunc(meters, func(m Definition) bool {
			return slices.Contains(m.Dimensions, name) && (len(sh.Meters) == 0 || slices.Contains(sh.Meters, m.Name))
		}) {
			return nil, fault.Field("by", "%.80q is not a dimension of any meter in the report", name)
		}
	}
	return names, nil
}

// folios reads what the tenants' rows need beside their buckets.
func (s *Service) folios(ctx context.Context, sh *shape, tenants []tenant.Tenant) ([]folio, error) {
	if len(tenants) == 0 {
		return nil, nil
	}
	ids, from, to := make([]tenant.ID, len(tenants)), sh.from, sh.to
	for i, t := range tenants {
		ids[i] = t.ID
	}
	if sh.Rollup == Billing {
		from, to = from.Add(-billingMargin), to.Add(billingMargin)
	}
	histories, err := s.PlanHistories(ctx, ids)
	if err != nil {
		return nil, err
	}
	notes, err := s.store.Notes(ctx, ids, from, to)
	if err != nil {
		return nil, err
	}
	all := make([]folio, len(tenants))
	for i, t := range tenants {
		f := folio{Tenant: t, layout: &sh.common, plans: histories[t.ID], notes: notes[t.ID]}
		if edges := sh.edgesFor(f.plans); len(f.notes.Periods) > 0 || !slices.EqualFunc(edges, f.edges, time.Time.Equal) {
			f.layout = new(newLayout(edges, sh.declared, sh.closings, f.notes.Periods, sh.Meters))
		}
		all[i] = f
	}
	return all, nil
}

// edgesFor returns a tenant's edges, with one more wherever its plan changes.
func (sh *shape) edgesFor(h plan.History) []time.Time {
	edges := sh.common.edges
	if len(h) > 0 && sh.Rollup == Billing {
		edges = sh.billingEdges(h)
	}
	if len(h) == 0 || sh.Uncut {
		return edges
	}
	for _, span := range planSpans(h, edges[0], edges[len(edges)-1]) {
		if i, found := slices.BinarySearchFunc(edges, span.From, time.Time.Compare); !found {
			edges = slices.Insert(slices.Clip(edges), i, span.From)
		}
	}
	return edges
}

// billingEdges returns those of the whole periods that begin on the query's dates. Each date is by the tenant's
// own calendar, so that November is the same month's bill in every time zone.
func (sh *shape) billingEdges(h plan.History) []time.Time {
	date := func(t time.Time, loc *time.Location) time.Time {
		return calendar.WallClock(t, loc).Truncate(24 * time.Hour)
	}
	begins := func(p plan.Period) time.Time {
		day := date(p.Start, termOf(h, p.Start).Location())
		if before := h.At(p.Start.Add(-1)); before.Plan != "" { // a move to the west must not put it in the month before
			return later(day, date(p.Start, before.Location()))
		}
		return day
	}
	first, end := date(sh.from, sh.location()), date(sh.to, sh.location())
	p := h.PeriodAt(sh.from.Add(-billingMargin))
	for begins(p).Before(first) {
		p = h.PeriodAt(p.End)
	}
	edges := []time.Time{p.Start}
	for ; begins(p).Before(end); p = h.PeriodAt(p.End) {
		edges = append(edges, p.End)
	}
	return edges
}

// metersOf returns the meters that any of the folios has, in order, and the most edges that one has.
func metersOf(all []folio) (meters []string, edges int) {
	var last *layout
	for _, f := range all {
		if f.layout != last {
			last, edges = f.layout, max(edges, len(f.edges))
			meters = append(meters, last.meters...)
		}
	}
	slices.Sort(meters)
	return slices.Compact(meters), edges
}
