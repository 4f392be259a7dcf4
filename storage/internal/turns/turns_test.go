package turns

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"gotest.tools/v3/assert"

	"github.com/tenantseal/tenantseal/internal/shared/work"
)

// crowd is calls of one kind, which keep their turns until told.
type crowd struct {
	mu      sync.Mutex
	turns   []Turn
	refused []error
}

func arrive(t *testing.T, q *Queue, n int, call Call) *crowd {
	c := new(crowd)
	for range n {
		go func() {
			turn, err := q.Take(t.Context(), call, time.Hour)
			c.mu.Lock()
			defer c.mu.Unlock()
			if err != nil {
				c.refused = append(c.refused, err)
			} else {
				c.turns = append(c.turns, turn)
			}
		}()
	}
	synctest.Wait()
	return c
}

func (c *crowd) holds() int { return len(c.turns) }

func (c *crowd) endOne() {
	turn := c.turns[0]
	c.turns = c.turns[1:]
	turn.Release()
	synctest.Wait()
}

func withSixteen(t *testing.T, test func(*testing.T, *Queue)) {
	synctest.Test(t, func(t *testing.T) { test(t, New(Options{Connections: 16})) })
}

func stranger(address string) Call {
	return Call{Tenant: "victim", Class: work.Unproven, Sender: netip.MustParseAddr(address)}
}

func TestOneTenantLeavesRoomForANeighbourInAPoolOfAnySize(t *testing.T) {
	for connections, share := range map[int]int{2: 1, 4: 2, 8: 4, 16: 8, 64: 32} {
		synctest.Test(t, func(t *testing.T) {
			q := New(Options{Connections: connections})
			assert.Equal(t, arrive(t, q, 100, Call{Tenant: "busy"}).holds(), share)
			assert.Equal(t, arrive(t, q, 1, Call{Tenant: "neighbour"}).holds(), 1)
		})
	}
}

func TestAFreedConnectionGoesToTheTenantThatHasUsedLeast(t *testing.T) {
	withSixteen(t, func(t *testing.T, q *Queue) {
		slow := arrive(t, q, 20, Call{Tenant: "slow", Long: true})
		time.Sleep(time.Second)
		others := arrive(t, q, 4, Call{Tenant: "others"})
		late := arrive(t, q, 2, Call{Tenant: "late"})
		assert.Equal(t, others.holds()+late.holds(), 4)
		slow.endOne()
		slow.endOne()
		assert.Equal(t, late.holds(), 2, "though it came last")
		assert.Equal(t, slow.holds(), 6)
		late.endOne()
		assert.Equal(t, slow.holds(), 7, "nothing is kept idle for nobody")
	})
}

func TestTenantsGetEqualTimeAndNotEqualCalls(t *testing.T) {
	withSixteen(t, func(t *testing.T, q *Queue) {
		var used [3]atomic.Int64
		var clients sync.WaitGroup
		end := time.Now().Add(10 * time.Second)
		for i, takes := range []time.Duration{time.Millisecond, 5 * time.Millisecond, 20 * time.Millisecond} {
			for range 10 * (i + 1) {
				clients.Go(func() {
					for time.Now().Before(end) {
						turn, err := q.Take(t.Context(), Call{Tenant: fmt.Sprint(i)}, time.Hour)
						assert.Check(t, err)
						time.Sleep(takes)
						used[i].Add(int64(takes))
						turn.Release()
					}
				})
			}
		}
		clients.Wait()
		for i := range used {
			share := time.Duration(used[i].Load()).Seconds() / (12 * 10)
			assert.Check(t, share > 0.31 && share < 0.36, "tenant %d had %.2f of the time", i, share)
		}
	})
}

func TestSlowCallsThatPileUpAreNarrowedOnlyBesideANeighbour(t *testing.T) {
	withSixteen(t, func(t *testing.T, q *Queue) {
		slow := arrive(t, q, 100, Call{Tenant: "slow"})
		settled := func() int {
			for range 10 {
				time.Sleep(time.Second)
				slow.endOne()
			}
			return slow.holds()
		}
		assert.Equal(t, settled(), 8)
		arrive(t, q, 1, Call{Tenant: "neighbour"}).endOne()
		assert.Equal(t, settled(), 2)
		time.Sleep(neighbourTime)
		assert.Equal(t, settled(), 8)

		quick := arrive(t, q, 100, Call{Tenant: "quick"})
		for range 30 {
			time.Sleep(time.Millisecond)
			slow.endOne()
			quick.endOne()
		}
		assert.Equal(t, quick.holds(), 8)
	})
}

func TestNoFloodUsesUpTheReserve(t *testing.T) {
	withSixteen(t, func(t *testing.T, q *Queue) {
		assert.Equal(t, arrive(t, q, 50, Call{Tenant: "a", Class: work.Urgent}).holds(), 8+1)
		assert.Equal(t, arrive(t, q, 50, Call{Tenant: "b"}).holds(), 4)
		assert.Equal(t, arrive(t, q, 50, stranger("192.0.2.1")).holds(), 0)
		assert.Equal(t, arrive(t, q, 1, Call{Tenant: "b", Class: work.Urgent}).holds(), 1, "ahead of its own tenant's flood")
		assert.Equal(t, arrive(t, q, 1, Call{Tenant: "c", Class: work.Vital}).holds(), 1)
		assert.Equal(t, arrive(t, q, 1, Call{Tenant: "d", Class: work.Urgent}).holds(), 0)
		assert.Equal(t, arrive(t, q, 2, Call{Class: work.Vital}).holds(), 1, "the last is for readiness and leases")
	})
}

