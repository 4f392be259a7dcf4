package metering

import (
	"context"
	"slices"
	"time"

	"github.com/tenantseal/tenantseal/fault"
	"github.com/tenantseal/tenantseal/tenant"
)

// Total is a tenant's use of one meter in a range of time.
type Total struct {
	Meter string `json:"meter"`
	Kind  Kind   `json:"kind"`
	Unit  string `json:"unit"`
	// Quantity is a gauge's peak, or a counter's sum with its adjustments, which can take it below zero.
	Quantity Quantity `json:"value"`
	// Adjusted is how much of a counter's Quantity is adjustments.
	Adjusted Quantity `json:"adjusted,omitzero"`
	// Parts add up to Quantity. There are none if no usage had dimensions.
	Parts []Part `json:"parts,omitempty"`
}

// Part is the usage that had some dimensions.
type Part struct {
	Dimensions Dimensions `json:"dimensions,omitempty"`
	Quantity   Quantity   `json:"value"`
}

// Totals returns a tenant's use of each meter, in the order of their names. from and to round up as a [Query]'s do.
func (s *Service) Totals(ctx context.Context, idOrSlug string, from, to time.Time) ([]Total, error) {
	if to.Before(from) {
		return nil, fault.Field("from", "must be before to, which is %s", to.UTC().Format(time.RFC3339))
	}
	t, err := s.findTenant(ctx, idOrSlug)
	if err != nil {
		return nil, err
	}
	sheet, err := s.sheetOf(ctx, t, s.catalog.meters, []time.Time{bucketFrom(from), bucketFrom(to)})
	if err != nil {
		return nil, err
	}
	return sheet.totals()[0], nil
}

// wholeTotals returns those of each period between the edges. They leave out no stored usage, even of a meter that nobody declares.
func (s *Service) wholeTotals(ctx context.Context, t tenant.Tenant, declared []Definition, edges []time.Time) ([][]Total, error) {
	sheet, err := s.sheetOf(ctx, t, declared, edges)
	for err == nil && len(sheet.strays) > 0 {
		l := sheet.group[0].layout
		for stray, kind := range sheet.strays {
			l.include(stray.era, definitionOf(stray.meter, kind, declared))
		}
		err = sheet.fill(ctx, s.store, sheet.group, l.meters)
	}
	if err != nil {
		return nil, err
	}
	return sheet.totals(), nil
}

// definitionOf gives a meter that is not declared no unit.
func definitionOf(name string, kind Kind, declared []Definition) Definition {
	if i := slices.IndexFunc(declared, func(m Definition) bool { return m.Name == name }); i >= 0 {
		return declared[i]
	}
	return Definition{Name: name, Kind: kind}
}

// sheetOf fills one for a single tenant.
func (s *Service) sheetOf(ctx context.Context, t tenant.Tenant, declared []Definition, edges []time.Time) (*sheet, error) {
	closings, err := s.store.Closings(ctx)
	if err != nil {
		return nil, err
	}
	notes, err := s.store.Notes(ctx, []tenant.ID{t.ID}, edges[0], edges[len(edges)-1])
	if err != nil {
		return nil, err
	}
	l := newLayout(edges, declared, closings, notes[t.ID].Periods, nil)
	sheet := &sheet{split: true, strays: map[stray]Kind{}}
	return sheet, sheet.fill(ctx, s.store, []folio{{Tenant: t, layout: &l, notes: notes[t.ID]}}, l.meters)
}

// totals returns those of each period of a sheet's one tenant.
func (s *sheet) totals() [][]Total {
	all := make([][]Total, s.group[0].periods())
	for f := range s.figures() {
		all[f.period] = append(all[f.period], f.Total)
	}
	return all
}

func anyUse(totals []Total) bool {
	return slices.ContainsFunc(totals, func(t Total) bool { return !t.Quantity.IsZero() || !t.Adjusted.IsZero() || len(t.Parts) > 0 })
}
