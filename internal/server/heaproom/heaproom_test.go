package heaproom

import (
	"runtime"
	"runtime/metrics"
	"testing"

	"gotest.tools/v3/assert"
	"gotest.tools/v3/poll"
)

func TestOnlyABusyAndSmallHeapGetsMoreRoom(t *testing.T) {
	const mib = 1 << 20
	for _, c := range []struct{ perSecond, live, percent int }{{0, 16, 100}, {20, 16, 100}, {32, 16, 200}, {900, 16, 400}, {900, 1, 1600}, {900, 200, 100}} {
		assert.Check(t, percentFor(float64(c.perSecond*mib), uint64(c.live*mib)) == c.percent, "%+v", c)
	}
}

var garbage []byte

func TestTheRoomFollowsTheHeap(t *testing.T) {
	collectUntil := func(what string, holds func(percent uint64) bool) {
		poll.WaitOn(t, func(poll.LogT) poll.Result {
			garbage = make([]byte, 64<<20)
			garbage = nil
			runtime.GC()
			percent := []metrics.Sample{{Name: "/gc/gogc:percent"}}
			if metrics.Read(percent); holds(percent[0].Value.Uint64()) {
				return poll.Success()
			}
			return poll.Continue("%s: %d%%", what, percent[0].Value.Uint64())
		})
	}
	defer Keep()()
	collectUntil("a small heap has more room", func(percent uint64) bool { return percent > usualPercent })
	live := make([]byte, maxRoom)
	collectUntil("a large one has the usual", func(percent uint64) bool { return percent == usualPercent })
	runtime.KeepAlive(live)
}
