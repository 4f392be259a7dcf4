package places

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"gotest.tools/v3/assert"
)

func TestAKeyWaitsOnlyForItsOwnPlacesAndIsThenForgotten(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := New[string](2)
		take := func(key string) (func(), error) {
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			return p.Take(ctx, key)
		}
		var held []func()
		for _, key := range []string{"a", "a", "b"} {
			leave, err := take(key)
			assert.NilError(t, err)
			held = append(held, leave)
		}
		_, err := take("a")
		assert.ErrorIs(t, err, context.DeadlineExceeded)
		_, err = p.TakeWithin(t.Context(), "a", time.Minute)
		assert.ErrorIs(t, err, context.DeadlineExceeded)
		time.AfterFunc(time.Second, held[0])
		held[0], err = take("a")
		assert.NilError(t, err)
		for _, leave := range held {
			leave()
		}
		assert.Equal(t, len(p.queues), 0)
	})
}
