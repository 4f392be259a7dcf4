// Package server is the reference server: settings, listeners and the private database, around package controlplane.
package server

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tenantseal/tenantseal/branding"
	"github.com/tenantseal/tenantseal/breakglass/sqlwire"
	"github.com/tenantseal/tenantseal/controlplane"
	"github.com/tenantseal/tenantseal/internal/host/setting"
	"github.com/tenantseal/tenantseal/internal/observe/telemetry"
	"github.com/tenantseal/tenantseal/internal/sample/demo"
	"github.com/tenantseal/tenantseal/internal/server/admission"
	"github.com/tenantseal/tenantseal/internal/server/heaproom"
	"github.com/tenantseal/tenantseal/provider/license"
	"github.com/tenantseal/tenantseal/tenantcrypto"
)

const (
	drainTimeout    = 15 * time.Second
	closeTimeout    = 2 * time.Second
	headerTimeout   = 10 * time.Second
	requestTimeout  = time.Minute
	idleTimeout     = 2 * time.Minute
	stallTimeout    = time.Minute
	slowClientGrace = 2 * time.Second
	roomTimeout     = 30 * time.Second

	maxConnections = 10_000
	maxHeaderBytes = 64 << 10
	roomBytes      = 32 << 20
	smallBodyBytes = 64 << 10
)

// server is one process.
type server struct {
	controlplane.Plane
	tenants   *controlplane.TenantPlane   // nil under --plane provider
	operators *controlplane.ProviderPlane // nil under --plane tenant

	config    Config
	logger    *slog.Logger
	telemetry *telemetry.Telemetry
	publicURL *url.URL
	proxies   []netip.Prefix
	license   *license.Keeper
	masterKey *tenantcrypto.Envelope
	brands    *branding.Brands
	https     *tls.Config // nil without certificates
	sql       sqlwire.Endpoint
	demo      *demo.Demo // nil without --demo

	// jobs wait here until there is a plane to run them.
	jobs []controlplane.Job
	// closers run last to first, once the jobs have ended.
	closers []func() error
	// closeBy is when the closers of connections stop waiting. The first of them sets it.
	closeBy time.Time
	// databaseLost closes if the private database ends by itself.
	databaseLost <-chan struct{}
}

