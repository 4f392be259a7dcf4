package turns

import (
	"math"
	"net/netip"
	"time"

	"github.com/tenantseal/tenantseal/internal/shared/work"
)

// An IPv6 network of this size is one sender.
const senderBits = 64

// laneKey is a tenant, the sender of unproven work, or neither for the deployment's own work.
type laneKey struct {
	tenant   string
	sender   netip.Prefix
	unproven bool
}

// lane is all that is known of one tenant, for as long as it holds or waits.
type lane struct {
	key laneKey
	// Each line has waiters that the rules treat alike, so only its first need be looked at.
	lines [2 * ranks][]*waiter

	held   int
	common count
	lent   [work.Vital + 1]int // by class

	// beganSum is the sum of the times at which the held turns began. past is the time of ended ones, as of pastAt.
	beganSum, pastAt time.Duration
	past             float64
	meanCall         time.Duration
	// piledUp holds from when a call waits behind the lane's full share until none waits.
	piledUp bool
}

// Waiters of a lower rank go first within their lane.
const (
	nestedRank = iota
	vitalRank
	urgentRank
	ordinaryRank
	ranks
)

func rankOf(a ask) int {
	switch {
	case a.nested:
		return nestedRank
	case a.class == work.Vital:
		return vitalRank
	case a.class == work.Urgent:
		return urgentRank
	}
	return ordinaryRank
}

func lineOf(a ask) int {
	if a.tx {
		return 2*rankOf(a) + 1
	}
	return 2 * rankOf(a)
}

func (q *Queue) laneOf(c Call, now time.Duration) *lane {
	key := laneKey{tenant: c.Tenant}
	switch {
	case c.Class == work.Unproven:
		key = laneKey{unproven: true}
		key.sender, _ = c.Sender.Prefix(min(senderBits, c.Sender.BitLen())) // all that have no address share the zero one
	case c.Tenant != "":
		if q.recent[0].tenant != c.Tenant {
			q.recent[1] = q.recent[0]
		}
		q.recent[0] = visit{c.Tenant, now}
	}
	l := q.lanes[key]
	if l == nil {
		if last := len(q.spare) - 1; last >= 0 {
			l, q.spare = q.spare[last], q.spare[:last]
		} else {
			l = new(lane)
		}
		l.key, q.lanes[key] = key, l
	}
	return l
}

// retire forgets a lane that is idle, so that an idle tenant costs nothing.
func (q *Queue) retire(l *lane) {
	if l.held > 0 || l.waits() {
		return
	}
	delete(q.lanes, l.key)
	if len(q.spare) < q.options.Connections {
		*l = lane{}
		q.spare = append(q.spare, l)
	}
}

func (l *lane) waits() bool {
	for i := range l.lines {
		if len(l.lines[i]) > 0 {
			return true
		}
	}
	return false
}

// used is the connection time that the lane has had lately, with that of the turns it still holds.
func (l *lane) used(now time.Duration) float64 {
	return l.pastAsOf(now) + float64(time.Duration(l.held)*now-l.beganSum)
}

func (l *lane) pastAsOf(now time.Duration) float64 {
	return l.past * math.Exp2(float64(l.pastAt-now)/float64(halfLife))
}

func (l *lane) charge(took time.Duration, long bool, now time.Duration) {
	const callsInMean = 8
	l.past, l.pastAt = l.pastAsOf(now)+float64(took), now
	if !long {
		l.meanCall += (took - l.meanCall) / callsInMean
	}
}
