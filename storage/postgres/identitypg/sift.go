package identitypg

import (
	"context"
	"slices"
	"strconv"
	"strings"
	"sync"
	"unicode"

	"github.com/jackc/pgx/v5"

	"github.com/tenantseal/tenantseal/identity/identitystore"
)

const (
	// siftBatch keeps each statement short, so that a long search shares its connection.
	siftBatch = 2500
	// Past these bounds a term is doubtful, so that no filter makes one statement long.
	maxSiftTerms, maxSiftBytes = 24, 256

	doubtful = `NULL::boolean`
	// spaces are what field.Trim drops.
	spaces = `E'\t\n\u000b\f\r \u0085\u00a0\u1680\u2000\u2001\u2002\u2003\u2004\u2005\u2006\u2007\u2008\u2009\u200a\u2028\u2029\u202f\u205f\u3000\ufeff'`
)

// Sift implements [identitystore.Sifter].
func (t table[T]) Sift(ctx context.Context, f identitystore.Filter, after string) (s identitystore.Sifted, _ error) {
	w := sieve{args: []any{t.tenant, after}, columns: t.sifted}
	passes := w.test(f, nil)
	var b pgx.Batch
	// The planner would take the subqueries for work worth compiling, and a large tenant for one worth sorting.
	b.Queue(`SELECT set_config('jit', 'off', true), set_config('enable_sort', 'off', true)`)
	b.Queue(`SELECT array_agg(id) FILTER (WHERE passes IS NOT FALSE), array_agg(id) FILTER (WHERE passes IS NULL),
			CASE count(*) WHEN `+strconv.Itoa(siftBatch)+` THEN max(id) ELSE '' END
		FROM (SELECT id, `+passes+` AS passes FROM {schema}.`+t.name+` r WHERE tenant_id = $1 AND id > $2
			ORDER BY id LIMIT `+strconv.Itoa(siftBatch)+`) tried`, w.args...).
		QueryRow(func(row pgx.Row) error { return row.Scan(&s.IDs, &s.Doubtful, &s.Next) })
	err := t.SendBatch(ctx, &b).Close()
	return s, err
}

// sieve writes a filter as an SQL condition on the row r. Doubt is null.
type sieve struct {
	args    []any
	columns map[identitystore.Field]string
	terms   int
}

func (w *sieve) bind(value any, sqlType string) string {
	w.args = append(w.args, value)
	return "$" + strconv.Itoa(len(w.args)) + "::" + sqlType
}

// test is about the row or, given an attribute, about one of its values, e.
func (w *sieve) test(f identitystore.Filter, within *identitystore.Attribute) string {
	switch f.Op {
	case identitystore.Not:
		return `NOT ` + w.join(f.Of, ` AND `, within)
	case identitystore.And:
		return w.join(f.Of, ` AND `, within)
	case identitystore.Or:
		return w.join(f.Of, ` OR `, within)
	}
	if w.terms++; w.terms > maxSiftTerms || len(f.Text) > maxSiftBytes || strings.ContainsRune(f.Text, 0) {
		return doubtful
	}
	switch column := w.columns[f.Field]; {
	case within != nil:
		return w.member(f, within)
	case f.Op == identitystore.Some:
		return w.some(f)
	case column != "":
		return w.compare(f, column)
	}
	return doubtful
}

func (w *sieve) join(filters []identitystore.Filter, operator string, within *identitystore.Attribute) string {
	if len(filters) == 0 {
		return strconv.FormatBool(operator == ` AND `)
	}
	tests := make([]string, len(filters))
	for i, f := range filters {
		tests[i] = w.test(f, within)
	}
	return `(` + strings.Join(tests, operator) + `)`
}

// compare uses no pattern, so that no character of the text has a meaning.
func (w *sieve) compare(f identitystore.Filter, value string) string {
	sql, ok := map[identitystore.Op]string{
		identitystore.Equals: `{have} = {want}`, identitystore.Contains: `strpos({have}, {want}) > 0`,
		identitystore.StartsWith: `starts_with({have}, {want})`, identitystore.EndsWith: `right({have}, length({want})) = {want}`,
	}[f.Op]
	switch {
	case f.Op == identitystore.Before:
		return value + ` < ` + w.bind(f.Time, "timestamptz")
	case f.Op == identitystore.Present:
		return value + ` <> ''`
	case !ok:
		return doubtful
	}
	if value = `(` + value + `) COLLATE "C"`; f.AnyCase {
		f.Text = identitystore.Fold(f.Text)
		value = w.folded(value, f.Text)
	}
	return strings.NewReplacer("{have}", value, "{want}", w.bind(f.Text, "text")).Replace(sql)
}

