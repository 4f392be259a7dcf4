package postgres

import (
	"context"
	"crypto/tls"
	"io"
	"net"
	"sync/atomic"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"
)

// socket counts its client's reads and writes, so that a [vigil] can tell a client that waits for the server from one that is busy itself.
type socket struct {
	net.Conn
	begun, ended atomic.Uint64
}

// useSockets has each connection that is made with config count on a socket.
func useSockets(config *pgconn.Config) {
	dial, build := config.DialFunc, config.BuildFrontend
	config.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := dial(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return &socket{Conn: conn}, nil
	}
	config.BuildFrontend = func(r io.Reader, w io.Writer) *pgproto3.Frontend {
		if s := socketOf(w); s != nil {
			r = clientReader{r, s}
		}
		return build(r, w)
	}
}

// socketOf returns nil if the connection's pool is not from [Connect].
func socketOf(conn io.Writer) *socket {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	s, _ := conn.(*socket)
	return s
}

// clientReader counts above pgx's background reader, which after a slow write can leave a read open that nobody waits for.
type clientReader struct {
	from   io.Reader
	socket *socket
}

func (r clientReader) Read(p []byte) (int, error) {
	r.socket.begun.Add(1)
	defer r.socket.ended.Add(1)
	return r.from.Read(p)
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
