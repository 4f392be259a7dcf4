package billing

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tenantseal/tenantseal/tenant"
)

const (
	changesAtOnce = 1000
	dueAtOnce     = 64
	visitsAtOnce  = 8
	// sendEvery is the longest that new usage waits. It is also the longest pause after trouble.
	sendEvery  = grain
	firstRetry = time.Minute
	// maxAhead is how far in the future usage can be dated, with time to spare.
	maxAhead  = 2 * time.Hour
	keepLines = 100 * 24 * time.Hour
)

// Push visits the tenants whose usage has changed, or that have something left to do, and no others.
// It is safe to run in several processes at once, and to kill. What Stripe refuses is a [Gap] and not an error.
func (s *Service) Push(ctx context.Context) error {
	if s.options.Stripe == nil {
		return nil
	}
	if err := s.wake(ctx); err != nil {
		return err
	}
	var (
		first     sync.Once
		failure   error
		throttled atomic.Bool // after a 429, the rest wait for the next push
	)
	for began := s.now(); !throttled.Load(); {
		restored, err := s.store.Restored(ctx, s.now())
		if err != nil {
			return err
		}
		due, err := s.store.Due(ctx, began, dueAtOnce)
		if err != nil || len(due) == 0 {
			return cmp.Or(err, failure)
		}
		var visits errgroup.Group
		visits.SetLimit(visitsAtOnce)
		for _, id := range due {
			visits.Go(func() error {
				if throttled.Load() {
					return nil
				}
				v, err := s.open(ctx, id)
				if err != nil || v.Due.IsZero() || v.Due.After(began) {
					return err
				}
				v.restored = restored
				if err = v.run(ctx); errors.Is(err, ErrMoved) { // whoever moved it has left it due
					return nil
				}
				if throttled.CompareAndSwap(false, v.met(Throttled)); err == nil {
					return nil
				}
				first.Do(func() { failure = err })
				return s.postpone(ctx, id)
			})
		}
		if err := visits.Wait(); err != nil {
			return err
		}
	}
	return failure
}

func (s *Service) wake(ctx context.Context) error {
	cursor, err := s.store.Cursor(ctx)
	for more := true; more && err == nil; {
		changes, failed := s.usage.Changed(ctx, cursor, changesAtOnce)
		if failed != nil || len(changes) == 0 {
			return failed
		}
		ids := make([]tenant.ID, len(changes))
		for i, c := range changes {
			ids[i], cursor = c.Tenant, c.Seq
		}
		more, err = len(changes) == changesAtOnce, s.store.Wake(ctx, ids, cursor)
	}
	return err
}

// postpone keeps a tenant whose usage cannot be read from standing in the others' way.
func (s *Service) postpone(ctx context.Context, id tenant.ID) error {
	v, err := s.open(ctx, id)
	if err != nil {
		return err
	}
	v.Due, v.Failures = v.retry(), v.Failures+1
	if err := v.save(ctx); !errors.Is(err, ErrMoved) {
		return err
	}
	return nil
}

func (v *visit) run(ctx context.Context) error {
	v.Due = v.now.Add(firstRetry) // as each save leaves it, in case this process dies
	if err := v.count(ctx); err != nil {
		return err
	}
	if err := v.send(ctx); err != nil {
		return err
	}
	v.checkDue(ctx)
	for _, l := range v.live {
		l.Gap.become(v.causeOf(l), v.now)
	}
	v.schedule()
	if err := v.finalize(ctx); err != nil {
		return err
	}
	return v.save(ctx)
}

func (v *visit) met(cause Cause) bool {
	for _, r := range v.trouble {
		if r.Cause == cause {
			return true
		}
	}
	return false
}

func (v *visit) causeOf(l *Line) Refusal {
	e, busy := v.pending(l.lane())
	trouble, troubled := v.trouble[l.lane()]
	switch {
	case v.tooLate(l) && !busy:
		return Refusal{Cause: TooLate}
	case troubled && (!l.Unsent().IsZero() || busy && l.holds(e.For) || !busy && !l.checkable().IsZero()):
		return trouble
	case !l.Check.Agrees():
		return Refusal{Cause: Differs}
	}
	return Refusal{}
}

func (v *visit) retry() time.Time { return v.now.Add(min(firstRetry<<min(v.Failures, 8), sendEvery)) }

// schedule leaves an account that has nothing to do with no Due, until its tenant's usage changes.
func (v *visit) schedule() {
	v.Due, v.Rest = time.Time{}, v.now.Add(sendEvery)
	soon := v.now.Add(firstRetry)
	by := func(t time.Time) { v.Due = earliest(v.Due, latest(t, soon)) }
	if len(v.trouble) > 0 {
		by(v.retry())
		v.Failures++
	} else {
		v.Failures = 0
	}
	for _, l := range v.live {
		if _, troubled := v.trouble[l.lane()]; troubled {
			continue
		}
		if !l.Unsent().IsZero() && l.Gap.Cause != TooLate {
			by(soon)
		}
		if from := l.checkable(); !from.IsZero() && !v.holds(l.lane()) {
			by(latest(latest(from, v.Rest), l.lastSent.Add(summaryDelay+grain)))
		}
	}
	if v.recovering() {
		by(latest(v.recoverable(), v.retry()))
	}
	for _, p := range v.periods {
		if last := v.deadline(p.End).Add(-margin); v.now.Before(v.deadline(p.End)) { // late usage must not rest past its invoice
			v.Rest = earliest(v.Rest, latest(last, soon))
			if len(v.trouble) > 0 {
				by(last)
			}
		}
	}
	if end := v.periods[len(v.periods)-1].End; v.hasLevel || end.Sub(v.now) <= maxAhead {
		by(earliest(end, v.now.Add(checkEvery))) // daily, as the billing cycle may change
	}
}

// finalize lets go of the oldest periods, once they cannot change and Stripe agrees. One that is never closed is given up after 35 days.
func (v *visit) finalize(ctx context.Context) error {
	if v.recovering() { // Stripe may have more of a period than is known
		return nil
	}
	closed, err := v.usage.ClosedThrough(ctx, string(v.Tenant))
	if err != nil {
		return err
	}
	for _, p := range v.periods {
		within := func(l *Line) bool { return l.Start.Equal(p.Start) }
		if closed.Before(p.End) && v.now.Before(p.End.Add(maxAge)) || v.now.Before(v.deadline(p.End)) {
			if slices.ContainsFunc(v.live, func(l *Line) bool { return !l.Start.Before(p.Start) }) {
				v.Due = earliest(v.Due, p.End.Add(maxAge))
			}
			break
		}
		if slices.ContainsFunc(v.Pending, func(e Event) bool { return e.For.Before(p.End) }) ||
			slices.ContainsFunc(v.live, func(l *Line) bool { return within(l) && (!l.Unsent().IsZero() || !l.checkable().IsZero()) }) {
			break
		}
		v.Final = p.End
	}
	for len(v.Links) > 1 && !v.Links[1].From.After(v.Final) {
		v.Links = v.Links[1:]
	}
	v.done = slices.DeleteFunc(v.done, func(l Line) bool { return v.now.Sub(l.End) > keepLines })
	return nil
}
