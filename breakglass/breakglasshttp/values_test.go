package breakglasshttp

import (
	"bytes"
	"encoding/json"
	"slices"
	"strconv"
	"strings"
	"testing"

	"gotest.tools/v3/assert"
	is "gotest.tools/v3/assert/cmp"

	"github.com/tenantseal/tenantseal/breakglass"
	"github.com/tenantseal/tenantseal/page"
)

func TestParametersBecomePostgreSQLsText(t *testing.T) {
	assert.Assert(t, paramText(json.RawMessage("null")) == nil)
	for given, want := range map[string]string{
		`"it's"`: `it's`, `12345678901234567890.10`: `12345678901234567890.10`, `true`: `true`, `{"a": 1}`: `{"a": 1}`, `[]`: `{}`,
		`[ "a,\"b\\", null, "NULL" ]`: `{"a,\"b\\",NULL,"NULL"}`, `[ [1], [2] ]`: `{{"1"},{"2"}}`,
	} {
		assert.Check(t, is.Equal(*paramText(json.RawMessage(given)), want))
	}
}

func TestValuesBecomeJSON(t *testing.T) {
	for _, c := range [][3]string{
		{"numeric(30,2)", "12345678901234567890.10", `12345678901234567890.10`}, {"double precision", "-Infinity", `"-Infinity"`}, {"numeric", "NaN", `"NaN"`},
		{"boolean", "f", `false`}, {"jsonb", `{"a": 1}`, `{"a": 1}`}, {"numeric(3,1)[]", "{1.0}", `"{1.0}"`}, {"text", "7", `"7"`},
		{"timestamp(3) with time zone", "2026-01-02 03:04:05.1+00", `"2026-01-02T03:04:05.1Z"`}, {"timestamp without time zone", "infinity", `"infinity"`},
	} {
		assert.Check(t, is.Equal(string(writerOf(c[0])([]byte(c[1]))), c[2]))
	}
}

func TestEscapesCannotMultiplyAResult(t *testing.T) {
	for text, want := range map[string]int{"x": 8, "\x01": 6, "<": 6} {
		row := [][]byte{bytes.Repeat([]byte(text), 1<<20)}
		answer := resultJSON(breakglass.Result{Columns: []breakglass.Column{{Type: "text"}}, Rows: slices.Repeat([][][]byte{row}, 8)})
		assert.Check(t, len(answer.Rows) == want && answer.Truncated == (want < 8), "%q: %d rows", text, len(answer.Rows))
	}
}

func TestLargeChangesArePagedNewestFirst(t *testing.T) {
	var changes []breakglass.Change
	for i := range 100 {
		changes = append(changes, breakglass.Change{Proposed: breakglass.Proposed{ID: strconv.Itoa(100 - i)}, SQL: strings.Repeat("x", 60_000)})
	}
	pages := 0
	read, err := page.All(func(r page.Request) (page.List[breakglass.Change], error) {
		pages++
		return changePage(r, changes, nil)
	})
	assert.NilError(t, err)
	assert.Equal(t, pages, 3)
	assert.DeepEqual(t, read, changes)
}
