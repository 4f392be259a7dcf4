package plan_test

import (
	"math/rand/v2"
	"testing"
	"time"

	"gotest.tools/v3/assert"

	"github.com/tenantseal/tenantseal/metering/meterstore"
	"github.com/tenantseal/tenantseal/metering/plan"
)

func at(text string) time.Time {
	t, err := time.Parse(time.RFC3339, text)
	if err != nil {
		panic(err)
	}
	return t.UTC()
}

func zone(name string) *time.Location {
	loc, err := plan.LoadZone(name)
	if err != nil {
		panic(err)
	}
	return loc
}

func TestPeriods(t *testing.T) {
	since := func(anchor, zoneName string) plan.History {
		term := plan.Term{From: at("2020-01-01T00:00:00Z"), Zone: zone(zoneName)}
		if anchor != "" {
			term.Anchor = at(anchor)
		}
		return plan.History{term}
	}
	moved := plan.History{{From: at("2026-03-10T09:01:00Z"), Anchor: at("2026-01-20T00:00:00Z")}}
	for name, c := range map[string]struct {
		history        plan.History
		at, start, end string
	}{
		"no history":                {nil, "2026-02-28T23:59:59Z", "2026-02-01T00:00:00Z", "2026-03-01T00:00:00Z"},
		"a zone at :45":             {since("", "Asia/Kathmandu"), "2026-01-31T18:15:00Z", "2026-01-31T18:15:00Z", "2026-02-28T18:15:00Z"},
		"a zone at :30, and summer": {since("", "America/St_Johns"), "2026-03-15T00:00:00Z", "2026-03-01T03:30:00Z", "2026-04-01T02:30:00Z"},
		"the 31st in a leap year":   {since("2026-01-31T00:00:00Z", "UTC"), "2028-03-01T00:00:00Z", "2028-02-29T00:00:00Z", "2028-03-31T00:00:00Z"},
		"before the anchor":         {since("2026-05-30T00:00:00Z", "UTC"), "2026-02-27T00:00:00Z", "2026-01-30T00:00:00Z", "2026-02-28T00:00:00Z"},
		"rounding past midnight":    {since("2026-01-30T23:50:00Z", "UTC"), "2026-03-01T00:00:00Z", "2026-03-01T00:00:00Z", "2026-03-31T00:00:00Z"},
		"the anchor's own bucket":   {since("2026-01-05T10:07:33Z", "UTC"), "2026-02-05T10:14:59Z", "2026-01-05T10:15:00Z", "2026-02-05T10:15:00Z"},
		"a time that is skipped":    {since("2026-01-29T02:30:00+01:00", "Europe/Berlin"), "2026-04-01T00:00:00Z", "2026-03-29T01:00:00Z", "2026-04-29T00:30:00Z"},
		"a time that is repeated":   {since("2026-01-25T02:30:00+01:00", "Europe/Berlin"), "2026-10-25T01:15:00Z", "2026-10-25T00:30:00Z", "2026-11-25T01:30:00Z"},
		"cut by a new anchor":       {moved, "2026-03-10T08:59:00Z", "2026-03-01T00:00:00Z", "2026-03-10T09:00:00Z"},
		"after a new anchor":        {moved, "2026-03-10T09:01:00Z", "2026-03-10T09:00:00Z", "2026-03-20T00:00:00Z"},
		"a change of plan alone":    {plan.History{{Plan: "team", From: at("2026-03-10T09:00:00Z")}}, "2026-03-11T00:00:00Z", "2026-03-01T00:00:00Z", "2026-04-01T00:00:00Z"},
		"an anchor of the same cycle": {append(since("2026-01-20T08:01:00Z", "UTC"), plan.Term{From: at("2026-03-10T00:00:00Z"), Anchor: at("2026-02-20T08:02:00Z")}),
			"2026-03-11T00:00:00Z", "2026-02-20T08:15:00Z", "2026-03-20T08:15:00Z"},
		"a change undone within a bucket": {append(moved[:1:1], plan.Term{From: at("2026-03-10T09:02:00Z")}),
			"2026-03-11T00:00:00Z", "2026-03-01T00:00:00Z", "2026-04-01T00:00:00Z"},
	} {
		assert.Check(t, c.history.PeriodAt(at(c.at)) == plan.Period{Start: at(c.start), End: at(c.end)}, "%s: %v", name, c.history.PeriodAt(at(c.at)))
	}
}

