// Package places lets only so many callers with the same key go ahead at once.
package places

import (
	"context"
	"sync"
	"time"
)

// Keyed is a semaphore for each key. It remembers only the keys that have a caller.
type Keyed[K comparable] struct {
	each   int
	mu     sync.Mutex
	queues map[K]*queue
}

type queue struct {
	taken  chan struct{}
	length int
}

// New returns a Keyed with so many places for each key.
func New[K comparable](each int) *Keyed[K] { return &Keyed[K]{each: each, queues: map[K]*queue{}} }

// Take waits for a place, in the order of asking, until ctx ends. Call leave once.
func (p *Keyed[K]) Take(ctx context.Context, key K) (leave func(), _ error) {
	return p.TakeWithin(ctx, key, 0)
}

// TakeWithin is Take with a limit on the wait, unless that is zero. A caller that finds a place free sets no timer.
func (p *Keyed[K]) TakeWithin(ctx context.Context, key K, patience time.Duration) (leave func(), _ error) {
	q := p.resize(key, +1)
	leave = func() {
		<-q.taken
		p.resize(key, -1)
	}
	select {
	case q.taken <- struct{}{}:
		return leave, nil
	default:
	}
	if patience > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, patience)
		defer cancel()
	}
	select {
	case q.taken <- struct{}{}:
		return leave, nil
	case <-ctx.Done():
		p.resize(key, -1)
		return nil, ctx.Err()
	}
}

func (p *Keyed[K]) resize(key K, by int) *queue {
	p.mu.Lock()
	defer p.mu.Unlock()
	q := p.queues[key]
	if q == nil {
		q = &queue{taken: make(chan struct{}, p.each)}
		p.queues[key] = q
	}
	if q.length += by; q.length == 0 {
		delete(p.queues, key)
	}
	return q
}
