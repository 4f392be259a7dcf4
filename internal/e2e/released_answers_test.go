package e2e

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"gotest.tools/v3/assert"
)

// exchange is a line of answers.jsonl: a request that changes nothing but audit streams, and its answer.
type exchange struct {
	As     string `json:"as,omitempty"` // the name of a token
	Method string `json:"method"`
	Path   string `json:"path"`
	Body   any    `json:"body,omitempty"`
	// Key is the Idempotency-Key.
	Key    string `json:"key,omitempty"`
	Status int    `json:"status"`
	// Answer is the JSON, or else the text.
	Answer any `json:"answer"`
}

// unsettled are the fields that the clock or background work changes, and error messages, which may be reworded.
var unsettled = []string{"last_seen", "read_at", "message", "last_seq", "failures"}

// send returns e with the answer that s gives.
func (e exchange) send(t *testing.T, s *server, tokens map[string]string) exchange {
	token, known := tokens[e.As]
	assert.Assert(t, known || e.As == "", e.As)
	var headers []string
	if e.Key != "" {
		headers = []string{"Idempotency-Key", e.Key}
	}
	got := s.As(token).Do(e.Method, e.Path, e.Body, headers...)
	text := strings.ReplaceAll(got.Body, s.URL, "{server}")
	if e.Status, e.Answer = got.Status, nil; json.Unmarshal([]byte(text), &e.Answer) != nil {
		e.Answer = text
	}
	return e
}

// drop takes the fields of those names out of an answer, at any depth.
func drop(answer any, names ...string) {
	switch answer := answer.(type) {
	case object:
		maps.DeleteFunc(answer, func(name string, _ any) bool { return slices.Contains(names, name) })
		for _, field := range answer {
			drop(field, names...)
		}
	case []any:
		for _, item := range answer {
			drop(item, names...)
		}
	}
}

func (e exchange) holdsIn(t *testing.T, today exchange) {
	differences := lost("", e.Answer, today.Answer)
	assert.Check(t, today.Status == e.Status && len(differences) == 0,
		"%s %s as %q gave %d and gives %d:\n%s", e.Method, e.Path, e.As, e.Status, today.Status, strings.Join(differences[:min(5, len(differences))], "\n"))
}

// gainedColumns reports whether both are the same usage export, but for columns at the end of today's.
func gainedColumns(recorded, today any) bool {
	old, now := strings.Split(fmt.Sprint(recorded), "\n"), strings.Split(fmt.Sprint(today), "\n")
	return strings.HasPrefix(old[0], "tenant_id,") && slices.EqualFunc(old, now, func(a, b string) bool { return a == b || strings.HasPrefix(b, a+",") })
}

// lost says where today lacks something of recorded. It may have further fields, and further items
// among the recorded ones, such as a new audit record, permission or meter.
func lost(path string, recorded, today any) (differences []string) {
	switch recorded := recorded.(type) {
	case object:
		if fields, ok := today.(object); ok {
			for _, name := range slices.Sorted(maps.Keys(recorded)) {
				if !slices.Contains(unsettled, name) {
					differences = append(differences, lost(path+"."+name, recorded[name], fields[name])...)
				}
			}
			return differences
		}
	case []any:
		if items, ok := today.([]any); ok {
			for i, item := range recorded {
				at := fmt.Sprint(path, ".", i)
				found := slices.IndexFunc(items, func(candidate any) bool { return len(lost(at, item, candidate)) == 0 })
				if found < 0 {
					return lost(at, item, append(items, "absent")[0])
				}
				items = items[found+1:]
			}
			return nil
		}
	default:
		if recorded == today || gainedColumns(recorded, today) {
			return nil
		}
	}
	return []string{fmt.Sprintf("%s was %.300s, and is %.300s", path, fmt.Sprint(recorded), fmt.Sprint(today))}
}
