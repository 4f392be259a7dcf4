package breakglasshttp

import (
	"bytes"
	"encoding/json"
	"strings"

	"github.com/tenantseal/tenantseal/breakglass"
)

var (
	null           = json.RawMessage("null")
	elementEscaper = strings.NewReplacer(`\`, `\\`, `"`, `\"`)
)

// paramText writes a JSON value as PostgreSQL reads it. A list becomes an array, and an object stays JSON.
func paramText(value json.RawMessage) *string {
	var list []json.RawMessage
	text := string(value)
	switch {
	case text == "null":
		return nil
	case json.Unmarshal(value, &list) != nil:
		_ = json.Unmarshal(value, &text) // anything but a string stays as it was written
		return &text
	}
	elements := make([]string, len(list))
	for i, item := range list {
		switch element := paramText(item); {
		case element == nil:
			elements[i] = "NULL"
		case item[0] == '[':
			elements[i] = *element
		default:
			elements[i] = `"` + elementEscaper.Replace(*element) + `"`
		}
	}
	return new("{" + strings.Join(elements, ",") + "}")
}

// resultJSON uses r's rows up, so that the two forms are not in memory together.
func resultJSON(r breakglass.Result) queryResult {
	answer := queryResult{Columns: make([]queryColumn, len(r.Columns)), Rows: make([][]json.RawMessage, 0, len(r.Rows)), Truncated: r.Truncated}
	writers := make([]func([]byte) json.RawMessage, len(r.Columns))
	for i, c := range r.Columns {
		answer.Columns[i], writers[i] = queryColumn{c.Name, c.Type}, writerOf(c.Type)
	}
	growth := 0
	for n, row := range r.Rows {
		if growth += escapeBytes(row); growth > breakglass.MaxResultBytes {
			answer.Truncated = true
			break
		}
		cells := make([]json.RawMessage, len(row))
		for i, value := range row {
			if cells[i] = null; value != nil {
				cells[i] = writers[i](value)
			}
		}
		answer.Rows, r.Rows[n] = append(answer.Rows, cells), nil
	}
	return answer
}

// escapeBytes is what a row gains by the bytes that JSON writes as six, such as \u003c.
func escapeBytes(row [][]byte) (gain int) {
	for _, value := range row {
		for _, b := range value {
			if b < ' ' && b != '\n' && b != '\r' && b != '\t' || b == '<' || b == '>' || b == '&' {
				gain += len(`\u003c`) - 1
			}
		}
	}
	return gain
}

// writerOf returns what turns a type's text into JSON. Numbers keep every digit, times are in RFC 3339, and the rest are strings.
func writerOf(typeName string) func([]byte) json.RawMessage {
	switch base, _, _ := strings.Cut(typeName, "("); {
	case strings.HasSuffix(typeName, "[]"):
		return jsonString
	case base == "boolean":
		return func(text []byte) json.RawMessage { return booleans[text[0] == 't'] }
	case base == "json", base == "jsonb":
		return func(text []byte) json.RawMessage { return text }
	case base == "smallint", base == "integer", base == "bigint", base == "numeric", base == "real", base == "double precision":
		return jsonNumber
	case strings.HasPrefix(base, "timestamp"):
		return jsonTime
	}
	return jsonString
}

var booleans = map[bool]json.RawMessage{true: json.RawMessage("true"), false: json.RawMessage("false")}

func jsonString(text []byte) json.RawMessage {
	quoted, _ := json.Marshal(string(text)) // a string always can be
	return quoted
}

func jsonNumber(text []byte) json.RawMessage {
	if last := text[len(text)-1]; last < '0' || last > '9' { // NaN, or an infinity
		return jsonString(text)
	}
	return text
}

func jsonTime(text []byte) json.RawMessage {
	text = bytes.Replace(text, []byte(" "), []byte("T"), 1)
	return jsonString(bytes.Replace(text, []byte("+00"), []byte("Z"), 1))
}
