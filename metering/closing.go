package metering

import (
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/fault"
)

// ErrClosed refuses to reopen time that was closed.
var ErrClosed = fault.New(fault.Conflict, "usage_closed", "closed time cannot be reopened")

// CloseThrough freezes every bucket that starts before through, which must not be in the future. Reports of
// that time never change again: what arrives for it later is booked to the first open bucket.
// Repeating the last closing changes nothing.
func (s *Service) CloseThrough(ctx context.Context, by audit.Actor, through time.Time) (Closing, error) {
	if err := s.checkThrough(through); err != nil {
		return Closing{}, err
	}
	meters, err := s.closingMeters(ctx)
	if err != nil {
		return Closing{}, err
	}
	c := Closing{Through: bucketFrom(through), At: s.now().UTC().Truncate(time.Microsecond), Meters: meters}
	e := audit.Event{To: audit.ToProvider, Actor: by, Action: "usage.close", Facts: audit.JSON(c)}
	if err := s.store.AddClosing(ctx, c, e); err != nil {
		return Closing{}, err
	}
	closings, err := s.store.Closings(ctx)
	if err != nil {
		return Closing{}, err
	}
	last := closings[len(closings)-1]
	if !last.Through.Equal(c.Through) {
		return Closing{}, ErrClosed.Withf("usage is already closed through %s, and cannot be reopened", last.Through.Format(time.RFC3339))
	}
	return last, nil
}

// closingMeters returns the meters with which time is closed. Where two catalogs differ, the one that records usage is right.
func (s *Service) closingMeters(ctx context.Context) ([]Definition, error) {
	if s.others == nil {
		return s.Meters(), nil
	}
	others, err := s.others(ctx)
	byName := maps.Clone(s.catalog.byName)
	for _, m := range others {
		byName[m.Name] = m
	}
	return slices.SortedFunc(maps.Values(byName), func(a, b Definition) int { return strings.Compare(a.Name, b.Name) }), err
}

func (s *Service) checkThrough(through time.Time) error {
	if through.Before(earliest) || through.After(s.now()) {
		return fault.Field("through", "must be a time from %d up to now", earliest.Year())
	}
	return nil
}

// Closings returns every closing, oldest first.
func (s *Service) Closings(ctx context.Context) ([]Closing, error) { return s.store.Closings(ctx) }
