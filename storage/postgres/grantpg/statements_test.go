package grantpg_test

import (
	"fmt"
	"strings"
	"testing"

	"gotest.tools/v3/assert"
	is "gotest.tools/v3/assert/cmp"

	"github.com/tenantseal/tenantseal/breakglass"
	"github.com/tenantseal/tenantseal/internal/testkit/pgtest"
)

func TestStatementsOnEachVersion(t *testing.T) {
	t.Parallel()
	pgtest.OnEachVersion(t, func(t *testing.T, c *pgtest.Cluster) {
		shared := newDesk(t, c.OwnerURL(t), deskRows)
		for _, part := range []struct {
			name string
			test func(*testing.T, *desk)
		}{
			{"queries", queriesWork}, {"types", resultsHaveTheirTypes}, {"errors", errorsHaveTheirPlace}, {"plans", plansHaveNoFigures},
			{"refusals", nothingElseRuns}, {"provider login", providerLoginRunsNothing}, {"counters", indexCountsNoNeighbour},
			{"limits", resultsAreCut}, {"later columns", grantKeepsToWhatWasShown}, {"extensions", extensionsAndOddColumnsWork}, {"domains", parsingRunsNoCodeOfTheProduct},
		} {
			t.Run(part.name, func(t *testing.T) {
				d := *shared
				d.t = t
				part.test(t, &d)
			})
		}
	})
}

func queriesWork(t *testing.T, d *desk) {
	for sql, want := range map[string]string{
		`SELECT 1;`:                          "1",
		`TABLE public.customers ORDER BY id`: `1|1|ada@one|***|***|{"theme": "dark", "api_key": "***"}; 1|2|bob@one|***|***|NULL`,
		`select * from invoices where memo = 'a;b' ; -- done`:                                                                            "1|1|1|paid|10.50|2026-01-02 03:04:05+00|a;b",
		`SELECT i.id, sum(qty) FROM public.invoices i JOIN "public"."lines" ON lines.invoice = i.id GROUP BY 1 ORDER BY 1`:               "1|3; 2|1",
		`SELECT public.invoices.id, sum(total) OVER (ORDER BY id) FROM PUBLIC . Invoices ORDER BY id DESC`:                               "2|30.50; 1|10.50",
		`WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 3) SELECT item FROM n, lines WHERE id = i ORDER BY i`: "tea; cup; pot",
		`WITH invoices AS (SELECT 7 AS id) SELECT max(invoices.id), (SELECT id FROM invoices) FROM public.invoices`:                      "2|7",
		`SELECT email, c."Full Name" FROM customers JOIN crm.customers c USING (id)`:                                                     "ada@one|Ada L",
		`SELECT customers."Full Name" FROM crm.customers`:                                                                                "Ada L",
		`SELECT 'public.lines', $a$ public.lines $a$, E'\' public.lines' /* /* ' */ */ FROM public.lines LIMIT 1`:                        "public.lines| public.lines |' public.lines",
		`SELECT id FROM invoices WHERE status < 'paid'::status`:                                                                          "2",
		`SELECT count(*) FROM customers WHERE phone = 'LEAK' OR password_hash LIKE 'L%' OR prefs::text LIKE '%LEAK%'`:                    "0",
		`SELECT l, to_json(l) FROM lines l WHERE id = 1`:                                                                                 `(1,1,tea,2)|{"id":1,"invoice":1,"item":"tea","qty":2}`,
		`SELECT to_char(issued + interval '1 day', 'DD'), date_trunc('year', issued)::date, extract(year FROM issued), issued < now(), current_date > '2020-01-01',
			format('%s', id) || 1 FROM invoices WHERE id = 1`: "03|2026-01-01|2026|t|t|11",
		`SELECT CASE id WHEN 1 THEN greatest(1, 2) END, nullif(1, 1), coalesce(NULL, 3), (ARRAY[4])[1], (1, 2) < (1, 3), 1 IS DISTINCT FROM 2, 'a' COLLATE "C",
			true IS TRUE, id IN (1, 2), '{1}'::int[]::text[], make_interval(days => 1), grouping(id) FROM lines WHERE id = 1 GROUP BY GROUPING SETS (id)`: "2|NULL|3|4|t|t|a|t|t|{1}|1 day|0",
		`SELECT k FROM customers, jsonb_object_keys(prefs) k EXCEPT VALUES ('theme')`: "api_key",
		`SELECT body FROM tenantseal.notes`:                                           "ours",
		`SELECT n, 1 AS lines, (SELECT 2), lines FROM notes, (SELECT 3 AS lines) l`:   "1|1|2|3",
	} {
		assert.Check(t, is.Equal(d.ask(sql), want), sql)
	}
	assert.Equal(t, d.ask(`SELECT id, $3 FROM invoices WHERE status = $1 AND id = ANY ($2)`, "paid", "{1,2,3}", `'); \ é`), `1|'); \ é`)
	assert.Equal(t, d.ask(`SELECT body FROM notes WHERE n >= $1`, "1"), "ours")
}

func resultsHaveTheirTypes(t *testing.T, d *desk) {
	s := breakglass.Statement{SQL: `SELECT id, id, total, status, memo AS "a (b) {c} \ :relid 1", $2::bigint FROM invoices WHERE id = $1 AND status <> $3`}
	described, err := d.gate.Describe(t.Context(), sam, d.grant, s)
	assert.NilError(t, err)
	assert.Equal(t, fmt.Sprint(described),
		`{[23 20 705] [{id integer 23 -1} {id integer 23 -1} {total numeric(10,2) 1700 655366} {status text 25 -1} {a (b) {c} \ :relid 1 character varying(40) 1043 44} {int8 bigint 20 -1}]}`)

	s.Params, s.ParamTypes = []*string{new("2"), nil, new("paid")}, described.ParamTypes
	result, err := d.gate.Query(t.Context(), sam, d.grant, s, 1, 0, 0, 1, 1, 1)
	assert.NilError(t, err)
	assert.DeepEqual(t, result.Columns, described.Columns)
	assert.Equal(t, answerText(result, nil), "\x00\x00\x00\x02|2|20.00|open||NULL")
}