func TestAChangeLeavesNoStub(t *testing.T) {
	const bought = "2026-03-10T10:07:33Z"
	team := func(from, anchor, zoneName string) plan.Term {
		term := plan.Term{Plan: "team", From: at(from), Zone: zone(zoneName)}
		if anchor != "" {
			term.Anchor = at(anchor)
		}
		return term
	}
	inUTC, anchored := team("2026-01-01T00:00:00Z", "", "UTC"), team("2026-01-10T10:07:33Z", "2026-01-10T10:07:33Z", "UTC")
	for name, c := range map[string]struct {
		before     plan.History
		change     plan.Term
		start, end string
	}{
		"a first plan with a zone":      {nil, team(bought, "", "Europe/Berlin"), "2026-03-10T10:00:00Z", "2026-03-31T22:00:00Z"},
		"a first plan with an anchor":   {nil, team(bought, bought, "UTC"), "2026-03-10T10:00:00Z", "2026-04-10T10:15:00Z"},
		"a first plan at its month":     {nil, team("2026-03-01T05:00:00Z", "", "America/New_York"), "2026-03-01T05:00:00Z", "2026-04-01T04:00:00Z"},
		"a new anchor":                  {plan.History{inUTC}, team(bought, bought, "UTC"), "2026-03-10T10:00:00Z", "2026-04-10T10:15:00Z"},
		"an anchor in an hour":          {plan.History{inUTC}, team(bought, "2026-03-10T11:00:00Z", "UTC"), "2026-03-01T00:00:00Z", "2026-03-10T11:00:00Z"},
		"a new plan at the renewal":     {plan.History{anchored}, team(bought, bought, "UTC"), "2026-03-10T10:00:00Z", "2026-04-10T10:15:00Z"},
		"a new zone":                    {plan.History{inUTC}, team(bought, "", "Asia/Tokyo"), "2026-03-01T00:00:00Z", "2026-03-31T15:00:00Z"},
		"a zone whose month is to come": {plan.History{inUTC}, team("2026-03-01T02:00:00Z", "", "America/New_York"), "2026-03-01T00:00:00Z", "2026-04-01T04:00:00Z"},
		"a zone whose month has begun":  {plan.History{inUTC}, team("2026-03-31T20:07:00Z", "", "Asia/Tokyo"), "2026-03-31T20:00:00Z", "2026-04-30T15:00:00Z"},
		"a new zone for an anchor":      {plan.History{anchored}, team("2026-03-20T00:00:00Z", "2026-01-10T10:07:33Z", "Europe/Berlin"), "2026-03-10T10:15:00Z", "2026-04-10T09:15:00Z"},
	} {
		h := append(c.before, c.change) //nolint:gocritic // each case has its own
		got := h.PeriodAt(c.change.From)
		assert.Check(t, got == plan.Period{Start: at(c.start), End: at(c.end)} && h.PeriodAt(got.End.Add(-1)) == got, "%s: %v", name, got)
		assert.Check(t, h.PeriodAt(got.Start.Add(-1)).End.Equal(got.Start), name)
	}
}

func TestPeriodsTileTimeAndAChangeLeavesThePastAlone(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	zones := []string{"UTC", "Europe/Berlin", "Australia/Lord_Howe", "Pacific/Chatham", "Pacific/Kiritimati", "America/Havana", "Pacific/Pago_Pago"}
	first := at("2026-01-01T00:00:00Z")
	within := func(d time.Duration) time.Duration { return time.Duration(random.Int64N(int64(d))) }
	for range 200 {
		var h plan.History
		for range 4 {
			anchor := first.Add(within(400 * 24 * time.Hour))
			change := plan.Change{Plan: "team", From: first.Add(within(300 * 24 * time.Hour)), Zone: zone(zones[random.IntN(len(zones))])}
			if random.IntN(2) == 0 {
				change.From = h.PeriodAt(change.From).End.Add(within(2*time.Hour) - time.Hour)
			}
			change.Anchor = []*time.Time{&anchor, &change.From, nil}[random.IntN(3)]
			past := h.PeriodAt(h.PeriodAt(change.From).Start.Add(-1))
			h, _ = h.With(change)
			assert.Equal(t, h.PeriodAt(past.Start), past)
		}
		for p := h.PeriodAt(first); p.End.Year() < 2027; {
			length := p.End.Sub(p.Start)
			assert.Assert(t, length > 0 && length <= 35*24*time.Hour && p.End.Equal(p.End.Truncate(meterstore.BucketWidth)), p)
			assert.Equal(t, h.PeriodAt(p.Start.Add(within(length))), p)
			assert.Equal(t, h.PeriodAt(p.End.Add(-1)), p)
			next := h.PeriodAt(p.End)
			assert.Equal(t, next.Start, p.End)
			p = next
		}
	}
}

func TestAChangeKeepsTheCycleAndReplacesWhatWasScheduled(t *testing.T) {
	anchor, march, april := at("2026-01-20T00:00:00Z"), at("2026-03-01T00:00:00Z"), at("2026-04-01T00:00:00Z")
	team, _ := plan.History{}.With(plan.Change{Plan: "team", From: anchor, Anchor: &anchor, Zone: zone("Asia/Tokyo")})
	scheduled, changed := team.With(plan.Change{Plan: "free", From: april})
	assert.Check(t, changed && scheduled.At(march).Plan == "team")
	assert.Equal(t, scheduled.At(april), plan.Term{Plan: "free", From: april, Anchor: anchor, Zone: zone("Asia/Tokyo")})

	_, changed = scheduled.With(plan.Change{Plan: "free", From: april})
	assert.Check(t, !changed)
	cancelled, changed := scheduled.With(plan.Change{Plan: "team", From: march})
	assert.Check(t, changed && len(cancelled) == 1 && len(scheduled) == 2)
}

func TestOnlyAFeatureThatSomePlanNamesIsWithheld(t *testing.T) {
	plans := []plan.Plan{{Name: "free"}, {Name: "team", Features: []string{"sso", "reports"}}}
	assert.DeepEqual(t, plan.Withheld("free", plans), []plan.Gate{plan.SSO})
	assert.Equal(t, len(plan.Withheld("team", plans))+len(plan.Withheld("", plans))+len(plan.Withheld("free", plans[:1])), 0)
}
