// Package proviso lets a request that only reads start from what was true a moment ago, provided
// that it is found to be still true before anything is answered. It links three layers: the route
// opens a [Slot], a store puts its assumption in it, and the next query can carry the check.
package proviso

import (
	"context"
	"sync"
)

// Condition is what a request has assumed.
type Condition interface {
	// Holds asks, unless it is known by now, whether the condition was true at some time during the request.
	Holds(context.Context) (bool, error)
}

// Slot takes at most one condition. A nil Slot takes none.
type Slot struct {
	mu        sync.Mutex
	condition Condition
	closed    bool
}

type key struct{}

// Open returns a context in which one assumption may be made. Call [Slot.Close] before you use any result.
func Open(ctx context.Context) (context.Context, *Slot) {
	s := new(Slot)
	return context.WithValue(ctx, key{}, s), s
}

// Without returns a context for work that is not the request's alone, and so must not carry its check.
func Without(ctx context.Context) context.Context { return context.WithValue(ctx, key{}, nil) }

// Of returns the context's slot, or nil.
func Of(ctx context.Context) *Slot {
	s, _ := ctx.Value(key{}).(*Slot)
	return s
}

// Put reports whether c will be checked. If not, the caller may not assume it.
func (s *Slot) Put(c Condition) bool {
	if s == nil {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed || s.condition != nil {
		return false
	}
	s.condition = c
	return true
}

// Condition returns what was put, or nil.
func (s *Slot) Condition() Condition {
	if s == nil {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.condition
}

// Close ends the time for assuming, and reports whether what was assumed holds.
func (s *Slot) Close(ctx context.Context) (bool, error) {
	if s == nil {
		return true, nil
	}
	s.mu.Lock()
	s.closed = true
	s.mu.Unlock()
	if c := s.Condition(); c != nil {
		return c.Holds(ctx)
	}
	return true, nil
}
