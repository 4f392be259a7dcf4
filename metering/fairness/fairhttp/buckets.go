package fairhttp

import (
	"sync"
	"time"
)

// generation is how many senders a table remembers before it starts to forget those that it has not seen for longest.
const generation = 1 << 15

// recent is a map of bounded size. It keeps a key for as long as that is used once in every generation of others.
type recent[K comparable, V any] struct{ young, old map[K]*V }

func (r *recent[K, V]) find(key K) *V {
	if v := r.young[key]; v != nil {
		return v
	}
	v := r.old[key]
	if v != nil {
		r.put(key, v)
	}
	return v
}

func (r *recent[K, V]) get(key K) *V {
	v := r.find(key)
	if v == nil {
		v = new(V)
		r.put(key, v)
	}
	return v
}

func (r *recent[K, V]) put(key K, v *V) {
	if r.young == nil || len(r.young) >= generation {
		r.young, r.old = map[K]*V{}, r.young
	}
	r.young[key] = v
}

// burstSeconds is the burst of each allowance in this package, as a time at its rate.
const burstSeconds = 10

// bucket is an allowance, as the time at which it will be whole again. The zero value is whole.
type bucket struct{ whole time.Time }

// claim is one request's cost to one bucket.
type claim struct {
	*bucket
	perSecond float64
}

func (c claim) cost() time.Duration { return time.Duration(float64(time.Second) / c.perSecond) }

// wait returns how long it is until the bucket has room for the request.
func (c claim) wait(now time.Time) time.Duration {
	if !c.whole.After(now) {
		return 0
	}
	return max(0, c.whole.Sub(now)+c.cost()-burstSeconds*time.Second)
}

// take takes the request from every bucket, or from none, and then says how long to wait.
func take(claims ...claim) (wait time.Duration) {
	now := time.Now()
	for _, c := range claims {
		wait = max(wait, c.wait(now))
	}
	for _, c := range claims {
		if wait == 0 {
			c.whole = now.Add(max(0, c.whole.Sub(now)) + c.cost())
		}
	}
	return wait
}

func (c claim) giveBack() { c.whole = c.whole.Add(-c.cost()) }

// A sender's refusals leave one at a time. Clients that ignore Retry-After would otherwise spend the whole
// server on refusals, and if they were all let go at once they would come back in waves.
const (
	delayPerRefusal = 10 * time.Millisecond
	maxDelay        = time.Second
)

// refusals knows when the last of each sender's will leave.
type refusals[K comparable] struct {
	mu   sync.Mutex
	last recent[K, time.Time]
}

func (r *refusals[K]) holdBack(gone <-chan struct{}, sender K) {
	r.mu.Lock()
	last := r.last.get(sender)
	delay := min(maxDelay, max(0, time.Until(*last))+delayPerRefusal)
	*last = time.Now().Add(delay)
	r.mu.Unlock()
	select {
	case <-time.After(delay):
	case <-gone:
	}
}
