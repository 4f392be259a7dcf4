package billing

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/metering"
)

// recovered is what Stripe has of a line, and the store had forgotten.
type recovered struct {
	Start    time.Time         `json:"start"`
	Customer string            `json:"customer_id"`
	Meter    string            `json:"meter"`
	Value    metering.Quantity `json:"value"`
}

// holds reports whether a lane may have been sent events that the store lost when it went back.
// That is so too for a link that was set anew since, as the store may have lost the link itself.
func (v *visit) holds(of lane) bool {
	return slices.ContainsFunc(v.Links, func(l Link) bool {
		return l.Customer == of.customer && l.From.Before(v.restored) && !l.Recovered.Equal(v.restored) && !l.Intact[of.meter].Equal(v.restored)
	})
}

// held returns those of a link's lanes that wait.
func (v *visit) held(link Link) (lanes []lane) {
	for _, meter := range slices.Sorted(maps.Keys(v.options.Meters)) {
		if of := (lane{link.Customer, meter}); link.Found && v.holds(of) {
			lanes = append(lanes, of)
		}
	}
	return lanes
}

func (v *visit) recovering() bool {
	return slices.ContainsFunc(v.Links, func(l Link) bool { return len(v.held(l)) > 0 })
}

// recoverable returns when Stripe's totals are taken for all that it was sent.
func (v *visit) recoverable() time.Time { return latest(v.restored.Add(recoveryDelay), v.Unsure) }

// recoverCustomers lets a lane go on once Stripe has shown that nothing was forgotten, or has had a day to add up what was.
func (v *visit) recoverCustomers(ctx context.Context) error {
	quiet := v.now.Add(-summaryDelay)
	for _, link := range v.Links {
		held := v.held(link)
		var err error
		switch {
		case len(held) == 0 || v.restored.After(quiet):
		case slices.ContainsFunc(v.Pending, func(e Event) bool { return slices.Contains(held, e.lane()) }):
		case v.now.Before(v.recoverable()):
			for _, l := range v.live {
				if err == nil && l.Customer == link.Customer && v.holds(l.lane()) && v.ready(l) && !v.now.Before(v.Unsure) {
					err = v.probe(ctx, l)
				}
			}
		case !slices.ContainsFunc(v.live, func(l *Line) bool { return slices.Contains(held, l.lane()) && l.lastSent.After(quiet) }):
			err = v.recoverLanes(ctx, held)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// probe sends a line's difference if Stripe's totals show no forgotten event. It has the identifier that the first of those
// would have had, so Stripe refuses it if the totals only lag. Any answer but a plain yes leaves the account unsure for a day.
func (v *visit) probe(ctx context.Context, l *Line) error {
	m, err := v.meter(ctx, v.options.Meters[l.Meter])
	if err != nil {
		v.trouble[l.lane()] = refusalOf(err)
		return nil // it is a gap
	}
	found, answered, err := v.surplus(ctx, l.lane())
	if len(found) > 0 {
		v.Unsure = v.restored.Add(recoveryDelay)
	}
	if len(found) > 0 || !answered {
		return err
	}
	e, before := v.event(l, m), v.Unsure
	v.Unsure = v.now.Add(recoveryDelay) // as it stays if this process dies
	if err := v.save(ctx); err != nil || v.Service.now().After(v.now.Add(margin)) {
		return err
	}
	if repeated, err := v.options.Stripe.Send(ctx, m, e); err != nil || repeated {
		return nil //nolint:nilerr // the totals will say what became of it
	}
	v.Unsure = before
	v.settle(e, nil)
	for i := range v.Links {
		if link := &v.Links[i]; link.Customer == l.Customer {
			if link.Intact == nil {
				link.Intact = map[string]time.Time{}
			}
			link.Intact[l.Meter] = v.restored
		}
	}
	if err := v.save(ctx); err != nil {
		return err
	}
	return v.sum(ctx)
}

// surplus returns what Stripe's totals have of a lane, and the store has forgotten. Only a store's failure is an error.
func (v *visit) surplus(ctx context.Context, of lane) (found []recovered, answered bool, _ error) {
	for _, p := range v.periods {
		through := earliest(p.End, v.now.Truncate(time.Minute))
		m, err := v.meter(ctx, v.options.Meters[of.meter])
		if cause := refusalOf(err).Cause; cause == NoMeter || cause == WrongMeter || !v.bills(of.meter, p) || !p.Start.Before(through) {
			continue
		}
		var total float64
		if err == nil {
			total, err = v.options.Stripe.Total(ctx, m, of.customer, p.Start, through)
		}
		if err != nil {
			v.troubleAll(of.customer, refusalOf(err))
			return nil, false, nil
		}
		known, err := v.dated(ctx, of, p.Start, through)
		if err != nil {
			return nil, false, err
		}
		if agree(quantityOf(total), known.Dated) {
			continue
		}
		if value := v.line(p, of).forgotten(quantityOf(total).Minus(known.Dated)); !value.IsZero() {
			found = append(found, recovered{p.Start, of.customer, of.meter, value})
		}
	}
	return found, true, nil
}

// recoverLanes takes what Stripe has of one customer's lanes for what was sent.
func (v *visit) recoverLanes(ctx context.Context, lanes []lane) error {
	var found []recovered
	for _, of := range lanes {
		more, answered, err := v.surplus(ctx, of)
		if !answered {
			return err
		}
		found = append(found, more...)
	}
	for i := range v.Links {
		if link := &v.Links[i]; link.Customer == lanes[0].customer {
			link.Recovered, link.Intact = v.restored, nil
		}
	}
	if len(found) > 0 || v.Unsure.After(v.restored) { // Stripe has had the next identifiers, and may remember them for longer than it says
		for _, of := range lanes {
			v.setNext(of.meter, uuid.NewString())
		}
	}
	var events []audit.Event
	for _, r := range found {
		at := r.Start.Add(offGrain)
		v.entries = append(v.entries, Entry{Identifier: uuid.NewString(), Customer: r.Customer, Meter: r.Meter, Value: r.Value, At: at, For: at, SentAt: v.now})
		events = append(events, audit.Event{
			To: audit.ToProvider, Tenant: v.Tenant, Actor: audit.Actor{Kind: audit.System, ID: "billing"},
			Action: "billing.sent_recover", Target: string(v.Tenant), Facts: audit.JSON(r),
		})
	}
	if err := v.save(ctx, events...); err != nil {
		return err
	}
	return v.sum(ctx)
}

// forgotten returns the part of Stripe's surplus that counts as sent. What another sender was known to have added does not.
// Nor does a shortfall, which may be lag, unless it is a correction that waits. The next check makes a gap of the rest.
func (l Line) forgotten(surplus metering.Quantity) metering.Quantity {
	var none metering.Quantity
	if surplus.Max(none).IsZero() {
		return surplus.Max(l.Unsent().Minus(l.Unsent().Max(none)))
	}
	return surplus.Minus(l.Check.Stripe.Minus(l.Check.Expected).Max(none)).Max(none)
}
