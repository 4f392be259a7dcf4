package billing

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/metering"
	"github.com/tenantseal/tenantseal/metering/plan"
	"github.com/tenantseal/tenantseal/tenant"
)

const (
	// grain is the width of a bucket of usage.
	grain = 15 * time.Minute
	// offGrain dates an entry that is no event. It is off the quarter hour, so that it is not in the minute whose total settles one.
	offGrain = grain / 3
)

// visit is one look at an account. Whatever it has read is good for as long as its saves succeed, since each change
// of the account, of its entries or of the tenant's usage moves the account's version.
type visit struct {
	Account
	*Service
	now time.Time
	// restored is the store's Restored time.
	restored time.Time
	// periods are those from Final to now. live has their lines, and done the earlier ones.
	periods []plan.Period
	live    []*Line
	done    []Line
	// hasLevel is set if a gauge is above zero in the present period, and so will count in the next with no event.
	hasLevel bool
	// early is the start of a period whose first bucket is running, and holds Stripe's anchor. Its usage waits for the next bucket.
	early time.Time
	// entries are not saved yet.
	entries []Entry
	// trouble has what went wrong in this visit, after which that customer's meter is left alone.
	trouble map[lane]Refusal
}

// lane is one customer's meter, for which Stripe takes one call at a time.
type lane struct{ customer, meter string }

func (s *Service) look(ctx context.Context, idOrSlug string) (*visit, error) {
	t, err := s.find(ctx, idOrSlug)
	if err != nil {
		return nil, err
	}
	v, err := s.open(ctx, t.ID)
	if err != nil || s.options.Stripe == nil || v.Version == 0 {
		return v, err
	}
	return v, v.count(ctx)
}

func (s *Service) open(ctx context.Context, id tenant.ID) (*visit, error) {
	a, err := s.store.Load(ctx, id)
	return &visit{Account: a, Service: s, now: s.now(), done: a.Lines, trouble: map[lane]Refusal{}}, err
}

func (v *visit) account() Account {
	a := v.Account
	a.Lines = slices.Clone(v.done)
	for _, l := range v.live {
		a.Lines = append(a.Lines, *l)
	}
	slices.SortFunc(a.Lines, func(a, b Line) int {
		return cmp.Or(a.Start.Compare(b.Start), strings.Compare(a.Meter, b.Meter), strings.Compare(a.Customer, b.Customer))
	})
	return a
}

func (v *visit) save(ctx context.Context, events ...audit.Event) error {
	err := v.store.Save(ctx, v.account(), v.entries, events...)
	if err == nil {
		v.Version, v.entries = v.Version+1, nil
	}
	return err
}

// count makes the lines of every period that is not final. They are worked out anew each time, so they follow a change of
// customer or of billing cycle.
func (v *visit) count(ctx context.Context) error {
	histories, err := v.usage.PlanHistories(ctx, []tenant.ID{v.Tenant})
	if err != nil {
		return err
	}
	v.noteMeters()
	cycles, err := v.asInvoiced(ctx, histories[v.Tenant])
	if err != nil {
		return err
	}
	for start := latest(v.Final, v.Links[0].From); !start.After(v.now) || len(v.periods) == 0; {
		p := plan.Period{Start: start, End: cycles.PeriodAt(start).End}
		if err := v.countPeriod(ctx, p); err != nil {
			return err
		}
		v.periods, start = append(v.periods, p), p.End
	}
	v.done = slices.DeleteFunc(slices.Clone(v.Lines), func(l Line) bool { return l.End.After(v.Final) })
	return v.sum(ctx)
}

// asInvoiced starts each anchored cycle where Stripe's period did. A plan is always set after its subscription began,
// and a period that was cut there would put a gauge on one invoice twice.
//
// A change in the anchor's own bucket begins our period a few minutes before Stripe's. That bucket is billed with the new period,
// unless an event is dated in it already, which may be on the old invoice.
func (v *visit) asInvoiced(ctx context.Context, h plan.History) (plan.History, error) {
	invoiced := slices.Clone(h)
	for i, term := range h {
		bucket := term.From.Truncate(grain)
		stripes := plan.History{{Anchor: term.Anchor, Zone: term.Zone}}.PeriodAt(bucket)
		switch {
		case term.Anchor.IsZero():
		case stripes.End.Equal(bucket.Add(grain)) && h.PeriodAt(bucket).End.After(stripes.End):
			if sent, err := v.sentFor(ctx, bucket); err != nil {
				return nil, err
			} else if sent {
				invoiced[i].From = stripes.End
			} else if bucket.Equal(v.now.Truncate(grain)) {
				v.early = bucket
			}
		case !term.Anchor.After(term.From):
			invoiced[i].From = stripes.Start
		}
		if i > 0 {
			invoiced[i].From = latest(invoiced[i].From, invoiced[i-1].From)
		}
	}
	return invoiced, nil
}

