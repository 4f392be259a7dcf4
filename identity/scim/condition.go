package scim

import (
	"maps"
	"slices"
	"strings"

	filter "github.com/scim2/filter-parser/v2"

	"github.com/tenantseal/tenantseal/identity/identitystore"
	"github.com/tenantseal/tenantseal/internal/shared/field"
)

// condition is a filter, ready to run.
type condition struct {
	holds func(resource) bool
	// reads names the attributes and sub-attributes that holds looks at.
	reads []string
	// tests are all that holds asks of single values: for each, whether any value passes it.
	tests []entryTest
	// lookups, unless nil, together find every resource for which the condition holds.
	lookups []identitystore.Query
	// sieve lets the store decide, for as many resources as it can.
	sieve sieve
	// implied, unless nil, is the least value for which a condition made of eq and "and" holds.
	implied entry
}

type entryTest struct {
	attribute string
	passes    func(entry) bool
}

func not(c *condition) *condition {
	return &condition{holds: func(r resource) bool { return !c.holds(r) }, reads: c.reads, tests: c.tests, sieve: c.sieve.negated()}
}

func both(a, b *condition) *condition {
	c := &condition{
		holds:   func(r resource) bool { return a.holds(r) && b.holds(r) },
		reads:   slices.Concat(a.reads, b.reads),
		tests:   slices.Concat(a.tests, b.tests),
		lookups: a.lookups,
		sieve:   a.sieve.with(identitystore.And, b.sieve),
	}
	if a.lookups == nil || b.lookups != nil && a.lookups[0].By == identitystore.ByGroup {
		c.lookups = b.lookups
	}
	if a.implied != nil && b.implied != nil {
		c.implied = maps.Clone(a.implied)
		maps.Copy(c.implied, b.implied)
	}
	return c
}

func either(a, b *condition) *condition {
	c := &condition{holds: func(r resource) bool { return a.holds(r) || b.holds(r) }, reads: slices.Concat(a.reads, b.reads)}
	c.tests, c.sieve = slices.Concat(a.tests, b.tests), a.sieve.with(identitystore.Or, b.sieve)
	if a.lookups != nil && b.lookups != nil {
		c.lookups = slices.Concat(a.lookups, b.lookups)
	}
	return c
}

func anyEntry(p path, test func(entry) bool) *condition {
	c := &condition{holds: func(r resource) bool { return slices.ContainsFunc(r[p.attr.name], test) }, reads: []string{p.attr.name}}
	c.tests = []entryTest{{p.attr.name, test}}
	if p.sub != nil {
		c.reads = append(c.reads, p.sub.name)
	}
	return c
}

// someValue holds if one and the same value passes the whole of p's filter.
func someValue(p path) *condition {
	c := anyEntry(p, p.selects)
	c.lookups, c.sieve, c.reads = p.where.lookups, p.attr.siftBracket(p.where.sieve), append(c.reads, p.where.reads...)
	return c
}

func present(p path) *condition {
	c := anyEntry(p, func(e entry) bool { return p.sub == nil || e[p.sub.name] != "" })
	c.sieve = p.siftPresent()
	return c
}

func compare(p path, operator filter.CompareOperator, operand string) (*condition, error) {
	if p.sub == nil {
		if p.sub = p.attr.sub(subValue); p.sub == nil {
			return nil, errFilter.Withf("%s can be compared only by one of its sub-attributes", p.attr.name)
		}
	}
	operand, err := p.operand(operator, operand)
	if err != nil {
		return nil, err
	}
	test, want := stringTest(operator), p.sub.spell(operand)
	c := anyEntry(p, func(e entry) bool { return e[p.sub.name] != "" && test(p.sub.spell(e[p.sub.name]), want) })
	c.sieve = p.siftComparison(operator, operand)
	switch operator {
	case filter.NE:
		return either(c, not(present(p))), nil
	case filter.EQ:
		c.implied = entry{p.sub.name: operand}
		if p.sub.index != "" {
			c.lookups = []identitystore.Query{{By: p.sub.index, Value: operand}}
		}
	}
	return c, nil
}

// operand spells a boolean or a time as resources do, so that it compares as text.
func (p path) operand(operator filter.CompareOperator, text string) (string, error) {
	switch {
	case p.sub.boolean:
		if value, ok := spellBoolean(text); ok && (operator == filter.EQ || operator == filter.NE) {
			return value, nil
		}
		return "", errFilter.Withf("a boolean in %s can be compared only with eq or ne, to true or false", p.attr.name)
	case p.sub.dateTime:
		if when, ok := field.ReadMoment(text); ok {
			return when.At.Format(timeLayout), nil
		}
		return "", errFilter.Withf("%s.%s must be compared to a time such as 2026-01-31T09:00:00Z", p.attr.name, p.sub.name)
	}
	return text, nil
}

func stringTest(operator filter.CompareOperator) func(have, want string) bool {
	switch operator {
	case filter.NE:
		return func(have, want string) bool { return have != want }
	case filter.CO:
		return strings.Contains
	case filter.SW:
		return strings.HasPrefix
	case filter.EW:
		return strings.HasSuffix
	case filter.GT:
		return func(have, want string) bool { return have > want }
	case filter.GE:
		return func(have, want string) bool { return have >= want }
	case filter.LT:
		return func(have, want string) bool { return have < want }
	case filter.LE:
		return func(have, want string) bool { return have <= want }
	}
	return func(have, want string) bool { return have == want }
}