// folded folds the letters that matter in a comparison with want. The C collation folds ASCII alone, whatever the database's locale.
func (w *sieve) folded(value, want string) string {
	value = `lower(` + value + `)`
	for _, r := range slices.Compact(slices.Sorted(slices.Values([]rune(want)))) {
		for _, other := range otherCases()[r] {
			value = `replace(` + value + `, ` + w.bind(string(other), "text") + `, ` + w.bind(string(r), "text") + `)`
		}
	}
	return value
}

// otherCases lists, for each folded letter, the letters beyond ASCII that fold to it.
var otherCases = sync.OnceValue(func() map[rune][]rune {
	cases := map[rune][]rune{}
	for _, span := range unicode.CaseRanges {
		for r := max(rune(span.Lo), unicode.MaxASCII+1); r <= rune(span.Hi); r++ {
			if folded := []rune(identitystore.Fold(string(r)))[0]; folded != r {
				cases[folded] = append(cases[folded], r)
			}
		}
	}
	return cases
})

// some parses only the profiles that have the text.
func (w *sieve) some(f identitystore.Filter) string {
	a := f.Attribute
	name, extension := w.bind(a.Name, "text"), `j -> `+w.bind(a.Extension, "text")
	value := `j -> ` + name
	if a.Extended {
		value = extension + ` -> ` + name
	}
	passes := w.join(f.Of, ` AND `, a)
	if members := slices.Concat(a.Texts, a.Booleans); len(members) > 0 {
		passes = `CASE WHEN ` + w.hasOnly(`e`, members) + ` THEN ` + passes + ` END`
	} else {
		passes = `CASE WHEN jsonb_typeof(e) = 'string' THEN ` + passes + ` END`
	}
	if a.Multi {
		passes = `CASE WHEN jsonb_typeof(` + value + `) = 'array' THEN true = ANY (SELECT ` + passes + ` FROM jsonb_array_elements(` + value + `) e) END`
	} else {
		passes = `(SELECT ` + passes + ` FROM (SELECT ` + value + ` AS e) one)`
	}
	held := w.compare(identitystore.Filter{Op: identitystore.Contains, Text: f.Text, AnyCase: true}, `profile`)
	return `CASE WHEN profile <> '' AND NOT ` + held + ` AND strpos(profile, chr(92) || 'u') = 0 THEN false ELSE (
		SELECT CASE WHEN ` + w.hasOnly(`j`, a.Core) + ` AND (` + extension + ` IS NULL OR ` + w.hasOnly(extension, a.Extensions) + `)
			THEN CASE WHEN ` + value + ` IS NULL THEN false ELSE ` + passes + ` END END
		FROM (SELECT {schema}.directory_profile(profile, CASE WHEN NOT email_unverified THEN email END) AS j OFFSET 0) parsed) END`
}

func (w *sieve) hasOnly(object string, members []string) string {
	return `CASE WHEN jsonb_typeof(` + object + `) = 'object' THEN (` + object + `) - ` + w.bind(members, "text[]") + ` = '{}' ELSE false END`
}

// member is doubtful of whatever SCIM would tidy as it reads: another type, or space around a text.
func (w *sieve) member(f identitystore.Filter, a *identitystore.Attribute) string {
	value, kind := `e`, `string`
	switch name := string(f.Field); {
	case slices.Contains(a.Booleans, name):
		kind = `boolean`
		fallthrough
	case slices.Contains(a.Texts, name):
		value = `e -> ` + w.bind(name, "text")
	case len(a.Texts)+len(a.Booleans) > 0:
		return doubtful
	}
	text := `(` + value + ` #>> '{}')`
	tidy := `jsonb_typeof(` + value + `) = '` + kind + `'`
	if f.Op != identitystore.Contains {
		tidy += ` AND strpos(` + spaces + `, left(` + text + `, 1)) + strpos(` + spaces + `, right(` + text + `, 1)) = 0`
	}
	return `CASE WHEN ` + value + ` IS NULL THEN false WHEN ` + tidy + ` THEN ` + w.compare(f, text) + ` END`
}
