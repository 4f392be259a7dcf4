package together_test

import (
	"context"
	"errors"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"gotest.tools/v3/assert"

	"github.com/tenantseal/tenantseal/internal/shared/proviso"
	"github.com/tenantseal/tenantseal/internal/shared/together"
	"github.com/tenantseal/tenantseal/internal/shared/work"
)

func TestCallersShareAGroupAndAllFailBehindOneThatHangs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var sizes []int
		takes := time.Second
		q := together.Queue[string, int, int]{Timeout: time.Minute, Run: func(ctx context.Context, _ string, in []int) ([]int, error) {
			sizes = append(sizes, len(in))
			select {
			case <-time.After(takes):
			case <-ctx.Done():
			}
			return in, ctx.Err()
		}}
		call := func(want error) {
			var callers sync.WaitGroup
			for i := range 601 {
				callers.Go(func() {
					out, err := q.Do(t.Context(), "acme", i)
					assert.Check(t, errors.Is(err, want) && (err != nil || out == i))
				})
				synctest.Wait()
			}
			callers.Wait()
			time.Sleep(time.Second) // for the queue's goroutine to end
		}
		call(nil)
		takes = time.Hour
		call(context.DeadlineExceeded)
		assert.DeepEqual(t, sizes, []int{1, 512, 88, 1})
	})
}

func TestAKeyWaitsForNoOtherAndAGroupOutlivesItsFirstCaller(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q := together.Queue[time.Duration, int, int]{Timeout: time.Hour, Run: func(ctx context.Context, takes time.Duration, in []int) ([]int, error) {
			time.Sleep(takes)
			return in, ctx.Err()
		}}
		impatient, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		for range 2 { // the first runs alone, and the second begins the next group
			go q.Do(impatient, time.Minute, 0) //nolint:errcheck // it gives up
			synctest.Wait()
		}
		began := time.Now()
		for _, c := range []struct{ key, done time.Duration }{{time.Second, time.Second}, {time.Minute, 2 * time.Minute}} {
			out, err := q.Do(t.Context(), c.key, 7)
			assert.NilError(t, err)
			assert.Equal(t, out, 7)
			assert.Equal(t, time.Since(began).Round(time.Second), c.done)
		}
		time.Sleep(time.Second) // for the queue's goroutine to end
	})
}

func TestAGroupDoesNotRunOnItsFirstCallersTerms(t *testing.T) {
	q := together.Queue[string, int, int]{Timeout: time.Hour, Run: func(ctx context.Context, _ string, in []int) ([]int, error) {
		assert.Check(t, work.StatementLimit(ctx) == 0)
		assert.Check(t, proviso.Of(ctx) == nil)
		return in, nil
	}}
	ctx, _ := proviso.Open(work.Long(t.Context(), time.Hour))
	_, err := q.Do(ctx, "acme", 1)
	assert.NilError(t, err)
}
