// Package together lets concurrent callers share one transaction, and so one commit.
package together

import (
	"context"
	"sync"
	"time"

	"github.com/tenantseal/tenantseal/internal/shared/proviso"
	"github.com/tenantseal/tenantseal/internal/shared/work"
)

const (
	maxGroup  = 512
	maxGather = time.Millisecond
)

// Queue runs one group at a time for each key, of all the calls that came while the one before it ran.
// A key has a goroutine and memory only while it has work.
type Queue[Key comparable, In, Out any] struct {
	// Run returns one result for each input. Timeout bounds it, and Class says what its work counts as.
	Run     func(context.Context, Key, []In) ([]Out, error)
	Timeout time.Duration
	Class   work.Class

	mu    sync.Mutex
	lines map[Key]*line[In, Out]
}

// line is one key's groups that wait for the one before them.
type line[In, Out any] struct {
	waiting []*group[In, Out]
	// gathered closes when the first group has expected inputs. It is nil unless someone waits for that.
	gathered chan struct{}
	expected int
}

type group[In, Out any] struct {
	ctx  context.Context
	in   []In
	out  []Out // out and err are set before done closes
	err  error
	done chan struct{}
}

// Do returns the result for in. If ctx ends first, in may still be run.
func (q *Queue[Key, In, Out]) Do(ctx context.Context, key Key, in In) (out Out, _ error) {
	if err := ctx.Err(); err != nil {
		return out, err
	}
	g, place := q.join(ctx, key, in)
	select {
	case <-g.done:
		if g.err != nil {
			return out, g.err
		}
		return g.out[place], nil
	case <-ctx.Done():
		return out, ctx.Err()
	}
}

func (q *Queue[Key, In, Out]) join(ctx context.Context, key Key, in In) (g *group[In, Out], place int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	l := q.lines[key]
	if l == nil {
		if q.lines == nil {
			q.lines = map[Key]*line[In, Out]{}
		}
		l = new(line[In, Out])
		q.lines[key] = l
		go q.drain(key, l)
	}
	if len(l.waiting) == 0 || len(l.waiting[len(l.waiting)-1].in) == maxGroup {
		l.waiting = append(l.waiting, &group[In, Out]{
			ctx: q.detach(ctx), in: make([]In, 0, min(l.expected, maxGroup)), done: make(chan struct{}),
		})
	}
	g = l.waiting[len(l.waiting)-1]
	g.in = append(g.in, in)
	if l.gathered != nil && len(l.waiting[0].in) >= l.expected {
		close(l.gathered)
		l.gathered = nil
	}
	return g, len(g.in) - 1
}

// detach keeps the first caller's trace. A group is no one caller's to cancel or to be charged for, and has
// neither that caller's time for a statement, which would put it in line with exports, nor its assumption to test.
func (q *Queue[Key, In, Out]) detach(ctx context.Context) context.Context {
	return work.As(work.Long(proviso.Without(context.WithoutCancel(ctx)), 0), q.Class)
}

func (q *Queue[Key, In, Out]) drain(key Key, l *line[In, Out]) {
	for g := q.next(key, l); g != nil; g = q.next(key, l) {
		ctx, cancel := context.WithTimeout(g.ctx, q.Timeout)
		g.out, g.err = q.Run(ctx, key, g.in)
		timedOut := ctx.Err() != nil
		cancel()
		if timedOut && g.err != nil {
			q.failWaiting(l, g.err)
		}
		q.release(l, g)
	}
}

// failWaiting keeps the line from growing behind a store that hangs.
func (q *Queue[Key, In, Out]) failWaiting(l *line[In, Out], err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, g := range l.waiting {
		g.err = err
		close(g.done)
	}
	l.waiting = nil
}

// release answers g's callers, and gives them a moment to come back.
// Otherwise busy callers settle into two groups that take turns, and pay for twice the commits.
func (q *Queue[Key, In, Out]) release(l *line[In, Out], g *group[In, Out]) {
	gathered := make(chan struct{})
	q.mu.Lock()
	l.gathered, l.expected = gathered, len(g.in)
	if len(l.waiting) > 0 {
		l.expected += len(l.waiting[0].in)
	}
	worthWaiting := l.expected > 2 && l.expected <= maxGroup
	q.mu.Unlock()
	close(g.done)
	if worthWaiting {
		select {
		case <-gathered:
		case <-time.After(maxGather):
		}
	}
}

func (q *Queue[Key, In, Out]) next(key Key, l *line[In, Out]) *group[In, Out] {
	q.mu.Lock()
	defer q.mu.Unlock()
	if l.gathered = nil; len(l.waiting) == 0 {
		delete(q.lines, key)
		return nil
	}
	g := l.waiting[0]
	l.waiting = l.waiting[1:]
	return g
}