func TestARevocationGoesAheadOfItsTenantsOtherWork(t *testing.T) {
	withSixteen(t, func(t *testing.T, q *Queue) {
		searches := arrive(t, q, 50, Call{Tenant: "a"})
		revocations := arrive(t, q, 2, Call{Tenant: "a", Class: work.Urgent})
		searches.endOne()
		assert.Equal(t, revocations.holds(), 2)
	})
}

func TestStrangersAreNotChargedToTheTenantThatTheyName(t *testing.T) {
	withSixteen(t, func(t *testing.T, q *Queue) {
		flood := arrive(t, q, 50, stranger("2001:db8::1"))
		assert.Equal(t, flood.holds(), 8)
		time.Sleep(time.Second)
		sameNetwork, another := arrive(t, q, 1, stranger("2001:db8::2")), arrive(t, q, 1, stranger("192.0.2.1"))
		assert.Equal(t, another.holds(), 0, "all strangers together have one tenant's share")
		assert.Equal(t, arrive(t, q, 4, Call{Tenant: "victim"}).holds(), 4)
		flood.endOne()
		assert.Equal(t, another.holds(), 1)
		assert.Equal(t, sameNetwork.holds(), 0)
	})
}

func TestOverflowIsRefusedAtOnceAndOnlyToWhoeverFloods(t *testing.T) {
	withSixteen(t, func(t *testing.T, q *Queue) {
		flood := arrive(t, q, 8+512+3, Call{Tenant: "a"})
		assert.Equal(t, len(flood.refused), 3)
		assert.ErrorIs(t, flood.refused[0], ErrFull)
		for i := range 8 {
			arrive(t, q, 512, Call{Tenant: fmt.Sprint(i)})
		}
		assert.Equal(t, q.Stats().Waiting, 4096)
		assert.Equal(t, len(arrive(t, q, 2, Call{Tenant: "newcomer"}).refused), 1)
		_, err := q.Take(t.Context(), Call{Tenant: "patient"}, time.Second)
		assert.ErrorIs(t, err, ErrTimeout)
	})
}

func TestTransactionsLeaveAWayForWhatTheyWaitFor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		nested := false
		q := New(Options{Connections: 16, Nested: func() bool { return nested }})
		assert.Equal(t, arrive(t, q, 20, Call{Tenant: "a", Tx: true}).holds(), 8)
		assert.Equal(t, arrive(t, q, 20, Call{Tenant: "b", Tx: true}).holds(), 3)
		statement := arrive(t, q, 1, Call{Tenant: "a"})
		assert.Equal(t, statement.holds(), 1)
		statement.endOne()
		nested = true
		assert.Equal(t, arrive(t, q, 1, Call{Tenant: "a", Tx: true}).holds(), 1)
	})
}

func TestAnyMixOfCallsStaysWithinThePoolAndLeavesNothingBehind(t *testing.T) {
	for _, connections := range []int{1, 2, 3, 4, 7, 16} {
		synctest.Test(t, func(t *testing.T) {
			q := New(Options{Connections: connections})
			var held atomic.Int64
			var clients sync.WaitGroup
			for seed := range uint64(40) {
				clients.Go(func() {
					r := rand.New(rand.NewPCG(seed, 0))
					for range 50 {
						call := Call{Tenant: []string{"", "a", "b", "c"}[r.IntN(4)], Class: work.Class(r.Int32N(4)), Tx: r.IntN(2) == 0}
						patience := []time.Duration{20 * time.Millisecond, time.Hour}[r.IntN(2)]
						ctx, cancel := context.WithTimeout(t.Context(), patience)
						turn, err := q.Take(ctx, call, 2*time.Hour)
						if cancel(); err != nil {
							assert.Check(t, patience < time.Hour, "%+v starved", call)
							continue
						}
						assert.Check(t, held.Add(1) <= int64(connections))
						time.Sleep(time.Duration(r.IntN(100)) * time.Millisecond)
						held.Add(-1)
						turn.Release()
					}
				})
			}
			clients.Wait()
			assert.Equal(t, len(q.lanes)+len(q.queued)+q.stats.Waiting+q.common.all+q.unproven.all+q.reserved+q.lent, 0)
		})
	}
}

func takeAndRelease(ctx context.Context, q *Queue) {
	turn, _ := q.Take(ctx, Call{Tenant: "a"}, 0)
	turn.Release()
}

func TestAFreeTurnAllocatesNothing(t *testing.T) {
	q, ctx := New(Options{Connections: 16}), t.Context()
	assert.Equal(t, testing.AllocsPerRun(100, func() { takeAndRelease(ctx, q) }), 0.0)
}

func BenchmarkFreeTurn(b *testing.B) {
	q, ctx := New(Options{Connections: 16}), b.Context()
	for b.Loop() {
		takeAndRelease(ctx, q)
	}
}
