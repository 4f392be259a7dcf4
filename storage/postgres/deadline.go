package postgres

import (
	"context"
	"errors"
	"strconv"
	"time"

	"github.com/tenantseal/tenantseal/internal/shared/work"
)

const (
	defaultStatementTimeout = 10 * time.Second
	// OwnerStatementTimeout suits [Options.StatementTimeout] for the owner login, whose work is all long.
	OwnerStatementTimeout = 6 * time.Hour
)

// These match ErrUnavailable.
var (
	errBusy   = ErrUnavailable.Withf("the database is busy; try again").After(time.Second)
	errSlow   = ErrUnavailable.Withf("the database stopped a statement that took too long; try again")
	errSilent = ErrUnavailable.Withf("the database did not answer in time, so a change may or may not have been made")
)

var errNoConnection = errors.New("no connection answered in time")

// WithStatementTimeout returns a context for long work. Each statement of a call or a transaction
// that begins with it may take up to limit, in place of [Options.StatementTimeout].
func WithStatementTimeout(ctx context.Context, limit time.Duration) context.Context {
	return work.Long(ctx, limit)
}

// timeouts all follow from the usual time for a statement. The figures are for ten seconds.
type timeouts struct{ usual time.Duration }

// grace, 2s, is how long after its own timeout the server may take to say so.
func (t timeouts) grace() time.Duration { return t.usual / 5 }

// brief, 1.25s, is the wait for an idle connection to answer a ping, and for any connection while the server is silent.
func (t timeouts) brief() time.Duration { return t.usual / 8 }

// idle, 30s, is how long the server keeps a transaction, and its locks, for a client that says nothing.
func (t timeouts) idle() time.Duration { return 3 * t.usual }

// look, 15s, is the time between the looks of a [vigil]. It does not grow with a longer usual time, such as the owner's.
func (t timeouts) look() time.Duration { return min(t.usual, defaultStatementTimeout) * 3 / 2 }

// left is a statement's time once its call has waited for a connection, so that the two do not add up.
func (t timeouts) left(limit, waited time.Duration) time.Duration {
	if waited < t.usual/20 {
		return limit
	}
	return max(limit-waited, limit/5)
}

const (
	statementSetting = "statement_timeout"
	idleSetting      = "idle_in_transaction_session_timeout"
)

// tighten is a column for the statement that enters a scope. It sets a timeout for the transaction alone,
// as a pooler demands, and leaves a shorter one that the login has. value is SQL.
func tighten(setting, value string) string {
	return `, CASE WHEN (nullif(pg_catalog.current_setting('` + setting + `'), '0')::interval <= ` + value +
		`::interval) IS NOT TRUE THEN pg_catalog.set_config('` + setting + `', ` + value + `, true) END`
}

func parameter(n int) string { return "$" + strconv.Itoa(n) }

func milliseconds(d time.Duration) string {
	return strconv.FormatInt(max(1, d.Milliseconds()), 10) + "ms"
}

// usualBounds are the columns for a call and for a transaction that have the usual time. They need no parameter.
type usualBounds struct{ call, tx string }

func (t timeouts) bounds() usualBounds {
	call := tighten(statementSetting, "'"+milliseconds(t.usual)+"'")
	return usualBounds{call, call + tighten(idleSetting, "'"+milliseconds(t.idle())+"'")}
}

// bounded adds the server's side of the deadlines to what [Scope.entry] returned.
func (l *lease) bounded(enter string, args []any, tx bool) (string, []any) {
	if l.vigil != nil {
		args = append(args, l.vigil.mark)
		enter += ", " + marking(parameter(len(args))+"::text")
	}
	switch usual := l.limit == l.timeouts.usual; {
	case usual && tx:
		return enter + l.db.bounds.tx, args
	case usual:
		return enter + l.db.bounds.call, args
	}
	args = append(args, milliseconds(l.limit))
	enter += tighten(statementSetting, parameter(len(args))+"::text")
	if tx {
		args = append(args, milliseconds(max(l.limit, l.timeouts.idle())))
		enter += tighten(idleSetting, parameter(len(args))+"::text")
	}
	return enter, args
}
