package fairhttp_test

import (
	"cmp"
	"net/http"
	"net/http/httptest"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"gotest.tools/v3/assert"

	"github.com/tenantseal/tenantseal/httpapi"
	"github.com/tenantseal/tenantseal/internal/shared/work"
	"github.com/tenantseal/tenantseal/metering/fairness"
	"github.com/tenantseal/tenantseal/metering/fairness/fairhttp"
	"github.com/tenantseal/tenantseal/storage/memory"
	"github.com/tenantseal/tenantseal/tenant"
)

// flood is acme's clients, each sending one request after another to a server with two processors.
type flood struct {
	clients int
	// A request takes 100 ms. It waits for another service if idle, and else holds a connection.
	idle, alone bool
	// early says that it does so to prove itself, and takes no time after that.
	early  bool
	url    string
	limits fairness.Limits
	facts  []httpapi.Option
	// colleague is a path on which another of acme's users must never wait either.
	colleague string
}

// served returns acme's requests a second. A neighbour, who sends one each second, must never wait.
func (f flood) served(t *testing.T) (perSecond int64) {
	const takes, seconds = 100 * time.Millisecond, 20
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(2))
	synctest.Test(t, func(t *testing.T) {
		limiter, err := fairness.New(memory.NewMetering(nil), fairness.Options{Defaults: f.limits})
		assert.NilError(t, err)
		mux := httpapi.NewMux(httpapi.Options{Wrap: func(next http.Handler) http.Handler {
			return fairhttp.Strangers(fairhttp.StrangerOptions{Credential: func(r *http.Request) string { return r.FormValue("tenant") }}, next)
		}})
		serve := func(r *http.Request) error {
			if time.Sleep(takes); !f.idle {
				work.RequestOf(r.Context()).HeldConnection(takes)
			}
			return nil
		}
		httpapi.HandleRaw(mux, "GET /public", httpapi.Public, func(_ http.ResponseWriter, r *http.Request, _ httpapi.None) error { return serve(r) })
		httpapi.HandleRaw(mux, "GET /unchecked", func(*http.Request) (string, error) { return "", nil }, func(_ http.ResponseWriter, r *http.Request, _ string) error {
			work.Prove(r.Context(), work.Unproven)
			return serve(r)
		})
		httpapi.HandleRaw(mux, "GET /own", func(*http.Request) (string, error) { return "", nil },
			func(_ http.ResponseWriter, r *http.Request, _ string) error { return serve(r) })
		for pattern, facts := range map[string][]httpapi.Option{"GET /it": f.facts, "GET /other": nil} {
			httpapi.HandleRaw(mux.With(httpapi.By(httpapi.APIKey)), pattern, func(r *http.Request) (string, error) {
				if f.early {
					_ = serve(r)
				}
				return "", fairhttp.ChargeHolder(r.Context(), tenant.ID(r.FormValue("tenant")), r.FormValue("holder"))
			}, func(_ http.ResponseWriter, r *http.Request, _ string) error {
				if f.early {
					return nil
				}
				return serve(r)
			}, facts...)
		}
		handler := fairhttp.Handler(limiter, fairhttp.Options{RouteOf: mux.RouteOf}, mux)
		get := func(url string) {
			w := httptest.NewRecorder()
			handler.ServeHTTP(w, httptest.NewRequest(http.MethodGet, url, nil))
			assert.Check(t, w.Code == http.StatusOK, w.Body)
		}
		url := cmp.Or(f.url, "/it?tenant=acme&holder=key")
		var count atomic.Int64
		var clients sync.WaitGroup
		end := time.Now().Add(seconds * time.Second)
		for range cmp.Or(f.clients, 32) {
			clients.Go(func() {
				for get(url); time.Now().Before(end); get(url) {
					count.Add(1)
				}
			})
		}
		for ; !f.alone && time.Now().Before(end); time.Sleep(time.Second) {
			began := time.Now()
			get("/it?tenant=globex")
			assert.Check(t, time.Since(began) == takes)
			if f.colleague != "" {
				get(f.colleague + "?tenant=acme&holder=admin")
				assert.Check(t, time.Since(began) == 2*takes)
			}
		}
		clients.Wait()
		perSecond = count.Load() / seconds
	})
	return perSecond
}

