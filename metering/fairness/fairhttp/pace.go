package fairhttp

import (
	"context"
	"runtime"
	"sync"
	"time"

	"github.com/tenantseal/tenantseal/internal/shared/work"
	"github.com/tenantseal/tenantseal/metering/fairness"
)

const (
	// neighbourTime is how long a sender counts as active after a request.
	neighbourTime = 10 * time.Second
	// processorPart is the part of the processors that a sender has while its requests pile up beside a neighbour.
	processorPart = 0.25
	// occasionalPart of that is its share for occasional routes. Those are the long ones, and a neighbour that lands behind one waits it out.
	occasionalPart = 0.125
	// databasePart of a connection's time counts as work. The rest is taken to be waiting.
	databasePart = 0.5
	// overhead is the work that no handler's clock sees: reading the request, proving it and sending the answer.
	overhead = 250 * time.Microsecond
	// firstGuess is a request's work until one has been measured.
	firstGuess = 10 * time.Millisecond
	// leeway is how far ahead of its pace a sender may be. It makes up for late timers; more would let requests start in bursts.
	leeway = time.Millisecond
	// maxPause keeps one great request from shutting its sender out afterwards.
	maxPause = 2 * time.Second

	// A request that is measured keeps a thread, so only so many are.
	maxMeasured, maxMeasuredOfOne = 64, 8
)

var errPaced = fairness.ErrRateLimited.Withf("your requests have used more than their share of the server; send fewer at once").After(5 * time.Second)

// pacer shares the processors, the server's and the database's. While a sender, which is a tenant or an address, has many requests
// in progress and another is active, each of its requests puts off the start of the next, in proportion to its work.
// Time spent waiting for a client or another service is no work, and a request that has started is never held.
type pacer[K comparable] struct {
	// few requests at once are never paced. share is the work that a sender may do in a second.
	few   int
	share float64

	mu       sync.Mutex
	paces    recent[line[K], pace]
	last     [2]arrival[K] // of the last two senders, the latest first
	measured int
}

// line is who wait behind each other. Occasional requests have their own, so that their long pauses hold up no others.
type line[K comparable] struct {
	of         K
	occasional bool
}

type arrival[K comparable] struct {
	sender K
	at     time.Time
}

func newPacer[K comparable]() *pacer[K] {
	processors := runtime.GOMAXPROCS(0)
	return &pacer[K]{few: max(2, processors/2), share: float64(processors) * processorPart}
}

// pace is one line's.
type pace struct {
	inProgress, measured int
	// usual is the work of its recent requests, and rested is when all of its pauses will have passed.
	usual  time.Duration
	rested time.Time
	// proving is when its requests would have proved themselves, a few at a time. If that is yet to come, they have piled up
	// before the pacer could know whose they were. It is at most maxPause ahead, so that a busy hour is not held against the next.
	proving time.Time
	// first is held by the waiter that goes next, who is told through settled when the pauses have changed.
	first, settled chan struct{}
}

// stint is one request's part in its pace.
type stint struct {
	occasional bool
	// arrived is when the request came, which is before it has proved itself and can begin.
	arrived time.Time
	pace    *pace
	share   float64
	// paced says that the request has added a pause for its sender's usual work, which is put right when it ends.
	paced bool
	pause time.Duration
	// free says that its work turned out not to be the sender's.
	free bool
	// request is set if the work is measured.
	request   *work.Request
	processor threadClock
}

func (s *stint) pauseFor(work time.Duration) time.Duration {
	return min(time.Duration(float64(work)/s.share), maxPause)
}

func (p *pacer[K]) hasNeighbour(sender K, now time.Time) bool {
	other := p.last[0]
	if other.sender == sender {
		other = p.last[1]
	}
	return now.Sub(other.at) < neighbourTime
}

// note makes a sender the others' neighbour.
func (p *pacer[K]) note(sender K) (now time.Time) {
	now = time.Now()
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.last[0].sender != sender {
		p.last[1] = p.last[0]
	}
	p.last[0] = arrival[K]{sender, now}
	return now
}

// begin waits until the request may start, in the line of part, which is the sender or a part of it. Whatever it returns, s must be ended.
func (p *pacer[K]) begin(ctx context.Context, s *stint, sender, part K, weight float64) error {
	now := p.note(sender)
	p.mu.Lock()
	own := p.paces.get(line[K]{part, s.occasional})
	own.inProgress++
	unseen := now.Sub(s.arrived)
	ahead := max(own.proving.Sub(s.arrived), 0) + unseen/time.Duration(p.few)
	own.proving = s.arrived.Add(min(ahead, unseen+maxPause))
	s.pace, s.share = own, p.share*weight
	if s.occasional {
		s.share *= occasionalPart
	}
	piledUp := (own.inProgress > p.few || own.proving.After(now)) && p.hasNeighbour(sender, now)
	if piledUp && own.first == nil {
		own.first, own.settled = make(chan struct{}, 1), make(chan struct{}, 1)
	}
	p.mu.Unlock()
	if !piledUp {
		return nil
	}
	return p.await(ctx, s, sender)
}

func (p *pacer[K]) await(ctx context.Context, s *stint, sender K) error {
	patience, cancel := context.WithTimeout(ctx, placeWait)
	defer cancel()
	select {
	case s.pace.first <- struct{}{}:
		defer func() { <-s.pace.first }()
	case <-patience.Done():
		return errPaced
	}
	for {
		wait := p.start(s, sender, work.RequestOf(ctx))
		if wait <= 0 {
			return nil
		}
		select {
		case <-time.After(wait):
		case <-s.pace.settled:
		case <-patience.Done():
			return errPaced
		}
	}
}

// start lets the request start, or says how long it has yet to wait.
func (p *pacer[K]) start(s *stint, sender K, request *work.Request) (wait time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	own, now := s.pace, time.Now()
	if !p.hasNeighbour(sender, now) {
		return 0
	}
	if wait = own.rested.Sub(now.Add(leeway)); wait > 0 {
		return wait
	}
	if now.Sub(own.rested) > neighbourTime {
		own.usual = firstGuess
	}
	s.paced, s.pause = true, s.pauseFor(own.usual)
	own.postpone(now, s.pause)
	if request != nil && p.measured < maxMeasured && own.measured < maxMeasuredOfOne {
		p.measured++
		own.measured++
		s.request, s.processor = request, startThreadClock()
	}
	return 0
}

func (p *pace) postpone(now time.Time, pause time.Duration) {
	p.rested = now.Add(min(max(0, p.rested.Sub(now))+pause, leeway+maxPause))
}

func (p *pacer[K]) end(s *stint) {
	const requestsInUsual = 4
	own := s.pace
	if own == nil {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	own.inProgress--
	if !s.paced {
		return
	}
	did := own.usual
	if s.request != nil {
		p.measured--
		own.measured--
		did = overhead + s.processor.stop() + time.Duration(databasePart*float64(s.request.DatabaseTime()))
		if s.free {
			did = 0
		}
		own.usual += (min(did, time.Duration(s.share*float64(maxPause))) - own.usual) / requestsInUsual
	}
	own.postpone(time.Now(), s.pauseFor(did)-s.pause)
	select {
	case own.settled <- struct{}{}:
	default:
	}
}
