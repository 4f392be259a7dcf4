package billing

import (
	"context"
	"math"
	"time"

	"github.com/tenantseal/tenantseal/metering"
)

// Stripe rations reads, so a line is checked seldom while its period lasts.
const (
	checkEvery   = 24 * time.Hour
	recheckEvery = 6 * time.Hour
)

// Check is what Stripe last said that it has of a line. It finds the events that Stripe acknowledged and then dropped, and those of other senders.
type Check struct {
	At time.Time `json:"at"`
	// Stripe is its total from the line's start up to Through. Expected is that of the events dated so, which has what an earlier period carried.
	Through  time.Time         `json:"through"`
	Stripe   metering.Quantity `json:"stripe"`
	Expected metering.Quantity `json:"expected"`
	// Covers is when the last of those events was sent.
	Covers time.Time `json:"covers"`
}

// Agrees reports whether Stripe had what it should. So it did if it was never asked.
func (c Check) Agrees() bool { return agree(c.Stripe, c.Expected) }

// agree allows for the rounding of Stripe's totals, which are floats.
func agree(a, b metering.Quantity) bool {
	return math.Abs(a.Minus(b).Float64()) <= 1e-15*math.Abs(b.Float64())
}

func quantityOf(total float64) metering.Quantity {
	whole, fraction := math.Modf(max(-9e18, min(total, 9e18)))
	return metering.Quantity{Whole: int64(whole)}.Plus(metering.Quantity{Millionths: int64(math.Round(fraction * 1e6))})
}

// checkable returns the time from which a line may be checked again, or zero if it needs no check.
func (l Line) checkable() time.Time {
	switch {
	case !l.Check.Agrees():
		return l.Check.At.Add(recheckEvery)
	case !l.lastSent.After(l.Check.Covers):
		return time.Time{}
	case l.Check.At.IsZero():
		return l.Start
	}
	return earliest(l.Check.At.Add(checkEvery), l.End.Add(summaryDelay))
}

// check compares as much of a line as Stripe has had time to add up. It reports false if that is nothing yet.
func (v *visit) check(ctx context.Context, l *Line) (asked bool, err error) {
	quiet := v.now.Add(-summaryDelay)
	through := earliest(l.End, quiet.Truncate(grain))
	if e, ok := v.pending(l.lane()); ok && l.holds(e.At) {
		through = earliest(through, e.At)
	}
	sum, err := v.dated(ctx, l.lane(), l.Start, through)
	if err != nil || sum.LastSent.IsZero() || sum.LastSent.After(quiet) {
		return false, err
	}
	m, err := v.meter(ctx, v.options.Meters[l.Meter])
	if err != nil {
		return false, err
	}
	total, err := v.options.Stripe.Total(ctx, m, l.Customer, l.Start, through)
	if err != nil {
		return false, err
	}
	l.Check = Check{At: v.now, Through: through, Stripe: quantityOf(total), Expected: sum.Dated, Covers: sum.LastSent}
	return true, nil
}

func (v *visit) checkDue(ctx context.Context) {
	for _, l := range v.live {
		if _, troubled := v.trouble[l.lane()]; troubled || v.holds(l.lane()) || l.checkable().IsZero() || l.checkable().After(v.now) {
			continue
		}
		if _, err := v.check(ctx, l); err != nil {
			v.trouble[l.lane()] = refusalOf(err)
		}
	}
}
