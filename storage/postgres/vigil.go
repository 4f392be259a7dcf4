package postgres

import (
	"context"
	"errors"
	"math/rand/v2"
	"strconv"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

const (
	// deadAfter is how many looks in a row must find that nobody works on a statement.
	deadAfter = 2
	// endAttempts last for ten minutes or more. After them, an abandoned transaction is left to the server's own timeouts.
	endAttempts = 40
	askTime     = 2 * connectTimeout

	// The id of the process will not do alone, as a pooler gives its clients ids of its own.
	askWorking = `SELECT EXISTS (SELECT FROM pg_catalog.pg_stat_activity
		WHERE (pg_catalog.strpos(application_name, $1) > 0 OR pid = $2::bigint) AND wait_event_type IS DISTINCT FROM 'Client')`
	endMarked = `SELECT pg_catalog.count(pg_catalog.pg_terminate_backend(pid)) > 0 FROM pg_catalog.pg_stat_activity
		WHERE pg_catalog.strpos(application_name, $1) > 0`
)

// errQueued says that a question timed out after its login was taken, as happens while a pooler has no connection to spare.
var errQueued = errors.New("the login was taken, and its question was left waiting")

// vigil watches over a connection of long work, whose deadline is too far off to tell silence by. While the client waits
// and nothing moves, it asks the server, on a new connection, whether the statement runs. A nil vigil does nothing.
type vigil struct {
	pool    *pgxpool.Pool
	socket  *socket
	process uint32
	// mark is in the transaction's application_name.
	mark  string
	every time.Duration

	mu     sync.Mutex
	timer  *time.Timer // nil once the connection is given back
	wait   uint64
	misses int
}

// keepVigil starts one for statements that may take up to limit, unless that is soon enough.
func keepVigil(pool *pgxpool.Pool, conn *pgx.Conn, t timeouts, limit time.Duration) *vigil {
	if limit <= (deadAfter+2)*t.look() {
		return nil
	}
	s := socketOf(conn.PgConn().Conn())
	if s == nil {
		return nil
	}
	v := &vigil{pool: pool, socket: s, process: conn.PgConn().PID(), every: t.look(),
		mark: " #" + strconv.FormatUint(rand.Uint64()|1<<63, 36)} //nolint:gosec // a name, and no secret
	v.mu.Lock()
	defer v.mu.Unlock()
	v.timer = time.AfterFunc(v.every, v.look)
	return v
}

// marking is a column that adds a mark, given as SQL, to the name of the application until the transaction ends.
func marking(mark string) string {
	return `pg_catalog.set_config('application_name', pg_catalog.left(pg_catalog.current_setting('application_name'), 48) || ` + mark + `, true)`
}

// end must be called before the connection is given back.
func (v *vigil) end() {
	if v == nil {
		return
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.timer != nil {
		v.timer.Stop()
		v.timer = nil
	}
}

func (v *vigil) look() {
	wait := v.socket.wait()
	if stalled := wait != 0 && wait == v.wait; stalled && !v.mayBeWorking() && v.socket.wait() == wait {
		v.misses++
	} else {
		v.misses = 0
	}
	v.wait = wait
	v.mu.Lock()
	defer v.mu.Unlock()
	switch {
	case v.timer == nil:
	case v.misses < deadAfter:
		v.timer.Reset(v.every)
	default:
		_ = v.socket.SetDeadline(time.Now()) // a closed connection fails by itself
		go v.endTransaction()
	}
}

// mayBeWorking gives the statement the benefit of the doubt if the server answers, but will not say.
func (v *vigil) mayBeWorking() bool {
	working, err := v.ask(askWorking, v.mark, int64(v.process))
	return working || err != nil && !isUnreached(err)
}

// endTransaction frees the locks and the snapshot of the abandoned transaction, for which the work's next attempt would wait.
func (v *vigil) endTransaction() {
	for range endAttempts {
		if _, err := v.ask(endMarked, v.mark); !isUnreached(err) && !errors.Is(err, errQueued) {
			return
		}
		time.Sleep(v.every)
	}
}

func isUnreached(err error) bool {
	_, answered := errors.AsType[*pgconn.PgError](err)
	return !answered && errors.Is(classify(err), ErrUnavailable)
}

// ask passes the pool by, whose connections may be silent too, or all taken.
func (v *vigil) ask(sql string, args ...any) (yes bool, _ error) {
	ctx, cancel := context.WithTimeout(context.Background(), askTime)
	defer cancel()
	config := v.pool.Config()
	if config.BeforeConnect != nil {
		if err := config.BeforeConnect(ctx, config.ConnConfig); err != nil {
			return false, err
		}
	}
	queued := false
	if validate := config.ConnConfig.ValidateConnect; validate != nil {
		config.ConnConfig.ValidateConnect = func(ctx context.Context, conn *pgconn.PgConn) error {
			err := validate(ctx, conn)
			queued = queued || pgconn.Timeout(err)
			return err
		}
	}
	conn, err := pgx.ConnectConfig(ctx, config.ConnConfig)
	if err == nil {
		defer conn.Close(ctx)
		err = conn.QueryRow(ctx, sql, append([]any{pgx.QueryExecModeExec}, args...)...).Scan(&yes)
		queued = pgconn.Timeout(err)
	}
	if err != nil && queued {
		return false, errQueued
	}
	return yes, err
}
