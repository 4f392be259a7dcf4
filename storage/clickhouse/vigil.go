package clickhouse

import (
	"context"
	"crypto/rand"
	"errors"
	"sync/atomic"
	"time"

	ch "github.com/ClickHouse/clickhouse-go/v2"

	"github.com/tenantseal/tenantseal/internal/shared/work"
)

const (
	lookInterval = 15 * time.Second
	// deadAfter is how many looks in a row must find that nobody works on a statement.
	deadAfter = 2
	// longStatement is the time past which a deadline is too far off to tell silence by.
	longStatement = 5 * time.Minute

	// A database of another engine is on several servers, of which the one that answers may not be the one that works.
	// The mark comes in two parts, or this query would find itself.
	askWorking = `SELECT toUInt8((SELECT engine FROM system.databases WHERE name = currentDatabase()) NOT IN ('Atomic', 'Ordinary')
		OR (SELECT count() FROM system.processes WHERE position(query, concat('/* ', ?)) > 0) > 0)`
)

var errSilent = ErrUnavailable.Withf("the history store stopped answering, so a change may or may not have been made")

// vigil watches over one statement of long work. While nothing arrives, it asks the server whether the statement runs.
type vigil struct {
	// comment marks the statement, and goes before it. It is empty if nothing watches.
	comment string
	// steps is odd while the caller has a row.
	steps atomic.Uint64
	dead  atomic.Bool
}

// keepVigil returns a context that ends if the statement's connection is dead. The vigil lasts as long as ctx.
func (db *DB) keepVigil(ctx context.Context) (context.Context, *vigil) {
	v := new(vigil)
	if work.StatementLimit(ctx) <= longStatement {
		return ctx, v
	}
	mark := rand.Text()
	v.comment = "/* " + mark + " */ "
	ctx, stop := context.WithCancel(ctx)
	go func() {
		defer stop()
		var seen uint64
		for misses := 0; misses < deadAfter; {
			select {
			case <-ctx.Done():
				return
			case <-time.After(lookInterval):
			}
			steps := v.steps.Load()
			if misses++; steps != seen || steps%2 == 1 || db.mayBeWorking(mark) || v.steps.Load() != steps {
				misses = 0
			}
			seen = steps
		}
		v.dead.Store(true)
	}()
	return ctx, v
}

// mayBeWorking gives the statement the benefit of the doubt if the server answers, but will not say.
func (db *DB) mayBeWorking(mark string) bool {
	ctx, end, err := db.root.begin(work.As(context.Background(), work.Vital), statementTimeout)
	if err != nil {
		return true
	}
	defer end()
	var working uint8
	err = db.conn.QueryRow(ctx, askWorking, mark).Scan(&working)
	_, refused := errors.AsType[*ch.Exception](err)
	return working == 1 || refused
}

// visit calls the caller's own code, which may take any time.
func (v *vigil) visit(fn func()) {
	v.steps.Add(1)
	defer v.steps.Add(1)
	fn()
}

func (v *vigil) classify(err error) error {
	if err != nil && v.dead.Load() {
		return errSilent
	}
	return classify(err)
}
