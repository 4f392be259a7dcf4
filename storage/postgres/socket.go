package postgres

import (
	"context"
	"crypto/tls"
	"net"
	"sync/atomic"

	"github.com/jackc/pgx/v5/pgconn"
)

// socket counts its reads and writes, so that a [vigil] can tell a client that waits for the server from one that is busy itself.
type socket struct {
	net.Conn
	begun, ended atomic.Uint64
}

func dialSockets(dial pgconn.DialFunc) pgconn.DialFunc {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := dial(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return &socket{Conn: conn}, nil
	}
}

// socketOf returns nil if the connection's pool is not from [Connect].
func socketOf(conn *pgconn.PgConn) *socket {
	raw := conn.Conn()
	if secure, ok := raw.(*tls.Conn); ok {
		raw = secure.NetConn()
	}
	s, _ := raw.(*socket)
	return s
}

func (s *socket) Read(p []byte) (int, error) {
	s.begun.Add(1)
	defer s.ended.Add(1)
	return s.Conn.Read(p)
}

func (s *socket) Write(p []byte) (int, error) {
	s.begun.Add(1)
	defer s.ended.Add(1)
	return s.Conn.Write(p)
}

// wait names the wait that is under way, and is zero if there is none. It changes whenever a byte moves.
func (s *socket) wait() uint64 {
	if ended, begun := s.ended.Load(), s.begun.Load(); begun > ended {
		return begun + ended
	}
	return 0
}
