package console

import (
	"bufio"
	"io"
	"slices"
	"strings"

	"github.com/tenantseal/tenantseal/breakglass"
	"github.com/tenantseal/tenantseal/internal/shared/field"
	"github.com/tenantseal/tenantseal/page"
)

const (
	maxGridRows = 1000
	// cellBytes is a cell's markup. A cell keeps leastCellBytes of its text even when the page is full.
	cellBytes      = 32
	leastCellBytes = 256
)

// grid is the first rows of a result, as many as a page has room for.
type grid struct {
	Columns   []gridColumn
	Rows      [][]gridCell
	Total     int
	Truncated bool
}

type gridColumn struct {
	Name, Type string
	Number     bool
}

type gridCell struct {
	gridColumn
	Text string
	Null bool
}

func isNumber(c breakglass.Column) bool {
	name, _, _ := strings.Cut(c.Type, "(")
	return slices.Contains([]string{"smallint", "integer", "bigint", "numeric", "real", "double precision"}, name) && !strings.HasSuffix(c.Type, "]")
}

func gridOf(r breakglass.Result) *grid {
	g := &grid{Total: len(r.Rows), Truncated: r.Truncated}
	for _, c := range r.Columns {
		g.Columns = append(g.Columns, gridColumn{c.Name, c.Type, isNumber(c)})
	}
	room := page.MaxBytes()
	for _, row := range r.Rows[:min(len(r.Rows), maxGridRows)] {
		if room <= 0 {
			break
		}
		cells := make([]gridCell, len(row))
		for i, value := range row {
			cells[i] = gridCell{g.Columns[i], cellText(value, max(room, leastCellBytes)), value == nil}
			room -= len(value) + cellBytes
		}
		g.Rows = append(g.Rows, cells)
	}
	return g
}

func cellText(value []byte, most int) string {
	if len(value) <= most {
		return string(value)
	}
	return strings.ToValidUTF8(string(value[:most]), "") + "…"
}

// writeCSV leaves numbers as they are, and keeps a spreadsheet from running anything else as a formula.
// It quotes every cell, so that where commas do not split, a negative number and the text after it make no formula.
// The byte order mark says that the file is UTF-8.
func writeCSV(w io.Writer, r breakglass.Result) error {
	file, record, numbers := bufio.NewWriter(w), make([]string, len(r.Columns)), make([]bool, len(r.Columns))
	write := func(text string) { _, _ = file.WriteString(text) } // Flush reports it
	for i, c := range r.Columns {
		record[i], numbers[i] = quoted(field.Cell(c.Name)), isNumber(c)
	}
	write("\uFEFF" + strings.Join(record, ",") + "\n")
	for _, row := range r.Rows {
		for i, value := range row {
			text := string(value)
			if !numbers[i] || text == "-Infinity" {
				text = field.Cell(text)
			}
			record[i] = quoted(text)
		}
		write(strings.Join(record, ",") + "\n")
	}
	return file.Flush()
}

func quoted(cell string) string { return `"` + strings.ReplaceAll(cell, `"`, `""`) + `"` }