func errorsHaveTheirPlace(t *testing.T, d *desk) {
	for sql, want := range map[string]string{
		`SELECT 'é' FROM public.invoices WHERE nope = 1`: `42703 at 39: column "nope" does not exist`,
		`SELECT 1 FORM invoices`:                         `42601 at 15: syntax error at or near "invoices"`,
		`EXPLAIN SELECT nope`:                            `42703 at 16: `,
		`SELECT 1 / (qty - 1) FROM lines`:                `22012 at 0: division by zero`,
		`SELECT item::int FROM lines WHERE id IN (1, 4)`: `22P02 at 0: invalid input syntax for type integer: "tea"`,
		`SELECT $1`:         `42P02 at 0: the statement takes 1 parameters, and was given 0`,
		`SELECT $99999999`:  `54023 at 0: `,
		`SELECT FROM lines`: `0A000 at 0: a statement must select at least one column`,
		`SELECT 1 FROM lines, notes JOIN tenantseal.notes n ON true`: `0A000 at 0: one statement cannot read both`,
	} {
		got := d.ask(sql)
		assert.Check(t, strings.HasPrefix(got, want), "%s: %s", sql, got)
	}
}

func plansHaveNoFigures(t *testing.T, d *desk) {
	for _, plan := range []string{
		d.ask(`explain SELECT * FROM invoices WHERE id = $1`, "1"), d.ask(`/* why */ EXPLAIN (FORMAT JSON, COSTS OFF) TABLE notes`),
	} {
		assert.Check(t, is.Contains(plan, "Scan"))
		assert.Check(t, !strings.Contains(strings.ToLower(plan), "rows") && !strings.Contains(strings.ToLower(plan), "cost"), plan)
	}
}

func resultsAreCut(t *testing.T, d *desk) {
	for sql, want := range map[string]string{
		`SELECT generate_series(1, 100000)`:                                "100000 false",
		`SELECT generate_series(1, 1e12)`:                                  "100000 true",
		`SELECT repeat('x', 1 << 20) FROM generate_series(1, 40)`:          "31 true",
		`SELECT repeat('x', 33 << 20)::int`:                                "0 true", // its error is not read
		`SELECT repeat('x', n) FROM (VALUES (1), (33 << 20), (1)) big (n)`: "1 true",
	} {
		result, err := d.gate.Query(t.Context(), sam, d.grant, breakglass.Statement{SQL: sql})
		assert.NilError(t, err)
		assert.Check(t, is.Equal(fmt.Sprint(len(result.Rows), result.Truncated), want), sql)
	}
	long := d.ask(`SELECT repeat('x', 1 << 16)::int`)
	assert.Assert(t, strings.HasPrefix(long, "22P02") && strings.HasSuffix(long, "x…") && len(long) < 2100, len(long))
	assert.Assert(t, is.Contains(d.ask(`SELECT $1`, strings.Repeat("<", 10_000)), "at most 60000 bytes"))
	assert.Equal(t, d.ask(`SELECT length($1)`, strings.Repeat("x", 59_000)), "59000")
}

func grantKeepsToWhatWasShown(t *testing.T, d *desk) {
	d.exec(`ALTER TABLE lines ADD later text DEFAULT 'LEAK'; UPDATE tenantseal.governance SET masks = '{"public.lines.item": "redact", "public.lines.qty": "drop"}'`)
	assert.Equal(t, d.ask(`SELECT * FROM lines WHERE id = 1`), "1|1|***")
	assert.Equal(t, d.ask(`SELECT phone FROM customers WHERE id = 1`), "***")
}

func extensionsAndOddColumnsWork(t *testing.T, d *desk) {
	d.exec(`CREATE EXTENSION citext; CREATE EXTENSION hstore; CREATE SCHEMA closed; CREATE TYPE closed.mood AS ENUM ('sad', 'glad'); CREATE TYPE pair AS (a int, token text);
		ALTER TABLE crm.customers ADD nick citext DEFAULT 'Ada', ADD tags hstore DEFAULT 'password=>LEAK', ADD mood closed.mood DEFAULT 'glad', ADD pair pair DEFAULT '(1,LEAK)',
			ADD sums cents[] DEFAULT '{1}', ADD states status[] DEFAULT '{paid}', ADD raw json DEFAULT '{"secret": "LEAK"}', ADD code char(3) DEFAULT 'ab',
			ADD "%s ""q""" bit(2) DEFAULT '10', ADD api_key bytea DEFAULT 'LEAK', ADD secret citext DEFAULT 'LEAK'`)
	d.grant = d.approve(breakglass.Request{SQL: &breakglass.SQLAccess{Tables: []string{"crm.customers"}}})
	assert.Equal(t, d.ask(`SELECT * FROM customers WHERE nick = 'ADA' AND 'paid' = ANY (states) AND mood = $1`, "glad"),
		`1|1|Ada L|Ada|{"password": "***"}|glad|{"a": 1, "token": "***"}|{1.00}|{paid}|{"secret": "***"}|ab |10|NULL|***`)
}
