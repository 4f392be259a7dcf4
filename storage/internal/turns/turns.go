// Package turns shares a pool's connections between tenants. A call takes a turn before it takes a connection.
//
// A quarter of the connections are a reserve, and the rest are common. One lane, which is usually one tenant,
// holds at most two thirds of the common ones. A connection that comes free goes to the lane that has lately used least.
package turns

import (
	"cmp"
	"context"
	"errors"
	"math"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/tenantseal/tenantseal/internal/shared/work"
)

const (
	// halfLife is how fast a lane's use is forgotten.
	halfLife = 2 * time.Second
	// A lane whose calls take slowCall on average, and pile up, is taken to be using the database's processors.
	// It is narrowed if another tenant has called within neighbourTime.
	slowCall      = 25 * time.Millisecond
	neighbourTime = time.Minute

	// Calls that may wait, for each connection of the pool.
	laneWaiters = 32
	allWaiters  = 256
	// leastLaneWaiters keeps a small pool from refusing a tenant that is within its limit on requests at once.
	leastLaneWaiters = 256
)

// Why a call got no turn.
var (
	ErrFull    = errors.New("too many calls wait for a connection")
	ErrTimeout = errors.New("no connection came free in time")
)

// Call describes what a turn is for.
type Call struct {
	// Tenant is empty for work that is no single tenant's.
	Tenant string
	Class  work.Class
	// Sender is where [work.Unproven] work came from.
	Sender netip.Addr
	// Tx says that the caller's own code runs during the turn, and so may wait for another turn.
	Tx bool
	// Long work says nothing of how slow its lane's calls are.
	Long bool
	// Request, if set, is told how long the turn lasted.
	Request *work.Request
}

// Options size a Queue.
type Options struct {
	Connections int
	// Nested reports whether the calling goroutine has a turn already. It is asked only of a call that would wait.
	Nested func() bool
}

// Stats count the calls that found no turn free.
type Stats struct {
	Waiting         int
	Waits, Refusals int64
	Waited          time.Duration
}

// Queue hands out the turns of one pool.
type Queue struct {
	options Options
	limits  limits
	epoch   time.Time

	mu    sync.Mutex
	lanes map[laneKey]*lane // those that hold or wait
	spare []*lane
	// queued are the lanes that have waiters.
	queued []*lane
	// What is held: of the common connections, of those by unproven work, of the reserve, and of that by tenants and operators.
	common, unproven count
	reserved, lent   int
	recent           [2]visit // the last two tenants to call, the latest first
	stats            Stats
}

type visit struct {
	tenant string
	at     time.Duration
}

// New returns a Queue.
func New(o Options) *Queue {
	return &Queue{options: o, limits: limitsFor(o.Connections), epoch: time.Now(), lanes: map[laneKey]*lane{}}
}

func (q *Queue) now() time.Duration { return time.Since(q.epoch) }

// Turn is the right to one connection.
type Turn struct {
	queue *Queue
	lane  *lane
	ask   ask
	from  source
	began time.Duration
}

// ask is what the rules need of a Call.
type ask struct {
	class            work.Class
	tx, long, nested bool
	request          *work.Request
}

type waiter struct {
	ask     ask
	number  int64 // in the order of arrival
	turn    Turn  // set before granted closes
	granted chan struct{}
}

func (w *waiter) before(other *waiter) bool {
	return cmp.Or(cmp.Compare(rankOf(w.ask), rankOf(other.ask)), cmp.Compare(w.number, other.number)) < 0
}

// Take waits up to patience for a turn, which must be released once.
func (q *Queue) Take(ctx context.Context, c Call, patience time.Duration) (Turn, error) {
	a, now := ask{class: c.Class, tx: c.Tx, long: c.Long, request: c.Request}, q.now()
	q.mu.Lock()
	l := q.laneOf(c, now)
	from := q.sourceFor(l, a, now)
	if from == nowhere && q.options.Nested != nil {
		// Nested is slow, and a flood's calls must not keep the lock from a neighbour's meanwhile.
		q.retire(l)
		q.mu.Unlock()
		a.nested = q.options.Nested()
		q.mu.Lock()
		now = q.now()
		l = q.laneOf(c, now)
		from = q.sourceFor(l, a, now)
	}
	// Whoever waits has no source, as each release hands out all that it can. So this overtakes nobody who could go.
	if from != nowhere {
		turn := q.grant(l, a, from, now)
		q.mu.Unlock()
		return turn, nil
	}
	w := q.enqueue(l, a)
	q.mu.Unlock()
	if w == nil {
		return Turn{}, ErrFull
	}
	return q.await(ctx, l, w, now, patience)
}

