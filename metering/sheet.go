package metering

import (
	"context"
	"iter"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/tenantseal/tenantseal/metering/meterstore"
	"github.com/tenantseal/tenantseal/metering/plan"
	"github.com/tenantseal/tenantseal/tenant"
)

// sheet rolls up the buckets of a few tenants. Its memory is reused from one group to the next.
type sheet struct {
	// split keeps parts: by the dimensions in by or, if there are none, by all.
	split bool
	by    []string

	group  []folio
	meters []string
	places map[tenant.ID]*folio
	cells  []cell
	// narrowed maps a stored combination to the same with only the dimensions in by.
	narrowed map[string]string
	// strays, unless it is nil, collects the usage that the last filling had no figure for.
	strays map[stray]Kind
}

// stray is a meter that has usage in an era which lacks it.
type stray struct {
	era   *era
	meter string
}

// folio is one tenant's share of a sheet.
type folio struct {
	tenant.Tenant
	*layout
	plans plan.History
	notes Notes
	// cells has a line for each of the sheet's meters: the time before the report, and then each period.
	cells []cell
}

type cell struct {
	value, level      Quantity
	levelAt, openedAt time.Time
	// detail is nil in most cells.
	detail *detail
}

type detail struct {
	adjusted Quantity
	parts    map[string]Quantity
}

func (c *cell) detailed() *detail {
	if c.detail == nil {
		c.detail = &detail{parts: map[string]Quantity{}}
	}
	return c.detail
}

func (f *folio) line(meter int) []cell { return f.cells[meter*len(f.edges):][:len(f.edges)] }

func (s *sheet) fill(ctx context.Context, history meterstore.History, group []folio, meters []string) error {
	s.group, s.meters, s.places, s.narrowed = group, meters, make(map[tenant.ID]*folio, len(group)), map[string]string{}
	size := 0
	for _, f := range group {
		size += len(meters) * len(f.edges)
	}
	s.cells = slices.Grow(s.cells[:0], size)[:size]
	clear(s.cells)
	clear(s.strays)
	selection, free, gauges := meterstore.Selection{Parts: s.split}, s.cells, map[string]bool{}
	for i := range group {
		f := &group[i]
		f.cells, free = free[:len(meters)*len(f.edges)], free[len(meters)*len(f.edges):]
		s.places[f.ID], selection.Tenants = f, append(selection.Tenants, f.ID)
		selection.From, selection.To = earlier(selection.From, f.edges[0]), later(selection.To, f.edges[f.periods()])
		for _, name := range f.gauges {
			gauges[name] = true
		}
		for _, a := range f.notes.Adjustments {
			s.adjust(f, a)
		}
	}
	selection.Gauges = seriesOf(slices.Sorted(maps.Keys(gauges)))
	return history.Read(ctx, selection, s.add)
}

// cellAt returns nil for a meter or a time that the folio has no room for. opens says that start is that of the cell's period.
func (s *sheet) cellAt(f *folio, name string, kind Kind, start time.Time) (c *cell, column int, opens bool) {
	meter, declared := slices.BinarySearch(s.meters, name)
	column, opens = slices.BinarySearchFunc(f.edges, start, time.Time.Compare)
	for opens && column < len(f.edges) && f.edges[column].Equal(start) { // past any empty period, too
		column++
	}
	if s.strays != nil && column > 0 && column < len(f.edges) {
		if e := f.eras[column-1]; e.meters[name].Name == "" {
			s.strays[stray{e, name}] = kind
		}
	}
	if !declared || column == len(f.edges) {
		return nil, 0, false
	}
	return &f.line(meter)[column], column, opens
}

func (s *sheet) add(b meterstore.Bucket) {
	f := s.places[b.Tenant]
	series, combination, isPart := strings.Cut(b.Meter, meterstore.PartMark)
	kind := KindGauge
	if b.LevelAt.IsZero() {
		kind = KindCounter
	}
	c, column, opens := s.cellAt(f, meterOf(series), kind, b.Start)
	switch {
	case c == nil:
	case isPart:
		s.addPart(c, combination, quantityOf(series, b.Value))
	case kind == KindCounter:
		c.value = c.value.Plus(quantityOf(series, b.Value))
	case column == 0 || !f.eras[column-1].ended(&f.Tenant, b.Start):
		peak, level := f.notes.levels(b)
		c.value = c.value.Max(peak)
		if !b.LevelAt.Before(c.levelAt) {
			c.level, c.levelAt = level, b.LevelAt
		}
		if opens && b.OpenedAt.After(c.openedAt) {
			c.openedAt = b.OpenedAt
		}
	}
}

func (s *sheet) adjust(f *folio, a Adjustment) {
	if a.Value == nil {
		return
	}
	if c, _, _ := s.cellAt(f, a.Meter, KindCounter, a.BookedAt); c != nil {
		c.detailed().adjusted = c.detailed().adjusted.Plus(*a.Value)
		if s.split {
			s.addPart(c, a.Dimensions.combination(slices.Collect(maps.Keys(a.Dimensions))), *a.Value)
		}
	}
}

func (s *sheet) addPart(c *cell, combination string, q Quantity) {
	if len(s.by) > 0 {
		narrow, known := s.narrowed[combination]
		if !known {
			narrow = dimensionsOf(combination).combination(s.by)
			s.narrowed[combination] = narrow
		}
		combination = narrow
	}
	if combination != "" {
		c.detailed().parts[combination] = c.detailed().parts[combination].Plus(q)
	}
}

// figure is one tenant's total for one meter and period.
type figure struct {
	*folio
	period int
	Total
}

// figures come in the order of tenant, meter and period.
func (s *sheet) figures() iter.Seq[figure] {
	return func(yield func(figure) bool) {
		for i := range s.group {
			f := &s.group[i]
			for j, name := range s.meters {
				line := f.line(j)
				carryLevels(line)
				for p, c := range line[1:] {
					meter, declared := f.eras[p].meters[name]
					if meter.Kind == KindGauge && f.eras[p].ended(&f.Tenant, f.edges[p]) {
						c.value = Quantity{}
					}
					if declared && !yield(figure{f, p, c.total(meter)}) {
						return
					}
				}
			}
		}
	}
}

// total puts the usage that had no dimensions first among the parts.
func (c cell) total(m Definition) Total {
	t := Total{Meter: m.Name, Kind: m.Kind, Unit: m.Unit, Quantity: c.value}
	if c.detail == nil {
		return t
	}
	t.Quantity, t.Adjusted = c.value.Plus(c.detail.adjusted), c.detail.adjusted
	rest := t.Quantity
	for _, combination := range slices.Sorted(maps.Keys(c.detail.parts)) {
		if q := c.detail.parts[combination]; !q.IsZero() {
			t.Parts, rest = append(t.Parts, Part{dimensionsOf(combination), q}), rest.Minus(q)
		}
	}
	if len(t.Parts) > 0 && !rest.IsZero() {
		t.Parts = slices.Insert(t.Parts, 0, Part{Quantity: rest})
	}
	return t
}

// carryLevels raises each period's peak to the level that held when it began. A counter has no level.
func carryLevels(line []cell) {
	held := line[0]
	for i := 1; i < len(line); i++ {
		c := &line[i]
		if c.openedAt.Before(held.levelAt) {
			c.value = c.value.Max(held.level)
		}
		if !c.levelAt.Before(held.levelAt) {
			held = *c
		}
	}
}
