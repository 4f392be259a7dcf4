package grantpg

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/tenantseal/tenantseal/breakglass"
	"github.com/tenantseal/tenantseal/fault"
)

const (
	// statementMark is what the SQL function support_marked puts before a statement.
	statementMark = "/*statement*/"
	canceledState = "57014"
	groupingState = "42803"
	// maxErrorText is how many characters are kept of each part of an error, which may quote a whole value.
	maxErrorText = 2000
)

var (
	errTimeout  = &breakglass.SQLError{State: canceledState, Message: fmt.Sprintf("the statement was stopped after %s", breakglass.MaxStatementTime)}
	errInTheWay = &breakglass.SQLError{State: canceledState, Message: "the statement was stopped, as it kept a schema change waiting"}

	// outageStates begin the SQLSTATEs that tell of the database or the wall, and not of a statement.
	outageStates = []string{"08003", "08006", "53000", "53100", "53300", "57P", "58", "P0", "TS"}
)

// blameStatement turns PostgreSQL's refusal of a statement into a [*breakglass.SQLError], which no log will quote.
// It leaves out the error's context, which can quote a value from before it was blanked.
func blameStatement(err error) error {
	pg, ok := errors.AsType[*pgconn.PgError](err)
	if !ok || pg.ConstraintName == "live_ticket" || slices.ContainsFunc(outageStates, func(s string) bool { return strings.HasPrefix(pg.Code, s) }) {
		return err
	}
	refused := &breakglass.SQLError{State: pg.Code, Message: clipped(pg.Message), Detail: clipped(pg.Detail), Hint: clipped(pg.Hint)}
	if pg.Code == groupingState && strings.Contains(pg.Message, "GROUP BY clause") {
		refused.Hint = "Under a grant a table has no primary key, so list this column in GROUP BY too."
	}
	if before, _, marked := strings.Cut(pg.InternalQuery, statementMark); marked {
		refused.Position = max(0, int(pg.InternalPosition)-utf8.RuneCountInString(before)-len(statementMark))
	}
	return refused
}

func clipped(text string) string {
	if kept := fmt.Sprintf("%.*s", maxErrorText, text); len(kept) < len(text) {
		return kept + "…"
	}
	return text
}

// sortError tells a statement's failure from a refusal or an outage. If ctx has ended, its cause is why.
func sortError(ctx context.Context, err error, refusal string) (*breakglass.SQLError, error) {
	if errors.Is(err, errUndo) {
		err = nil
	} else if err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	if refused, ok := errors.AsType[*breakglass.SQLError](err); ok {
		return refused, nil
	}
	return nil, outcome(err, refusal, false)
}

// failureCode is how a statement's record says that it failed.
func failureCode(refused *breakglass.SQLError, err error) string {
	switch f, known := errors.AsType[*fault.Error](err); {
	case refused != nil:
		return refused.State
	case err == nil:
		return ""
	case known:
		return f.Code
	case errors.Is(err, context.Canceled), errors.Is(err, context.DeadlineExceeded):
		return canceledState
	}
	return "internal"
}
