package postgres

import (
	"reflect"
	"runtime"
	"slices"
)

// holding calls fn, which runs with a turn. It is a frame for nested to find.
//
//go:noinline
func holding(fn func() error) error { return fn() }

// nested reports whether this goroutine is inside a transaction's function, whose calls must not queue behind
// transactions that wait for it to end. Only the stack can tell: the function is given no context, and the one
// that it closes over may be shared by any number of transactions that are not nested.
func nested() bool {
	var stack [256]uintptr
	entry := reflect.ValueOf(holding).Pointer()
	return slices.ContainsFunc(stack[:runtime.Callers(0, stack[:])], func(pc uintptr) bool { return runtime.FuncForPC(pc-1).Entry() == entry })
}
