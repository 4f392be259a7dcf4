package billing

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/tenantseal/tenantseal/metering"
)

const (
	// margin allows for clocks that differ, and for a request under way.
	margin = 5 * time.Minute
	// maxRounds bounds a visit. A lane sends one event a round, and needs more only for several periods or a value that is too long.
	maxRounds = 6
)

// send gives Stripe every difference that it can take now.
func (v *visit) send(ctx context.Context) error {
	v.confirmCustomers(ctx)
	if err := v.recoverCustomers(ctx); err != nil {
		return err
	}
	for range maxRounds {
		if v.prepare(ctx) {
			if err := v.save(ctx); err != nil { // nothing is sent that was not stored
				return err
			}
		}
		waiting := len(v.Pending)
		for _, e := range slices.Clone(v.Pending) {
			if err := v.deliver(ctx, e); err != nil {
				return err
			}
		}
		if len(v.Pending) == waiting {
			break
		}
		if err := v.save(ctx); err != nil {
			return err
		}
		if err := v.sum(ctx); err != nil {
			return err
		}
	}
	return nil
}

// confirmCustomers asks once for each, since Stripe takes events for a customer that it does not have.
func (v *visit) confirmCustomers(ctx context.Context) {
	for i := range v.Links {
		link := &v.Links[i]
		owes := slices.ContainsFunc(v.live, func(l *Line) bool { return l.Customer == link.Customer && !l.Unsent().IsZero() })
		if link.Found || link.Customer == "" || i+1 < len(v.Links) && !owes {
			continue
		}
		found, err := v.options.Stripe.HasCustomer(ctx, link.Customer)
		refusal := Refusal{Cause: NoCustomer}
		if err != nil {
			refusal = refusalOf(err)
		} else if found {
			link.Found, link.Gap = true, Gap{}
			continue
		}
		link.Gap.become(refusal, v.now)
		v.troubleAll(link.Customer, refusal)
	}
}

func (v *visit) troubleAll(customer string, r Refusal) {
	for meter := range v.options.Meters {
		v.trouble[lane{customer, meter}] = r
	}
}

// deadline is when a period's usage must have been sent. Stripe's period may end up to a quarter of an hour before ours, which is rounded up.
func (v *visit) deadline(end time.Time) time.Time {
	return end.Add(v.options.InvoiceGrace - grain - margin)
}

func (v *visit) tooLate(l *Line) bool {
	return !l.Unsent().IsZero() && l.Customer != v.Customer() && !v.now.Before(v.deadline(l.End))
}

// ready reports whether a line has a difference, and its lane can take an event.
func (v *visit) ready(l *Line) bool {
	_, busy := v.pending(l.lane())
	_, troubled := v.trouble[l.lane()]
	return !busy && !troubled && !l.Unsent().IsZero() && !v.tooLate(l) && !l.Start.Equal(v.early)
}

// prepare adds an event for each lane that has a difference and none under way, and reports whether it added any.
func (v *visit) prepare(ctx context.Context) (added bool) {
	for _, l := range v.live {
		if !v.ready(l) {
			continue
		}
		m, err := v.meter(ctx, v.options.Meters[l.Meter])
		if err == nil && v.holds(l.lane()) {
			err = &Refusal{Cause: Restored}
		}
		if err != nil {
			v.trouble[l.lane()] = refusalOf(err)
			continue
		}
		v.Pending, added = append(v.Pending, v.event(l, m)), true
	}
	return added
}

// event returns a line's next. It is dated at the start of a bucket, which is in the same period for Stripe as for us.
func (v *visit) event(l *Line, m Meter) Event {
	bucket, end := latest(v.now.Truncate(grain), l.Start), l.End
	e := Event{Identifier: v.nextIdentifier(l.Meter), Customer: l.Customer, Meter: l.Meter, EventName: m.EventName, Value: sendable(l.Unsent())}
	e.For = earliest(bucket, end.Add(-grain))
	if e.At = e.For; !v.now.Before(v.deadline(end)) { // Stripe would take it, and put it on no invoice
		e.At, end = bucket, v.periods[len(v.periods)-1].End
	} else if slices.ContainsFunc(v.Links, func(link Link) bool { return link.Customer == l.Customer && link.From.Equal(e.For) }) {
		e.At = latest(e.For, v.now.Add(time.Minute-1).Truncate(time.Minute)) // the subscription may be younger than the bucket
	}
	e.Expires, e.Deadline = v.now.Add(identifierLife), v.deadline(end)
	return e
}