// Serve runs the server until ctx ends, then finishes the requests in flight. It writes what to do next to out.
func Serve(ctx context.Context, c Config, out io.Writer, logger *slog.Logger) (err error) {
	s := &server{config: c}
	planes, err := s.checkSettings()
	if err != nil {
		return err
	}
	if s.telemetry, err = c.openTelemetry(ctx, logger); err != nil {
		return err
	}
	defer s.telemetry.Close()
	s.logger = s.telemetry.Logger()
	slog.SetDefault(s.logger)
	defer func() {
		for _, closer := range slices.Backward(s.closers) {
			err = errors.Join(err, closer())
		}
	}()
	database := c.Database
	if database.private() {
		if database, err = s.startPrivate(ctx); err != nil {
			return err
		}
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", c.Listen)
	if err != nil {
		return setting.Bad("LISTEN", err)
	}
	defer listener.Close()
	if s.publicURL, err = c.publicURL(listener.Addr()); err != nil {
		return err
	}
	if s.sql, err = s.listenForSQL(ctx); err != nil {
		return err
	}
	if err := s.openPlanes(ctx, planes, database); err != nil {
		return err
	}
	s.watchLicense(ctx)
	if err := s.fillDemo(ctx); err != nil {
		return err
	}
	if listener, err = s.secure(ctx, listener); err != nil {
		return err
	}
	if err := s.serveMetrics(ctx, out); err != nil {
		return err
	}
	for _, job := range s.jobs {
		s.Schedule(job)
	}
	s.greet(out, listener.Addr())
	return s.serve(ctx, listener)
}

// inTime returns a closer of connections that does not wait for a silent server. They end with the process anyway.
func (s *server) inTime(closer func() error) func() error {
	return func() error {
		if s.closeBy.IsZero() {
			s.closeBy = time.Now().Add(closeTimeout)
		}
		closed := make(chan error, 1)
		go func() { closed <- closer() }()
		select {
		case err := <-closed:
			return err
		case <-time.After(time.Until(s.closeBy)):
			s.logger.Warn("leaving database connections that did not close in time")
			return nil
		}
	}
}

// checkSettings runs before anything is started or created.
func (s *server) checkSettings() (planes plane, err error) {
	c := &s.config
	if s.proxies, err = c.trustedProxies(); err != nil {
		return 0, err
	}
	if planes, err = c.checkPlanes(); err != nil {
		return 0, err
	}
	if err := c.checkIdentity(); err != nil {
		return 0, err
	}
	if s.license, err = c.License.Keeper(); err != nil {
		return 0, err
	}
	return planes, c.prepareDemo()
}

func (s *server) handler() http.Handler {
	var handler http.Handler = s.Plane
	if s.tenants != nil {
		handler = s.withDevMode(handler)
	}
	return s.telemetry.Requests(s.PatternOf, handler)
}

func (s *server) httpServer(handler http.Handler) *http.Server {
	server := &http.Server{
		Handler:           handler,
		ReadHeaderTimeout: headerTimeout,
		ReadTimeout:       requestTimeout,
		IdleTimeout:       idleTimeout,
		MaxHeaderBytes:    maxHeaderBytes,
		ErrorLog:          slog.NewLogLogger(s.logger.Handler(), slog.LevelWarn),
	}
	admission.Guard(server, admission.Limits{
		Connections: maxConnections, Bytes: roomBytes, Small: smallBodyBytes, Grace: slowClientGrace, Wait: roomTimeout, Stall: stallTimeout,
	})
	return server
}

func (s *server) serve(ctx context.Context, listener net.Listener) error {
	server := s.httpServer(s.handler())
	group, stopping := errgroup.WithContext(ctx)
	jobs, stopJobs := context.WithCancel(context.WithoutCancel(ctx))
	defer stopJobs()
	group.Go(func() error { return s.Run(jobs) })
	if s.demo == nil && os.Getenv("GOGC") == "" {
		defer heaproom.Keep()()
	}
	group.Go(func() error {
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			return err
		}
		return nil
	})
	group.Go(func() (err error) {
		defer stopJobs()
		select {
		case <-stopping.Done():
		case <-s.databaseLost:
			err = errors.New("the private database stopped; start the server again to recover it")
		}
		s.logger.Info("shutting down")
		drain, cancel := context.WithTimeout(jobs, drainTimeout)
		defer cancel()
		if server.Shutdown(drain) != nil {
			s.logger.Warn("cutting off requests that did not finish")
			_ = server.Close() // the listener is closed already
		}
		return err
	})
	return group.Wait()
}

const firstSteps = `
Bootstrap token: %[1]s

There is no operator yet. Make the first in the provider console:

  %[2]s/provider/bootstrap?token=%[1]s

Or use the API, as docs/walkthrough.md does:

  curl %[2]s/provider/v1/auth/bootstrap -d '{"token":"%[1]s","email":"you@example.com"}'

To look round first, with made-up tenants, run "tenantseal serve --demo".

`

func (s *server) greet(out io.Writer, listening net.Addr) {
	if s.config.Database.private() {
		fmt.Fprintf(out, "Data and keys are in %s\n", s.config.Database.DataDir)
	}
	if s.operators != nil && s.operators.BootstrapToken != "" && s.config.Provider.BootstrapToken == "" {
		fmt.Fprintf(out, firstSteps, s.operators.BootstrapToken, s.publicURL)
	}
	if s.demo != nil {
		s.demo.Guide(out)
	}
	s.greetSQL(out)
	fmt.Fprintf(out, "Tenantseal is listening on %s://%s\n", s.config.TLS.scheme(), listening)
}
