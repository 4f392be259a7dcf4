package console

import (
	"bytes"
	"slices"
	"testing"

	"gotest.tools/v3/assert"

	"github.com/tenantseal/tenantseal/breakglass"
	"github.com/tenantseal/tenantseal/page"
)

func TestAGridHoldsOnePageOfBytes(t *testing.T) {
	row := [][]byte{bytes.Repeat([]byte("<"), page.MaxBytes()*3/4)}
	g := gridOf(breakglass.Result{Columns: []breakglass.Column{{Type: "text"}}, Rows: slices.Repeat([][][]byte{row}, 5)})
	assert.Equal(t, g.Total, 5)
	assert.Equal(t, len(g.Rows), 2)
	assert.Equal(t, len(g.Rows[0][0].Text), len(row[0]))
	assert.Equal(t, len(g.Rows[1][0].Text), page.MaxBytes()/4-cellBytes+len("…"))
}
