package evidence

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/internal/shared/savedtext"
)

const maxLineBytes = 16 << 20 // a record needs under 1 MiB, and the checkpoint grows with each change of the wall

var errNoEvidence = errors.New("this is no evidence file")

// Options configure a check.
type Options struct {
	// Since is an older checkpoint of the same stream, such as an older Report's.
	// The history must be the same up to there.
	Since *audit.Checkpoint
}

// Checker follows one stream's records from any source, such as an export.
type Checker struct {
	chain   audit.Verifier
	pins    []pin
	erased  erasures
	history *history
	// olderWalls are what the older file said.
	olderWalls []audit.Wall
}

// NewChecker returns a Checker that expects the first record of s.
func NewChecker(s audit.Stream, o Options) (*Checker, error) {
	c := &Checker{chain: audit.Verifier{Stream: s}, erased: newErasures(), history: newHistory(s)}
	if o.Since != nil {
		if o.Since.Stream != s {
			return nil, errors.New("the older file is another tenant's")
		}
		c.pins = append(c.pins, pin{o.Since.Head, "the older copy"})
		c.olderWalls = o.Since.Walls
	}
	return c, nil
}

// Check returns nil if r is the next record, is unchanged, and is no read outside an approved window.
func (c *Checker) Check(r audit.Record) error {
	if err := c.chain.Check(r); err != nil {
		return err
	}
	if r.Erased() {
		c.erased.add(c.chain.Head.Seq)
		c.history.report.Erased++
	}
	for _, p := range c.pins {
		if err := p.check(c.chain.Head.Seq, c.chain.Head.Hash); err != nil {
			return err
		}
	}
	return c.history.add(r)
}

// Report ends the check. The caller vouches for checkpoint, and must have compared the records with it.
func (c *Checker) Report(checkpoint audit.Checkpoint) (*Report, error) {
	if checkpoint.Stream != c.chain.Stream {
		return nil, errors.New("the checkpoint is another tenant's")
	}
	for _, p := range c.pins {
		if err := p.reachedBy(c.chain.Head); err != nil {
			return nil, err
		}
	}
	report := &c.history.report
	report.Events, report.Checkpoint = c.chain.Head.Seq, checkpoint
	c.history.finishTimelines()
	report.Walls = StandingOf(checkpoint.Walls, checkpoint.At)
	return report, nil
}

// Verify reads an evidence file, and returns what it shows if all of it is as key's deployment signed it
// and every read lies in an approved window. Its memory grows with the Report, and not with the file.
func Verify(file io.Reader, key audit.PublicKey, o Options) (*Report, error) {
	lines := newLines(file)
	h, err := readHeader(lines)
	if err != nil {
		return nil, err
	}
	c, err := NewChecker(audit.Stream(h.Tenant), o)
	if err != nil {
		return nil, err
	}
	for line := lines.next(); line != nil; line = lines.next() {
		end, err := c.line(line)
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", lines.number, err)
		}
		if end != nil {
			return c.close(lines, key, end.Checkpoint)
		}
	}
	if err := lines.err(); err != nil {
		return nil, err
	}
	return nil, fmt.Errorf("the file was cut off: it ends after record %d, with no checkpoint", c.chain.Head.Seq)
}

func readHeader(lines *lines) (h header, err error) {
	line := lines.next()
	if line == nil {
		return h, errors.Join(errNoEvidence, lines.err())
	}
	switch {
	case json.Unmarshal(line, &h) != nil || h.Format == "":
		return h, fmt.Errorf("%w: its first line is no header", errNoEvidence)
	case h.Format != format:
		return h, fmt.Errorf("the format %.40q is unknown to this version", h.Format)
	case h.Tenant.Validate() != nil || !spells(line, h):
		return h, errors.New("the header was changed")
	}
	return h, nil
}