// enqueue returns nil if there is no room. A lane's first waiter always has room, so others' floods refuse no newcomer.
func (q *Queue) enqueue(l *lane, a ask) *waiter {
	line := &l.lines[lineOf(a)]
	if len(*line) >= q.limits.laneWaiters || len(*line) > 0 && q.stats.Waiting >= q.limits.allWaiters {
		q.stats.Refusals++
		return nil
	}
	if !l.waits() {
		q.queued = append(q.queued, l)
	}
	w := &waiter{ask: a, number: q.stats.Waits, granted: make(chan struct{})}
	*line = append(*line, w)
	l.piledUp = l.piledUp || l.common.all >= q.limits.lane
	q.stats.Waiting++
	q.stats.Waits++
	return w
}

func (q *Queue) await(ctx context.Context, l *lane, w *waiter, since, patience time.Duration) (Turn, error) {
	timer := time.NewTimer(patience)
	defer timer.Stop()
	var err error
	select {
	case <-w.granted:
	case <-ctx.Done():
		err = ctx.Err()
	case <-timer.C:
		err = ErrTimeout
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	now := q.now()
	q.stats.Waited += now - since
	if w.turn.queue != nil {
		return w.turn, nil
	}
	if errors.Is(err, ErrTimeout) {
		q.stats.Refusals++
	}
	q.dequeue(l, w)
	q.retire(l)
	q.dispatch(now)
	return Turn{}, err
}

func (q *Queue) dequeue(l *lane, w *waiter) {
	line := &l.lines[lineOf(w.ask)]
	*line = slices.DeleteFunc(*line, func(other *waiter) bool { return other == w })
	q.stats.Waiting--
	if !l.waits() {
		l.piledUp = false
		q.queued = slices.DeleteFunc(q.queued, func(other *lane) bool { return other == l })
	}
}

func (q *Queue) grant(l *lane, a ask, from source, now time.Duration) Turn {
	t := Turn{queue: q, lane: l, ask: a, from: from, began: now}
	t.count(1)
	return t
}

// count adds the turn to all that it counts against, or with -1 takes it away.
func (t Turn) count(n int) {
	q, l := t.queue, t.lane
	l.held += n
	l.beganSum += time.Duration(n) * t.began
	switch t.from {
	case common:
		q.common.add(t.ask, n)
		l.common.add(t.ask, n)
		if t.ask.class == work.Unproven {
			q.unproven.add(t.ask, n)
		}
	case lent:
		q.reserved += n
		q.lent += n
		l.lent[t.ask.class] += n
	default:
		q.reserved += n
	}
}

// Release ends the turn, and charges its time to its lane and its request.
func (t Turn) Release() {
	q, l := t.queue, t.lane
	now := q.now()
	t.ask.request.HeldConnection(now - t.began)
	q.mu.Lock()
	defer q.mu.Unlock()
	t.count(-1)
	if l.held > 0 || l.waits() {
		l.charge(now-t.began, t.ask.long, now)
	}
	q.retire(l)
	q.dispatch(now)
}

// dispatch hands out all the turns that it can, each to the lane that has used least.
func (q *Queue) dispatch(now time.Duration) {
	for {
		var next *lane
		var first *waiter
		var from source
		least := math.Inf(1)
		for _, l := range q.queued {
			if w, s := q.firstOf(l, now); w != nil {
				if used := l.used(now); used < least {
					next, first, from, least = l, w, s, used
				}
			}
		}
		if next == nil {
			return
		}
		q.dequeue(next, first)
		first.turn = q.grant(next, first.ask, from, now)
		close(first.granted)
	}
}

// firstOf returns the lane's waiter that goes next, if any can go now: the most pressing, and of those the earliest.
func (q *Queue) firstOf(l *lane, now time.Duration) (first *waiter, from source) {
	for _, line := range l.lines {
		if len(line) == 0 || first != nil && !line[0].before(first) {
			continue
		}
		if s := q.sourceFor(l, line[0].ask, now); s != nowhere {
			first, from = line[0], s
		}
	}
	return first, from
}

// Stats returns the counts since the Queue was made.
func (q *Queue) Stats() Stats {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.stats
}
