package e2e

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sys/unix"
	"gotest.tools/v3/assert"

	"github.com/tenantseal/tenantseal/internal/testkit/pgtest"
)

var floodedRoutes = flag.String("neighbours.routes", "", "a pattern for the routes that BenchmarkNeighbours floods, such as 'GET /scim'")

const (
	flooders = 32
	// Every route is flooded briefly, within screeningTime for all. The suspects are flooded again, and the worst of those measured.
	screeningTime = 130 * time.Second
	longestScreen = 500 * time.Millisecond
	suspects      = 30
	worstRoutes   = 5
	worstRounds   = 3
	// freshMark stands in a flood's request for a name that no other has.
	freshMark = "freshmark"
)

// tenfoldSQL gives the tenant $1 ten times what BenchmarkScale's have, and an event for each of its results.
var tenfoldSQL = []string{
	fmt.Sprintf(`INSERT INTO directory_users (tenant_id, id, user_name, email, email_unverified, display_name, active, provisioned, created_at, updated_at, name_key, email_key)
		SELECT $1::text, md5($1 || u)::uuid, email, email, false, 'User ' || u, true, true, now(), now(), email, email
		FROM generate_series(1, %d) u, concat('user', u, '@seed.example') email`, 10*usersPerTenant),
	`INSERT INTO directory_bindings (tenant_id, id, user_id, role, created_at)
		SELECT tenant_id, id, id, 'viewer', now() FROM directory_users WHERE tenant_id = $1 AND email LIKE '%@seed.example'`,
	fmt.Sprintf(`INSERT INTO results (tenant_id, test_id, agent_id, at, ok, latency_ms, detail)
		SELECT tenant_id, test_id, agent_id, at - r * interval '1 minute', true, 12.5, 'HTTP 200' FROM results, generate_series(1, %d) r WHERE tenant_id = $1`, 10*resultsPerTenant),
	fmt.Sprintf(`SELECT audit_chain($1, array_fill(ROW('system', '', '', 'sample.seed', '', '', '')::audit_event, ARRAY[%d]))`, 10*resultsPerTenant),
}

// neighbourhood is a server at its default limits, and a tenant that reads and revokes while another floods.
type neighbourhood struct {
	*stage
	b     *testing.B
	sql   *pgx.Conn
	quiet client
	// reader is the tenant that floods the routes which change nothing.
	reader *scene
	http   *http.Client
	serial atomic.Int64
}

