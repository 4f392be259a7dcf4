package postgres

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"
	"github.com/jackc/pgx/v5/pgxpool"
)

const (
	servingConnections = 16
	ownerConnections   = 4
	connectTimeout     = 5 * time.Second
)

var (
	// pgx's own message quotes the URL, and cannot always find the password to hide it.
	errURL     = errors.New("is not a PostgreSQL URL, such as postgres://user:password@host/database, or names a file that cannot be read")
	errStandby = errors.New("the server is a standby")
)

// Connect returns a pool for serving, and does no I/O. The pool refuses a standby, prefers a host that takes writes,
// gives up on a silent server, and reads times in UTC. It has 16 connections, or as many as an adjustment says,
// unless the URL has pool_max_conns.
func Connect(ctx context.Context, url string, adjust ...func(*pgxpool.Config)) (*pgxpool.Pool, error) {
	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		return nil, errURL
	}
	asked := config.MaxConns
	config.MaxConns = servingConnections
	config.ConnConfig.ConnectTimeout = cmp.Or(config.ConnConfig.ConnectTimeout, connectTimeout)
	config.PingTimeout = cmp.Or(config.PingTimeout, connectTimeout)
	if config.ConnConfig.ValidateConnect == nil { // else the URL has target_session_attrs
		config.ConnConfig.ValidateConnect = preferWritable
	}
	config.AfterConnect, config.BeforeClose = readTimesInUTC, closeSoon
	for _, change := range adjust {
		change(config)
	}
	useSockets(&config.ConnConfig.Config)
	if strings.Contains(url, "pool_max_conns") {
		config.MaxConns = asked
	}
	return pgxpool.NewWithConfig(context.WithoutCancel(ctx), config)
}

// ConnectOwner returns a small pool for the owner login, once it has connected. Its search path is empty: in a
// schema on it, a product's role could make a function that fits a call better than PostgreSQL's own.
func ConnectOwner(ctx context.Context, url string) (*pgxpool.Pool, error) {
	pool, err := Connect(ctx, url, func(c *pgxpool.Config) {
		if c.MaxConns = ownerConnections; !strings.Contains(url, "target_session_attrs") {
			c.ConnConfig.ValidateConnect = nil // a command that only reads may run on a standby
		}
		c.AfterConnect = func(ctx context.Context, conn *pgx.Conn) error {
			_, err := conn.Exec(ctx, `SET search_path = pg_catalog, pg_temp`)
			return cmp.Or(err, readTimesInUTC(ctx, conn))
		}
	})
	if err != nil {
		return nil, err
	}
	if err := pool.Ping(ctx); err != nil {
		pool.Close()
		return nil, classify(err)
	}
	return pool, nil
}

// closeSoon frees a broken connection's place in the pool. pgx would wait 15 seconds for a silent server's last words.
func closeSoon(conn *pgx.Conn) {
	if socket := conn.PgConn().Conn(); conn.IsClosed() {
		time.AfterFunc(cancelTime, func() { _ = socket.Close() })
	}
}

func readTimesInUTC(_ context.Context, conn *pgx.Conn) error {
	conn.TypeMap().RegisterType(&pgtype.Type{Name: "timestamptz", OID: pgtype.TimestamptzOID, Codec: &pgtype.TimestamptzCodec{ScanLocation: time.UTC}})
	return nil
}

// preferWritable refuses a standby, where a revoked session or grant could still look alive. A primary
// that is read-only serves reads, but only if no other of the URL's hosts takes writes.
func preferWritable(ctx context.Context, conn *pgconn.PgConn) error {
	results, err := conn.Exec(ctx, `SELECT pg_catalog.pg_is_in_recovery(), pg_catalog.current_setting('transaction_read_only')`).ReadAll()
	if err != nil {
		return err
	}
	switch row := results[0].Rows[0]; {
	case string(row[0]) == "t":
		return errStandby
	case string(row[1]) == "on":
		return pgconn.ValidateConnectTargetSessionAttrsPreferStandby(ctx, conn) // on a primary, this says "only as a last resort"
	}
	return nil
}