// sentFor reports whether an event stands for a bucket that is not final.
func (v *visit) sentFor(ctx context.Context, bucket time.Time) (bool, error) {
	if bucket.Before(v.Final) {
		return false, nil
	}
	sums, err := v.store.Sums(ctx, v.Tenant, bucket, bucket.Add(time.Minute))
	return slices.ContainsFunc(sums, func(s Sum) bool { return !s.Sent.IsZero() }) ||
		slices.ContainsFunc(v.Pending, func(e Event) bool { return e.For.Equal(bucket) }), err
}

// noteMeters keeps a meter that is added to the billed ones from being charged for periods that are over.
func (v *visit) noteMeters() {
	since := v.now
	if v.Meters == nil {
		v.Meters, since = map[string]time.Time{}, time.Time{}
	}
	for meter := range v.options.Meters {
		if _, known := v.Meters[meter]; !known {
			v.Meters[meter] = since
		}
	}
}

func (v *visit) bills(meter string, p plan.Period) bool {
	return v.options.Meters[meter] != "" && p.End.After(v.Meters[meter])
}

// countPeriod gives each customer the usage of its own part of the period.
func (v *visit) countPeriod(ctx context.Context, p plan.Period) error {
	for i, link := range v.Links {
		from, to := latest(p.Start, link.From), p.End
		if i+1 < len(v.Links) {
			to = earliest(to, v.Links[i+1].From)
		}
		if link.Customer == "" || !from.Before(to) {
			continue
		}
		totals, err := v.usage.Totals(ctx, string(v.Tenant), from, to)
		if err != nil {
			return err
		}
		for _, total := range totals {
			if !v.bills(total.Meter, p) || total.Quantity.IsZero() {
				continue
			}
			if total.Kind != metering.KindGauge {
				l := v.line(p, lane{link.Customer, total.Meter})
				l.Counted = l.Counted.Plus(total.Quantity)
				continue
			}
			v.hasLevel = v.hasLevel || to.After(v.now)
			if p.End.Sub(from) > grain { // a lone bucket is left over from rounding, and may be on the next period's invoice
				l := v.line(p, lane{link.Customer, total.Meter})
				l.Counted = l.Counted.Max(total.Quantity)
			}
		}
	}
	return nil
}

// sum brings the lines up to date with the saved entries.
func (v *visit) sum(ctx context.Context) error {
	for _, p := range v.periods {
		sums, err := v.store.Sums(ctx, v.Tenant, p.Start, p.End)
		if err != nil {
			return err
		}
		for _, sum := range sums {
			if v.bills(sum.Meter, p) {
				l := v.line(p, lane{sum.Customer, sum.Meter})
				l.Sent, l.Waived, l.Carried, l.lastSent = sum.Sent, sum.Waived, sum.Carried, sum.LastSent
			}
		}
		for _, e := range v.Pending {
			if p.Holds(e.For) {
				v.line(p, e.lane())
			}
		}
	}
	return nil
}

// line finds a live line, or adds it with what was known of it.
func (v *visit) line(p plan.Period, of lane) *Line {
	is := func(l Line) bool { return l.Start.Equal(p.Start) && l.End.Equal(p.End) && l.lane() == of }
	for _, l := range v.live {
		if is(*l) {
			return l
		}
	}
	l := &Line{Start: p.Start, End: p.End, Customer: of.customer, Meter: of.meter}
	if i := slices.IndexFunc(v.Lines, is); i >= 0 {
		l.Check, l.Gap = v.Lines[i].Check, v.Lines[i].Gap
	}
	v.live = append(v.live, l)
	return l
}

// dated returns the sum of a lane's entries that Stripe should have in a span.
func (v *visit) dated(ctx context.Context, of lane, from, to time.Time) (Sum, error) {
	sums, err := v.store.Sums(ctx, v.Tenant, from, to)
	if i := slices.IndexFunc(sums, func(s Sum) bool { return lane{s.Customer, s.Meter} == of }); i >= 0 {
		return sums[i], err
	}
	return Sum{}, err
}

func (l Line) lane() lane  { return lane{l.Customer, l.Meter} }
func (e Event) lane() lane { return lane{e.Customer, e.Meter} }

func (v *visit) pending(of lane) (Event, bool) {
	if i := slices.IndexFunc(v.Pending, func(e Event) bool { return e.lane() == of }); i >= 0 {
		return v.Pending[i], true
	}
	return Event{}, false
}