func newNeighbourhood(b *testing.B) *neighbourhood {
	n := &neighbourhood{stage: newStage(b, cappedRuntime...), b: b}
	assert.NilError(b, unix.Prlimit(n.cmd.Process.Pid, unix.RLIMIT_DATA, &unix.Rlimit{Cur: memoryCap, Max: memoryCap}, nil))
	var err error
	n.sql, err = pgx.Connect(b.Context(), pgtest.SuperuserURL(b, n.db.OwnerURL))
	assert.NilError(b, err)
	b.Cleanup(func() { _ = n.sql.Close(context.Background()) })
	_, err = n.sql.Exec(b.Context(), `SET session_replication_role = replica; SET search_path = tenantseal`)
	assert.NilError(b, err)
	n.http = &http.Client{
		Transport:     &http.Transport{MaxIdleConnsPerHost: flooders},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	neighbour := n.seeded()
	n.op.Put("/provider/v1/tenants/"+neighbour.slug+"/fairness", object{"requests_per_second": 1e6}).Want(http.StatusOK)
	n.quiet, n.reader = n.As(neighbour.get(asAdmin)), n.seeded()
	_, err = n.sql.Exec(b.Context(), `ANALYZE`)
	assert.NilError(b, err)
	return n
}

func (n *neighbourhood) seeded() *scene {
	sc := n.newScene()
	sc.get("result")
	for _, sql := range tenfoldSQL {
		_, err := n.sql.Exec(n.b.Context(), sql, sc.get("tenant"))
		assert.NilError(n.b, err)
	}
	return sc
}

// floodable are the routes that a tenant, or anyone, can call.
func (n *neighbourhood) floodable() []route {
	chosen, err := regexp.Compile(*floodedRoutes)
	assert.NilError(n.b, err)
	operations, pages := n.routes(n.b)
	routes := slices.DeleteFunc(slices.Concat(operations, pages), func(r route) bool {
		return !chosen.MatchString(r.name) || slices.Contains([]string{asOperator, "$providerToken", "$serviceToken"}, r.valid().token)
	})
	assert.Assert(n.b, len(routes) > 0, "no route that a tenant can call matches %q", *floodedRoutes)
	return routes
}

// prepare gives a route that may change or end its tenant one of its own.
func (n *neighbourhood) prepare(r route) call {
	sc, c := n.reader, r.valid()
	if r.method != http.MethodGet {
		sc = n.seeded()
	}
	c.path, c.body = strings.ReplaceAll(c.path, "$fresh", freshMark), strings.ReplaceAll(c.body, "$fresh", freshMark)
	return c.in(sc)
}

// flood sends c from many clients that ignore Retry-After, all at one public address, until it is stopped.
func (n *neighbourhood) flood(c call) (stop func() (served int64)) {
	var stopped atomic.Bool
	var answered atomic.Int64
	var clients sync.WaitGroup
	ctx, hangUp := context.WithCancel(n.b.Context())
	address := fmt.Sprintf("2001:db8:%x::1", n.serial.Add(1)&0xffff)
	for range flooders {
		clients.Go(func() {
			for !stopped.Load() {
				fresh := strings.NewReplacer(freshMark, fmt.Sprint("f", n.serial.Add(1)))
				r, err := http.NewRequestWithContext(ctx, c.method, n.URL+fresh.Replace(c.path)+"?"+c.query, strings.NewReader(fresh.Replace(c.body)))
				if !assert.Check(n.b, err) {
					return
				}
				r.Header.Set("X-Forwarded-For", address)
				if c.token != "" {
					r.Header.Set("Authorization", "Bearer "+c.token)
				}
				if answer, err := n.http.Do(r); err == nil {
					_, _ = io.Copy(io.Discard, answer.Body)
					if answer.Body.Close(); answer.StatusCode < http.StatusBadRequest {
						answered.Add(1)
					}
				}
			}
		})
	}
	return func() int64 {
		stopped.Store(true)
		defer hangUp()
		defer time.AfterFunc(100*time.Millisecond, hangUp).Stop() // those that are paced would take seconds
		clients.Wait()
		return answered.Load()
	}
}

// felt is how long the neighbour's requests took.
type felt struct{ reads, revocations []time.Duration }

func (n *neighbourhood) probe(span time.Duration, into *felt) {
	timed := func(into *[]time.Duration, method, path string, status int) {
		start := time.Now()
		n.quiet.Do(method, path, nil).Want(status)
		*into = append(*into, time.Since(start))
	}
	for end := time.Now().Add(span); time.Now().Before(end); {
		key := n.quiet.Post("/v1/directory/api-keys", object{"name": fmt.Sprint("k", n.serial.Add(1))}).Want(http.StatusCreated).Text("id")
		for range 4 {
			timed(&into.reads, http.MethodGet, "/v1/results?limit=20", http.StatusOK)
		}
		timed(&into.revocations, http.MethodDelete, "/v1/directory/api-keys/"+key, http.StatusNoContent)
	}
}

func percentile(times []time.Duration, p int) float64 {
	return float64(slices.Sorted(slices.Values(times))[len(times)*p/100])
}

// BenchmarkNeighbours floods each route of the OpenAPI documents that a tenant or a stranger can call, with the sample
// that TestEveryRoute has for it. For the routes that hurt a neighbour most, it sets that tenant's p99 beside its p99 in quiet.
func BenchmarkNeighbours(b *testing.B) {
	n := newNeighbourhood(b)
	type screened struct {
		route
		harm float64
	}
	var all []screened
	routes, end := n.floodable(), time.Now().Add(screeningTime)
	for i, r := range routes {
		var during felt
		stop := n.flood(n.prepare(r))
		n.probe(min(max(time.Until(end)/time.Duration(len(routes)-i)/2, 50*time.Millisecond), longestScreen), &during)
		served := stop()
		all = append(all, screened{r, percentile(during.reads, 90)})
		fmt.Printf("%-70s p90 %-8s %d served\n", r.name, time.Duration(all[i].harm).Round(100*time.Microsecond), served)
		if time.Since(end) > 20*time.Second {
			break
		}
	}
	worstFirst := func(x, y screened) int { return cmp.Compare(y.harm, x.harm) }
	slices.SortFunc(all, worstFirst)
	again := all[:min(len(all), suspects)]
	for i, r := range again {
		var during felt
		stop := n.flood(n.prepare(r.route))
		n.probe(1500*time.Millisecond, &during)
		served := stop()
		again[i].harm = percentile(during.reads, 99)
		fmt.Printf("%-70s p99 %-8s %d served\n", r.name, time.Duration(again[i].harm).Round(100*time.Microsecond), served)
	}
	slices.SortFunc(again, worstFirst)

	for _, r := range all[:min(len(all), worstRoutes)] {
		var quiet, flooded felt
		for range worstRounds {
			c := n.prepare(r.route)
			n.probe(time.Second, &quiet)
			stop := n.flood(c)
			n.probe(2*time.Second, &flooded)
			stop()
		}
		b.Run("route="+r.name, func(b *testing.B) {
			b.ReportMetric(percentile(quiet.reads, 99), "quiet-read-ns")
			b.ReportMetric(percentile(flooded.reads, 99), "flooded-read-ns")
			b.ReportMetric(percentile(quiet.revocations, 99), "quiet-revocation-ns")
			b.ReportMetric(percentile(flooded.revocations, 99), "flooded-revocation-ns")
		})
	}
	b.Run("all", func(b *testing.B) {
		b.ReportMetric(n.memory(b, "VmHWM"), "peak-B")
		b.ReportMetric(float64(len(all)), "routes")
		b.ReportMetric(float64(len(routes)-len(all)), "unreached")
	})
}
