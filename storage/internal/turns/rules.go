package turns

import (
	"time"

	"github.com/tenantseal/tenantseal/internal/shared/work"
)

// limits are how many connections each kind of work may hold. The figures are for a pool of 16.
type limits struct {
	common  int // 12
	reserve int // 4
	// lendable is the part of the reserve that tenants and operators may have. The rest is for readiness, leases and polls.
	lendable int // 3
	lane     int // 8
	narrow   int // 2

	laneWaiters, allWaiters int
}

func limitsFor(connections int) limits {
	l := limits{reserve: connections / 4, laneWaiters: max(leastLaneWaiters, laneWaiters*connections), allWaiters: allWaiters * connections}
	l.common = connections - l.reserve
	l.lendable = l.reserve - min(1, l.reserve/2)
	l.lane = max(1, l.common*2/3)
	l.narrow = min(l.lane, max(2, connections/8))
	return l
}

// source is where a turn's connection comes from.
type source int

const (
	nowhere source = iota
	common
	lent     // the reserve, for a tenant or an operator
	reserved // the reserve, for the deployment's own vital work
)

// count is the turns that some group holds, and how many of them are transactions.
type count struct{ all, txs int }

func (c *count) add(a ask, n int) {
	if c.all += n; a.tx {
		c.txs += n
	}
}

// admits lets one statement past a limit that transactions alone have reached, as they may all be waiting for it.
func (c count) admits(a ask, limit int) bool {
	return a.nested || c.all < limit || !a.tx && c.all == c.txs
}

func (q *Queue) sourceFor(l *lane, a ask, now time.Duration) source {
	switch {
	case q.commonAdmits(l, a, now):
		return common
	case q.reserved == q.limits.reserve || a.class != work.Urgent && a.class != work.Vital:
		return nowhere
	case a.class == work.Vital && l.key == laneKey{}:
		return reserved
	case q.lent < q.limits.lendable && l.lent[a.class] == 0:
		return lent
	}
	return nowhere
}

func (q *Queue) commonAdmits(l *lane, a ask, now time.Duration) bool {
	switch {
	case q.common.all == q.limits.common:
		return false
	case a.tx && !a.nested && q.common.txs >= max(1, q.limits.common-1): // the last is for what they may wait for
		return false
	case l.key.unproven && !q.unproven.admits(a, q.limits.lane):
		return false
	}
	return l.common.admits(a, q.shareOf(l, now))
}

func (q *Queue) shareOf(l *lane, now time.Duration) int {
	neighbour := q.recent[0]
	if neighbour.tenant == l.key.tenant {
		neighbour = q.recent[1]
	}
	switch own := l.key == (laneKey{}); {
	case own && q.recent[0].tenant == "": // a pool that serves no tenant, as the provider's and the owner's
		return q.limits.common
	case !own && l.piledUp && l.meanCall >= slowCall && neighbour.tenant != "" && now-neighbour.at < neighbourTime:
		return q.limits.narrow
	}
	return q.limits.lane
}
