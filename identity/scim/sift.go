package scim

import (
	"cmp"
	"slices"
	"strings"
	"time"

	filter "github.com/scim2/filter-parser/v2"

	store "github.com/tenantseal/tenantseal/identity/identitystore"
)

// The functions here say a condition in the store's terms. What cannot be said exactly is the zero filter, which decides nothing.

var (
	// storeFields are the attributes that a record has outside a profile.
	storeFields = map[string]store.Field{
		attrID: store.FieldID, attrExternalID: store.FieldExternalID, attrUserName: store.FieldUserName, attrDisplayName: store.FieldDisplayName,
	}
	storeTimes       = map[string]store.Field{"created": store.FieldCreated, "lastModified": store.FieldUpdated}
	storeComparisons = map[filter.CompareOperator]store.Op{
		filter.EQ: store.Equals, filter.NE: store.Equals, filter.CO: store.Contains, filter.SW: store.StartsWith, filter.EW: store.EndsWith,
	}
)

// sieve is a condition for the store: of a resource, and of one value, as it is meant between brackets.
type sieve struct{ ofResource, ofValue store.Filter }

func combined(op store.Op, of ...store.Filter) store.Filter { return store.Filter{Op: op, Of: of} }

func (s sieve) with(op store.Op, other sieve) sieve {
	return sieve{combined(op, s.ofResource, other.ofResource), combined(op, s.ofValue, other.ofValue)}
}

func (s sieve) negated() sieve {
	return sieve{combined(store.Not, s.ofResource), combined(store.Not, s.ofValue)}
}

// decides reports whether f can say anything of a record.
func decides(f store.Filter) bool {
	if f.Op == store.Not || f.Op == store.And || f.Op == store.Or {
		return slices.ContainsFunc(f.Of, decides)
	}
	return f.Op != ""
}

func (p path) siftPresent() sieve {
	if p.sub == nil && p.attr.complex {
		return sieve{ofResource: p.attr.some(combined(store.And))}
	}
	if p.sub == nil {
		p.sub = p.attr.sub(subValue)
	}
	return p.sift(func(f store.Field) store.Filter { return store.Filter{Op: store.Present, Field: f} })
}

// siftComparison is for a value that is there, and passes the comparison.
func (p path) siftComparison(operator filter.CompareOperator, operand string) sieve {
	if p.sub.dateTime {
		return sieve{ofResource: siftTime(storeTimes[p.sub.name], operator, operand)}
	}
	op, ok := storeComparisons[operator]
	if !ok || operand == "" {
		return sieve{}
	}
	return p.sift(func(f store.Field) store.Filter {
		test := store.Filter{Op: op, Field: f, Text: operand, AnyCase: !p.sub.exactMatch}
		if operator == filter.NE {
			return combined(store.And, store.Filter{Op: store.Present, Field: f}, combined(store.Not, test))
		}
		return test
	})
}

func (p path) sift(test func(store.Field) store.Filter) sieve {
	if f, ok := storeFields[p.attr.name]; ok {
		return sieve{test(f), test(f)}
	}
	if p.attr.name == attrActive { // a profile that has it may hide it
		inDoubt := p.attr.some(store.Filter{}) // or else false
		return sieve{ofResource: combined(store.Or, inDoubt, combined(store.And, combined(store.Not, inDoubt), test(store.FieldActive)))}
	}
	ofValue := test(store.Field(p.sub.name))
	return sieve{p.attr.some(ofValue), ofValue}
}

// siftBracket is for an attribute of which one value passes inner.
func (a *attribute) siftBracket(inner sieve) sieve {
	if a.name == attrActive {
		return sieve{}
	}
	return sieve{ofResource: a.some(inner.ofValue)}
}

func (a *attribute) some(ofValue store.Filter) store.Filter {
	if a.stored == nil {
		return store.Filter{}
	}
	return store.Filter{Op: store.Some, Attribute: a.stored, Of: []store.Filter{ofValue}, Text: cmp.Or(a.needed(ofValue), a.name)}
}

// needed returns a text that the JSON of every value which passes f has, if it knows one.
func (a *attribute) needed(f store.Filter) (longest string) {
	runs := strings.FieldsFunc(f.Text, func(r rune) bool { return r < ' ' || strings.ContainsRune("\"\\/\ufffd", r) }) // JSON may escape these
	if slices.Contains(a.stored.Booleans, string(f.Field)) {
		runs = nil
	}
	if f.Op == store.And {
		for _, term := range f.Of {
			runs = append(runs, a.needed(term))
		}
	}
	for _, run := range runs {
		if len(run) > len(longest) {
			longest = run
		}
	}
	return longest
}

// siftTime compares to the millisecond, as resources show times.
func siftTime(f store.Field, operator filter.CompareOperator, operand string) store.Filter {
	at, err := time.Parse(timeLayout, operand)
	if err != nil {
		return store.Filter{}
	}
	less := store.Filter{Op: store.Before, Field: f, Time: at}
	atMost := store.Filter{Op: store.Before, Field: f, Time: at.Add(time.Millisecond)}
	equal := combined(store.And, atMost, combined(store.Not, less))
	return map[filter.CompareOperator]store.Filter{
		filter.LT: less, filter.LE: atMost, filter.GT: combined(store.Not, atMost), filter.GE: combined(store.Not, less),
		filter.EQ: equal, filter.NE: combined(store.Not, equal),
	}[operator]
}

// describeProfile tells each attribute that a user's profile holds where it lies there.
func (t *resourceType) describeProfile() *resourceType {
	core, extensions := []string{"schemas", enterpriseURN}, []string{}
	for _, a := range t.attributes {
		if a.extension {
			extensions = append(extensions, a.name)
		} else {
			core = append(core, a.name)
		}
	}
	for _, a := range t.attributes {
		if slices.Contains(inFields, a.name) {
			continue
		}
		a.stored = &store.Attribute{Name: a.name, Extended: a.extension, Multi: a.multi, Core: core, Extensions: extensions, Extension: enterpriseURN}
		for _, sub := range a.subs {
			switch {
			case !a.complex || sub.readOnly:
			case sub.boolean:
				a.stored.Booleans = append(a.stored.Booleans, sub.name)
			default:
				a.stored.Texts = append(a.stored.Texts, sub.name)
			}
		}
	}
	return t
}