// line checks a record in any spelling, or returns the trailer.
func (c *Checker) line(line []byte) (*trailer, error) {
	var r audit.Record
	if err := json.Unmarshal(line, &r); err != nil {
		return nil, errors.New("the line is damaged or cut off")
	}
	if t := new(trailer); r.Seq == 0 && json.Unmarshal(line, t) == nil && spells(line, t) {
		return t, nil
	}
	r.Event = r.Compact()
	if err := c.Check(r); err != nil {
		return nil, err
	}
	if !spells(line, r) {
		return nil, fmt.Errorf("record %d was changed: fields were added, repeated or moved", r.Seq)
	}
	return nil, nil
}

func (c *Checker) close(lines *lines, key audit.PublicKey, signed string) (*Report, error) {
	if lines.next() != nil {
		return nil, fmt.Errorf("line %d follows the checkpoint, so nothing vouches for it", lines.number)
	}
	if err := lines.err(); err != nil {
		return nil, err
	}
	checkpoint, err := openCheckpoint(key, c.chain.Stream, []byte(signed))
	if err != nil {
		return nil, err
	}
	if err := (pin{checkpoint.Head, "the signed checkpoint"}).reachedBy(c.chain.Head); err != nil {
		return nil, err
	}
	switch {
	case checkpoint.Seq != c.chain.Head.Seq || len(checkpoint.Erased) == 0:
		return nil, fmt.Errorf("the history is not the one that was signed: the checkpoint is an earlier one, of record %d", checkpoint.Seq)
	case !bytes.Equal(checkpoint.Erased, c.erased.Sum(nil)):
		return nil, errors.New("a name or a detail was removed from a record after the file was signed")
	}
	if err := checkWalls(checkpoint.Walls, c.olderWalls); err != nil {
		return nil, err
	}
	return c.Report(checkpoint)
}

// VerifyLog is [Verify] for a live stream, which may be the provider's. If the log keeps
// checkpoints, the Report holds the last one; the records after it are chained, but not yet signed.
func VerifyLog(ctx context.Context, log audit.Log, s audit.Stream, key audit.PublicKey, o Options) (*Report, error) {
	c, err := NewChecker(s, o)
	if err != nil {
		return nil, err
	}
	signed, err := lastCheckpoint(ctx, log, s)
	if err != nil {
		return nil, err
	}
	checkpoint := audit.Checkpoint{Stream: s}
	if signed != nil {
		if checkpoint, err = openCheckpoint(key, s, signed); err != nil {
			return nil, err
		}
		c.pins = append(c.pins, pin{checkpoint.Head, "the signed checkpoint"})
	}
	for r, err := range audit.Records(ctx, log, s, 0) {
		if err == nil {
			err = c.Check(r)
		}
		if err != nil {
			return nil, err
		}
	}
	return c.Report(checkpoint)
}

// spells reports whether line says what v's JSON does and no more, spacing and escapes aside.
// encoding/json would overlook a field that is unknown, repeated or in other letter case, which another reader may show.
func spells[T any](line []byte, v T) bool {
	want := audit.JSON(v)
	if bytes.Equal(line, want) {
		return true
	}
	given, wanted := json.NewDecoder(bytes.NewReader(line)), json.NewDecoder(bytes.NewReader(want))
	given.UseNumber()
	wanted.UseNumber()
	for {
		a, errA := given.Token()
		b, errB := wanted.Token()
		if a != b || errA != nil || errB != nil {
			return errors.Is(errA, io.EOF) && errors.Is(errB, io.EOF)
		}
	}
}

type lines struct {
	scanner *bufio.Scanner
	number  int
}

func newLines(file io.Reader) *lines {
	scanner := bufio.NewScanner(savedtext.NewReader(file))
	scanner.Buffer(make([]byte, 128<<10), maxLineBytes)
	return &lines{scanner: scanner}
}

// next returns the next line that is not blank, or nil. It is good until the next call.
func (l *lines) next() []byte {
	for l.scanner.Scan() {
		l.number++
		if line := bytes.TrimSpace(l.scanner.Bytes()); len(line) > 0 {
			return line
		}
	}
	return nil
}

func (l *lines) err() error {
	if errors.Is(l.scanner.Err(), bufio.ErrTooLong) {
		return fmt.Errorf("line %d is longer than any record, at over %d bytes", l.number+1, maxLineBytes)
	}
	return l.scanner.Err()
}
