package fairhttp_test

import (
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"gotest.tools/v3/assert"

	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/httpapi"
	"github.com/tenantseal/tenantseal/metering/fairness"
	"github.com/tenantseal/tenantseal/metering/fairness/fairhttp"
	"github.com/tenantseal/tenantseal/storage/memory"
	"github.com/tenantseal/tenantseal/tenant"
)

func TestOnlyProvenRequestsSpendAnAllowanceAndAFloodSkipsAuthentication(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		limiter, err := fairness.New(memory.NewMetering(nil),
			fairness.Options{Defaults: fairness.Limits{RequestsPerSecond: 0.1, Burst: 3, ConcurrentQueries: 1}})
		assert.NilError(t, err)
		authenticated, observed, release := 0, map[bool]int{}, make(chan struct{})
		handler := fairhttp.Handler(limiter, fairhttp.Options{
			Claimed: func(*http.Request) tenant.ID { return "acme" },
			Observe: func(_ tenant.ID, admitted bool) { observed[admitted]++ },
		}, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if authenticated++; r.URL.Path == "/forged" {
				w.WriteHeader(http.StatusUnauthorized)
				return
			}
			for range 2 {
				if err := fairhttp.Charge(r.Context(), "acme"); err != nil {
					httpapi.WriteError(w, r, err)
					return
				}
			}
			if r.URL.Path == "/slow" {
				<-release
			}
		}))
		get := func(path string) *httptest.ResponseRecorder {
			answer := httptest.NewRecorder()
			handler.ServeHTTP(answer, httptest.NewRequest(http.MethodGet, path, nil))
			return answer
		}

		assert.Equal(t, get("/").Code, http.StatusOK)
		for range 10 {
			assert.Equal(t, get("/forged").Code, http.StatusUnauthorized)
		}
		go get("/slow")
		synctest.Wait()
		assert.Equal(t, get("/").Code, http.StatusTooManyRequests)
		close(release)
		synctest.Wait()
		assert.Equal(t, get("/").Code, http.StatusOK)

		refused := get("/")
		assert.Equal(t, refused.Code, http.StatusTooManyRequests)
		assert.Equal(t, refused.Header().Get("Retry-After"), "10")
		assert.Equal(t, authenticated, 13)
		assert.DeepEqual(t, observed, map[bool]int{true: 3, false: 2})
	})
}

func TestAFloodThatIgnoresRetryAfterGetsItsRefusalsOneAtATime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		limiter, err := fairness.New(memory.NewMetering(nil), fairness.Options{Defaults: fairness.Limits{RequestsPerSecond: 1}})
		assert.NilError(t, err)
		var moments sync.Map
		handler := fairhttp.Handler(limiter, fairhttp.Options{}, http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			if fairhttp.Charge(r.Context(), "acme") != nil {
				_, together := moments.Swap(time.Now().UnixNano(), true)
				assert.Check(t, !together, "two refusals left at once")
			}
		}))
		var answers atomic.Int64
		var flood sync.WaitGroup
		end := time.Now().Add(10 * time.Second)
		for range 50 {
			flood.Go(func() {
				for time.Now().Before(end) && answers.Add(1) < 5000 {
					handler.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/", nil))
				}
			})
		}
		flood.Wait()
		assert.Assert(t, answers.Load() < 1200, answers.Load())
	})
}

func TestOperatorsReadAndSetATenantsLimits(t *testing.T) {
	operator, tenants := audit.Actor{Kind: audit.Operator, ID: "op"}, memory.NewTenants(memory.NewAudit())
	_, err := tenants.Create(t.Context(), operator, "acme", "Acme")
	assert.NilError(t, err)
	limiter, err := fairness.New(memory.NewMetering(nil), fairness.Options{})
	assert.NilError(t, err)
	mux := httpapi.NewMux(httpapi.Options{})
	fairhttp.MountProvider(mux, limiter, tenants, func(*http.Request) (audit.Actor, error) { return operator, nil })

	const defaults = `{"requests_per_second":1000,"burst":2000,"concurrent_queries":128,"rejected":0}`
	for _, step := range []struct {
		method, tenant, body string
		status               int
		part                 string
	}{
		{"GET", "acme", "", 200, defaults},
		{"PUT", "acme", defaults, 200, defaults},
		{"PUT", "acme", `{"requests_per_second":5,"burst":7}`, 200, `{"requests_per_second":5,"burst":7,"concurrent_queries":128`},
		{"PUT", "acme", `{"burst":-1}`, 422, `"field":"burst"`},
		{"PUT", "acme", `{}`, 200, defaults},
		{"PUT", "nobody", `{}`, 404, "tenant_not_found"},
	} {
		answer := httptest.NewRecorder()
		mux.ServeHTTP(answer, httptest.NewRequest(step.method, "/provider/v1/tenants/"+step.tenant+"/fairness", strings.NewReader(step.body)))
		assert.Equal(t, answer.Code, step.status, step.body)
		assert.Assert(t, strings.Contains(answer.Body.String(), step.part), answer.Body)
	}
}

func Example() {
	limiter, err := fairness.New(memory.NewMetering(nil), fairness.Options{Defaults: fairness.Limits{RequestsPerSecond: 0.001, Burst: 2}})
	if err != nil {
		log.Fatal(err)
	}
	handler := fairhttp.Handler(limiter, fairhttp.Options{}, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// Charge the tenant that your sign-in has proved.
		if err := fairhttp.Charge(r.Context(), "acme"); err != nil {
			httpapi.WriteError(w, r, err)
		}
	}))
	for range 3 {
		answer := httptest.NewRecorder()
		handler.ServeHTTP(answer, httptest.NewRequest(http.MethodGet, "/", nil))
		fmt.Println(answer.Code)
	}
	// Output:
	// 200
	// 200
	// 429
}

func TestOnlyATenantsRoutesAreLimitedAndNeverWhatTakesAccessAway(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		limiter, err := fairness.New(memory.NewMetering(nil), fairness.Options{Defaults: fairness.Limits{RequestsPerSecond: 0.001, Burst: 1}})
		assert.NilError(t, err)
		done, err := limiter.Admit("acme")
		assert.NilError(t, err)
		done()

		mux := httpapi.NewMux(httpapi.Options{})
		handler := fairhttp.Handler(limiter, fairhttp.Options{RouteOf: mux.RouteOf}, mux)
		acme := func(r *http.Request) (string, error) { return "acme", fairhttp.Charge(r.Context(), "acme") }
		for path, c := range map[string]struct {
			fact httpapi.Option
			want int
		}{
			"/tenants": {httpapi.By(httpapi.APIKey), 429}, "/unstated": {httpapi.Named("unstated", "Say no more"), 429},
			"/backends": {httpapi.By(httpapi.ServiceToken), 200}, "/revoke": {httpapi.TakesAccessAway(), 200},
		} {
			httpapi.HandleRaw(mux, "GET "+path, acme, func(http.ResponseWriter, *http.Request, string) error { return nil }, c.fact)
			w := httptest.NewRecorder()
			handler.ServeHTTP(w, httptest.NewRequest(http.MethodGet, path, nil))
			assert.Check(t, w.Code == c.want, "%s: %d", path, w.Code)
		}
	})
}
