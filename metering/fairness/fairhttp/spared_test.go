package fairhttp_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"gotest.tools/v3/assert"

	"github.com/tenantseal/tenantseal/httpapi"
	"github.com/tenantseal/tenantseal/metering/fairness"
	"github.com/tenantseal/tenantseal/metering/fairness/fairhttp"
	"github.com/tenantseal/tenantseal/page"
	"github.com/tenantseal/tenantseal/storage/memory"
	"github.com/tenantseal/tenantseal/tenant"
)

// limited serves one route, to the tenant and holder that a request's query names.
func limited(t *testing.T, limits fairness.Limits, serve func(http.ResponseWriter), facts ...httpapi.Option) func(tenant, holder string) int {
	limiter, err := fairness.New(memory.NewMetering(nil), fairness.Options{Defaults: limits})
	assert.NilError(t, err)
	mux := httpapi.NewMux(httpapi.Options{})
	httpapi.HandleRaw(mux, "GET /it", func(r *http.Request) (string, error) {
		return "", fairhttp.ChargeHolder(r.Context(), tenant.ID(r.FormValue("tenant")), r.FormValue("holder"))
	}, func(w http.ResponseWriter, _ *http.Request, _ string) error { serve(w); return nil }, facts...)
	handler := fairhttp.Handler(limiter, fairhttp.Options{RouteOf: mux.RouteOf}, mux)
	return func(tenant, holder string) int {
		w := httptest.NewRecorder()
		handler.ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/it?tenant="+tenant+"&holder="+holder, nil))
		if w.Code == http.StatusTooManyRequests { // and never the wait of the tenant's own limit
			assert.Check(t, w.Header().Get("Retry-After") == "1", w.Header())
		}
		return w.Code
	}
}

func TestTakingAccessAwayHasAnAllowanceThatOneKeyCannotSpend(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		revoke := limited(t, fairness.Limits{RequestsPerSecond: 0.001, Burst: 5}, func(http.ResponseWriter) {}, httpapi.TakesAccessAway())
		served := func(holder func(int) string) (n int) {
			for n < 10_000 && revoke("acme", holder(n)) == http.StatusOK {
				n++
			}
			return n
		}
		assert.Equal(t, served(func(int) string { return "leaked" }), 1000+5)
		assert.Equal(t, revoke("acme", "admin"), http.StatusOK)
		many := served(func(i int) string { return fmt.Sprint("key", i) })
		assert.Assert(t, many > 2990 && many < 3010, many)
		assert.Equal(t, revoke("globex", "leaked"), http.StatusOK)
	})
}

func TestATenantHoldsEightPagesAtOnce(t *testing.T) {
	for name, c := range map[string]struct {
		fact    httpapi.Option
		written bool
		want    int64
	}{
		"lists being made":    {httpapi.Gives[page.List[string]](), false, 8},
		"lists being read":    {httpapi.Gives[page.List[string]](), true, 20},
		"pages being made":    {httpapi.Page(), false, 8},
		"downloads":           {httpapi.Gives[httpapi.None]("text/csv"), true, 8},
		"SCIM's answers":      {httpapi.By(httpapi.SCIMToken), true, 8},
		"one holder's ending": {httpapi.TakesAccessAway(), true, 8},
		"anything else":       {httpapi.Gives[string](), false, 20},
	} {
		synctest.Test(t, func(t *testing.T) {
			var begun atomic.Int64
			proceed := make(chan struct{})
			get := limited(t, fairness.Limits{}, func(w http.ResponseWriter) {
				if begun.Add(1); c.written {
					fmt.Fprint(w, "some")
				}
				<-proceed
			}, httpapi.By(httpapi.APIKey), c.fact)
			for range 20 {
				go func() { assert.Check(t, get("acme", "key") == http.StatusOK) }()
			}
			synctest.Wait()
			assert.Equal(t, begun.Load(), c.want, name)
			go get("globex", "key")
			synctest.Wait()
			assert.Equal(t, begun.Load(), c.want+1, name)
			close(proceed)
			time.Sleep(10 * time.Second) // beside a neighbour, the rest are paced
			assert.Equal(t, begun.Load(), int64(21), name)
		})
	}
}