func TestAFloodBesideANeighbourIsHeldToItsShare(t *testing.T) {
	revoking := httpapi.TakesAccessAway()
	for name, c := range map[string]struct {
		flood
		least, most int64
	}{
		"a flood":                             {flood{}, 7, 14},
		"four times the usual rate":           {flood{limits: fairness.Limits{RequestsPerSecond: 4000}}, 25, 46},
		"a tenant that is alone":              {flood{alone: true}, 315, 320},
		"an address":                          {flood{url: "/public"}, 7, 14},
		"a credential of the product's own":   {flood{url: "/own"}, 50, 320},
		"a credential that is never checked":  {flood{url: "/unchecked?tenant=false"}, 7, 14},
		"two at once":                         {flood{clients: 2}, 19, 20},
		"waiting for another service":         {flood{idle: true}, 50, 320},
		"taking access away":                  {flood{facts: []httpapi.Option{revoking}, colleague: "/it"}, 7, 14},
		"the page that has such a form":       {flood{facts: []httpapi.Option{revoking, httpapi.Page(), httpapi.Occasional()}, colleague: "/it"}, 1, 2},
		"a product's own page":                {flood{facts: []httpapi.Option{httpapi.Page()}}, 7, 14},
		"an occasional route":                 {flood{facts: []httpapi.Option{httpapi.Occasional()}, colleague: "/other"}, 1, 2},
		"work before the tenant is known":     {flood{early: true}, 7, 16},
		"two at once, which work before that": {flood{early: true, clients: 2}, 19, 20},
	} {
		got := c.served(t)
		assert.Check(t, c.least <= got && got <= c.most, "%s: %d a second", name, got)
	}
}

func TestAnAddressIsPacedThoughItsRequestsNeverWait(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(2))
	for _, path := range []string{"/public", "/probe", "/unknown"} {
		synctest.Test(t, func(t *testing.T) {
			mux := httpapi.NewMux(httpapi.Options{Wrap: func(next http.Handler) http.Handler {
				return fairhttp.Strangers(fairhttp.StrangerOptions{Exempt: func(r httpapi.Route) bool { return r.Pattern == "GET /probe" }}, next)
			}})
			for _, pattern := range []string{"GET /public", "GET /probe"} {
				httpapi.HandleRaw(mux, pattern, httpapi.Public, func(http.ResponseWriter, *http.Request, httpapi.None) error { return nil })
			}
			send := func(from string, requests int) time.Duration {
				began := time.Now()
				for range requests {
					r := httptest.NewRequest(http.MethodGet, path, nil)
					r.RemoteAddr = from + ":1"
					mux.ServeHTTP(httptest.NewRecorder(), r)
				}
				return time.Since(began)
			}
			assert.Equal(t, send("192.0.2.1", 100), time.Duration(0), "%s, alone", path)
			assert.Equal(t, send("192.0.2.2", 2), time.Duration(0), "%s, a few", path)
			assert.Assert(t, send("192.0.2.1", 1000) > 250*time.Millisecond, path)
		})
	}
}

// strangersAt returns a function that sends a request from an address, and says how long that took. Only /slow does any work.
func strangersAt() func(from, path string) time.Duration {
	mux := httpapi.NewMux(httpapi.Options{Wrap: func(next http.Handler) http.Handler {
		return fairhttp.Strangers(fairhttp.StrangerOptions{Exempt: func(r httpapi.Route) bool { return r.Pattern == "GET /probe" }}, next)
	}})
	httpapi.HandleRaw(mux, "GET /probe", httpapi.Public, func(http.ResponseWriter, *http.Request, httpapi.None) error { return nil })
	httpapi.HandleRaw(mux, "GET /slow", httpapi.Public, func(_ http.ResponseWriter, r *http.Request, _ httpapi.None) error {
		time.Sleep(time.Second)
		work.RequestOf(r.Context()).HeldConnection(time.Second)
		return nil
	})
	return func(from, path string) time.Duration {
		began, r := time.Now(), httptest.NewRequest(http.MethodGet, path, nil)
		r.RemoteAddr = from + ":1"
		mux.ServeHTTP(httptest.NewRecorder(), r)
		return time.Since(began)
	}
}

func TestAPastBurstIsForgotten(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(2))
	synctest.Test(t, func(t *testing.T) {
		send := strangersAt()
		for range 20_000 {
			send("192.0.2.1", "/unknown")
		}
		time.Sleep(3 * time.Second)
		for range 5 {
			send("192.0.2.2", "/unknown")
			assert.Equal(t, send("192.0.2.1", "/slow"), time.Second)
		}
	})
}

func TestAProbeDoesNotWaitBehindTheClientsThatShareItsAddress(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(2))
	synctest.Test(t, func(t *testing.T) {
		send := strangersAt()
		var clients sync.WaitGroup
		defer clients.Wait()
		for range 10 {
			send("192.0.2.2", "/unknown")
			for range 30 {
				clients.Go(func() { send("10.0.0.1", "/slow") })
			}
			time.Sleep(time.Second)
			assert.Equal(t, send("10.0.0.1", "/probe"), time.Duration(0))
		}
	})
}
