package metering

import (
	"cmp"
	"maps"
	"slices"
	"sort"
	"time"

	"github.com/tenantseal/tenantseal/fault"
	"github.com/tenantseal/tenantseal/internal/shared/field"
	"github.com/tenantseal/tenantseal/tenant"
)

// layout is the shape of one tenant's rows. A closed period keeps the meters
// and the tenants that it was closed with, so that its rows never change.
type layout struct {
	edges  []time.Time
	meters []string // in order
	gauges []string
	eras   []*era // for each period
}

// era is what holds for the periods that one closing froze, or for those that are open.
type era struct {
	closedAt          time.Time
	meters            map[string]Definition
	keepsErasedGauges bool
}

// newLayout takes the closings for everyone and the tenant's own. It keeps to the meters named in only, if there are any.
func newLayout(edges []time.Time, declared []Definition, closings, own []Closing, only []string) layout {
	l := layout{edges: edges}
	open, eras, names := Closing{Meters: declared}, map[*Closing]*era{}, map[string]bool{}
	for _, end := range edges[1:] {
		c := cmp.Or(firstClosing(end, closings, own), &open)
		if eras[c] == nil {
			eras[c] = &era{closedAt: c.At, meters: map[string]Definition{}, keepsErasedGauges: c.KeepsErasedGauges}
			for _, m := range c.Meters {
				if len(only) == 0 || slices.Contains(only, m.Name) {
					eras[c].meters[m.Name], names[m.Name] = m, true
					l.gauges = append(l.gauges, gaugeNames([]Definition{m})...)
				}
			}
		}
		l.eras = append(l.eras, eras[c])
	}
	l.meters = slices.Sorted(maps.Keys(names))
	l.gauges = slices.Compact(slices.Sorted(slices.Values(l.gauges)))
	return l
}

// include adds a meter to one of the layout's eras.
func (l *layout) include(e *era, m Definition) {
	e.meters[m.Name] = m
	l.meters = slices.Compact(slices.Sorted(slices.Values(append(l.meters, m.Name))))
	l.gauges = append(l.gauges, gaugeNames([]Definition{m})...)
}

// firstClosing returns the closing that froze the time just before end, or nil.
func firstClosing(end time.Time, lists ...[]Closing) (first *Closing) {
	for _, closings := range lists {
		i := sort.Search(len(closings), func(i int) bool { return !closings[i].Through.Before(end) })
		if i < len(closings) && (first == nil || closings[i].At.Before(first.At)) {
			first = &closings[i]
		}
	}
	return first
}

// knownMeters returns the names as they are declared. One that only closed time still has is known too.
func knownMeters(names []string, declared []Definition, closings []Closing) ([]string, error) {
	known := make([]string, len(names))
	for i, name := range names {
		known[i] = field.Lower(name)
		named := func(m Definition) bool { return m.Name == known[i] }
		closedWith := func(c Closing) bool { return slices.ContainsFunc(c.Meters, named) }
		if !slices.ContainsFunc(declared, named) && !slices.ContainsFunc(closings, closedWith) {
			return nil, fault.Field("meter", "%.80q is not a declared meter", name)
		}
	}
	return known, nil
}

// ended reports whether the tenant's gauges were over at a time in this era.
func (e *era) ended(t *tenant.Tenant, at time.Time) bool {
	return !t.ErasedAt.IsZero() && !at.Before(t.ErasedAt) && !e.keepsErasedGauges
}

func (l layout) periods() int { return len(l.edges) - 1 }
