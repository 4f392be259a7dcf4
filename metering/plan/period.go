package plan

import (
	"time"

	"github.com/tenantseal/tenantseal/metering/internal/calendar"
)

// grain is the width of a bucket of usage, which no period splits.
const grain = 15 * time.Minute

// Period is a billing period: from Start, up to but not including End. Both are quarter hours, in UTC.
type Period struct {
	Start time.Time `json:"start"`
	End   time.Time `json:"end"`
}

// Holds reports whether t is in the period.
func (p Period) Holds(t time.Time) bool { return !t.Before(p.Start) && t.Before(p.End) }

// PeriodAt returns the billing period that holds t. Periods never overlap, and leave no gap.
//
// A bucket of usage belongs to the period that holds its start, so an anchor is rounded up to a quarter of an hour.
// A change takes the whole bucket in which it falls, so a period that it begins has begun when it takes hold.
// A change of plan or zone keeps the period. A new anchor ends it, as does a first plan's zone.
func (h History) PeriodAt(t time.Time) Period {
	t = t.UTC().Truncate(grain)
	var s schedule
	for i, term := range h {
		bucket := term.From.UTC().Truncate(grain)
		if i+1 < len(h) && h[i+1].From.Before(bucket.Add(grain)) {
			continue // of the terms that begin in one bucket, only the last counts
		}
		running := s.periodAt(bucket)
		if t.Before(running.Start) {
			break
		}
		s = schedule{term, term.firstPeriod(s.term, running, bucket)}
		if t.Before(s.first.Start) {
			return Period{running.Start, s.first.Start}
		}
	}
	return s.periodAt(t)
}

// schedule has the periods of one term: the one in which it begins, and then its cycle's. The zero value has months in UTC.
type schedule struct {
	term  Term
	first Period
}

func (s schedule) periodAt(t time.Time) Period {
	if s.first.Holds(t) {
		return s.first
	}
	return s.term.cycle().periodAt(t)
}

// firstPeriod returns the period in which t begins, given the one that was running in that bucket.
func (t Term) firstPeriod(before Term, running Period, bucket time.Time) Period {
	const day, halfMonth, longest = 24 * time.Hour, 15 * 24 * time.Hour, 33 * 24 * time.Hour
	c := t.cycle()
	next := c.periodAt(bucket)
	if c.clock%grain != 0 && next.End.Equal(bucket.Add(grain)) {
		next = c.periodAt(next.End) // the anchor is in this bucket, and rounding it up would leave a stub
	}
	// In another zone, the running period's end is the nearest edge. It is over if that has passed.
	if end := c.periodAt(running.End.Add(-halfMonth)).End; t.keepsPeriod(before) && !end.Before(next.End) {
		return Period{running.Start, end}
	}
	if before.Plan != "" && next.End.Sub(bucket) <= day && next.End.Sub(running.Start) <= longest {
		return Period{running.Start, next.End} // a few hours are not worth an allowance of their own
	}
	return Period{bucket, next.End}
}

// keepsPeriod ignores what rounding hides, so that an anchor which moves by seconds cuts no period.
func (t Term) keepsPeriod(before Term) bool {
	c, old := t.cycle(), before.cycle()
	sameDates := c.day == old.day && (c.clock+grain-1)/grain == (old.clock+grain-1)/grain
	if c.zone.String() == old.zone.String() {
		return sameDates
	}
	return before.Plan != "" && (sameDates || t.Anchor.Equal(before.Anchor))
}

// cycle says when in each month a period begins.
type cycle struct {
	day   int
	clock time.Duration
	zone  *time.Location
}

func (t Term) cycle() cycle {
	if t.Anchor.IsZero() {
		return cycle{1, 0, t.Location()}
	}
	wall := calendar.WallClock(t.Anchor, t.Location())
	return cycle{wall.Day(), wall.Sub(wall.Truncate(24 * time.Hour)), t.Location()}
}

func (c cycle) periodAt(t time.Time) Period {
	wall := calendar.WallClock(t, c.zone)
	year, month := wall.Year(), wall.Month()+1
	p := Period{c.edge(year, month), c.edge(year, month+1)}
	for p.Start.After(t) {
		month--
		p = Period{c.edge(year, month), p.Start}
	}
	return p
}

// edge returns when a month's period begins. In a month that lacks the anchor's day, that is on its last.
func (c cycle) edge(year int, month time.Month) time.Time {
	lastDay := time.Date(year, month+1, 0, 0, 0, 0, 0, time.UTC).Day()
	return calendar.FirstShowing(time.Date(year, month, min(c.day, lastDay), 0, 0, 0, 0, time.UTC).Add(c.clock), c.zone)
}
