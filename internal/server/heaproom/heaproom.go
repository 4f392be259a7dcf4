// Package heaproom keeps the garbage collector from running many times a second in a busy server whose heap is small.
// Each run delays every tenant's requests, so one tenant's garbage would slow its neighbours.
package heaproom

import (
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync"
	"time"
)

const (
	// maxRoom is the most garbage that may gather, unless more than that is live. GOMEMLIMIT still holds.
	maxRoom = 64 << 20
	// usualPercent is Go's own default.
	usualPercent = 100
)

// Keep gives the heap room for a second's garbage, until stop is called. An idle server keeps Go's default.
func Keep() (stop func()) {
	k := &keeper{at: time.Now(), percent: usualPercent}
	k.allocated, _ = heap()
	k.await()
	return func() {
		k.mu.Lock()
		defer k.mu.Unlock()
		k.stopped = true
		debug.SetGCPercent(usualPercent)
	}
}

type keeper struct {
	mu        sync.Mutex
	stopped   bool
	percent   int
	at        time.Time
	allocated uint64
}

// await has adjust called after the next collection. A timer would be too late for a heap that grows fast.
func (k *keeper) await() { runtime.AddCleanup(new(*byte), (*keeper).adjust, k) }

func (k *keeper) adjust() {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.stopped {
		return
	}
	allocated, live := heap()
	perSecond := float64(allocated-k.allocated) / time.Since(k.at).Seconds()
	k.at, k.allocated = time.Now(), allocated
	if percent := percentFor(perSecond, live); percent != k.percent {
		k.percent = percent
		debug.SetGCPercent(percent)
	}
	k.await()
}

// percentFor moves in whole steps, as each change stops the world for a moment.
func percentFor(perSecond float64, live uint64) int {
	const leastHeap = 4 << 20 // Go scales this minimum of its own by the percentage
	return usualPercent * max(1, int(min(perSecond, maxRoom))/int(max(live, leastHeap)))
}

func heap() (allocated, live uint64) {
	samples := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}, {Name: "/gc/heap/live:bytes"}}
	metrics.Read(samples)
	return samples[0].Value.Uint64(), samples[1].Value.Uint64()
}