// nextIdentifier derives even a meter's first, so that an account which a restore lost, and which is set anew, repeats it.
func (v *visit) nextIdentifier(meter string) string {
	after := func(text string) string { return uuid.NewHash(sha256.New(), uuid.Nil, []byte(text), 8).String() }
	identifier := cmp.Or(v.Next[meter], after(fmt.Sprintln(v.Tenant, meter, v.Links[0].Customer, v.Links[0].From.Unix())))
	v.setNext(meter, after(identifier))
	return identifier
}

func (v *visit) setNext(meter, identifier string) {
	if v.Next == nil {
		v.Next = map[string]string{}
	}
	v.Next[meter] = identifier
}

// sendable returns as much of q as one event can hold.
func sendable(q metering.Quantity) metering.Quantity {
	if len(strings.NewReplacer("-", "", ".", "").Replace(q.String())) <= maxDigits {
		return q
	}
	return metering.Quantity{Whole: max(-largestValue, min(q.Whole, largestValue))}
}

// deliver sends an event for as long as that is safe. Even a refused one keeps its identifier: an earlier attempt,
// or a repeat by a proxy, may have been taken. Only a store's failure is an error.
func (v *visit) deliver(ctx context.Context, e Event) error {
	if _, troubled := v.trouble[e.lane()]; troubled {
		return nil
	}
	m, err := v.meter(ctx, e.EventName)
	switch now := v.Service.now(); { // a process may have been frozen since the visit began
	case err != nil:
	case now.Before(earliest(e.Expires, e.Deadline)):
		_, err = v.options.Stripe.Send(ctx, m, e)
	case !now.Before(e.Expires) || e.Customer != v.Customer():
		// It counts as sent, since totals may lag for any time. If they lack it, the next check makes that a gap.
	case now.Before(e.Deadline.Add(summaryDelay)):
		err = &Refusal{Cause: Unconfirmed}
	default:
		others, failed := v.dated(ctx, e.lane(), e.At, e.At.Add(time.Minute))
		if failed != nil {
			return failed
		}
		var total float64
		total, err = v.options.Stripe.Total(ctx, m, e.Customer, e.At, e.At.Add(time.Minute))
		if err == nil && agree(quantityOf(total), others.Dated) {
			return v.carry(ctx, m, e)
		}
	}
	v.settle(e, err)
	return nil //nolint:nilerr // settle has recorded it as a gap
}

// carry moves an event that missed its invoice to the next. It keeps its identifier, so Stripe refuses it if the totals only lagged.
func (v *visit) carry(ctx context.Context, m Meter, missed Event) error {
	e := missed
	e.At, e.Deadline = v.now.Truncate(grain), v.deadline(v.periods[len(v.periods)-1].End)
	v.Pending[slices.IndexFunc(v.Pending, e.is)] = e
	if err := v.save(ctx); err != nil || !v.Service.now().Before(e.Expires) {
		return err
	}
	repeated, err := v.options.Stripe.Send(ctx, m, e)
	if repeated {
		e = missed
	}
	v.settle(e, err)
	return nil
}

// settle makes an entry of a pending event, unless it met trouble.
func (v *visit) settle(e Event, trouble error) {
	if trouble != nil {
		v.trouble[e.lane()] = refusalOf(trouble)
		return
	}
	v.Pending = slices.DeleteFunc(v.Pending, e.is)
	v.entries = append(v.entries, Entry{Identifier: e.Identifier, Customer: e.Customer, Meter: e.Meter, Value: e.Value, At: e.At, For: e.For, SentAt: v.now})
}

func (e Event) is(other Event) bool { return e.Identifier == other.Identifier }
