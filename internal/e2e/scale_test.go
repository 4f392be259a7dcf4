package e2e

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"gotest.tools/v3/assert"
	"gotest.tools/v3/poll"
)

const (
	scaleRounds      = 7
	scaleClients     = 4
	busyTenants      = 1_000
	rowsPerRead      = 20
	resultsPerIngest = 10
)

// BenchmarkScale sets 10,000 tenants against 1,000, and a read at 10,000 against a handler that checks nothing.
// Each request is for a tenant picked at random.
func BenchmarkScale(b *testing.B) {
	sizes := []*population{newPopulation(b, 1_000), newPopulation(b, 10_000)}
	large := sizes[1]
	for _, p := range sizes {
		p.settle(b)
	}

	bare := large.bareHandler(b)
	for _, rows := range []int{1, rowsPerRead, resultsPerTenant} {
		takeTurns(b, large.busyReads(rows).named("throughput/rows=%d/ours", rows), bareReads(bare, rows, large.busyTenant).named("throughput/rows=%d/bare", rows))
	}
	takeTurns(b, large.reads(1).named("throughput/first/ours"), bareReads(bare, 1, large.anyTenant).named("throughput/first/bare"))
	for _, kind := range []struct {
		name string
		load func(*population) load
	}{
		{"read", func(p *population) load { return p.reads(rowsPerRead) }},
		{"list", (*population).tenantLists},
		{"ingest", (*population).ingests},
	} {
		var loads []load
		for _, p := range sizes {
			loads = append(loads, kind.load(p).named("%s/tenants=%d", kind.name, len(p.tenants)))
		}
		takeTurns(b, loads...)
	}
	for _, p := range sizes {
		b.Run(fmt.Sprint("size/tenants=", len(p.tenants)), func(b *testing.B) {
			b.ReportMetric(p.memory(b, "VmHWM"), "peak-B")
			b.ReportMetric(p.memory(b, "RssFile"), "mapped-B")
			b.ReportMetric(p.number(b, `SELECT sum(pg_total_relation_size(oid)) FROM pg_class WHERE relkind = 'r' AND relname LIKE 'directory\_%'`)/
				float64(usersPerTenant*len(p.tenants)), "B/user")
		})
	}
}

// BenchmarkDemoMemory is the server's resident memory with the demo running, PostgreSQL aside.
func BenchmarkDemoMemory(b *testing.B) {
	s := serve(b, []string{"XDG_DATA_HOME=" + b.TempDir()}, "--demo")
	time.Sleep(5 * time.Second)
	b.ReportMetric(s.memory(b, "VmRSS"), "resident-B")
}

// settle waits for the work that a server does at start-up: signing each stream.
func (p *population) settle(b *testing.B) {
	poll.WaitOn(b, func(poll.LogT) poll.Result {
		if p.number(b, `SELECT count(*) FROM audit_checkpoints`) < float64(len(p.tenants)) {
			return poll.Continue("the server is still busy")
		}
		return poll.Success()
	}, poll.WithTimeout(10*time.Minute), poll.WithDelay(time.Second))
}

// memory returns a line of the process's status, in bytes.
func (s *server) memory(b *testing.B, line string) float64 {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.cmd.Process.Pid))
	if err != nil {
		b.Skip("memory is read from Linux's /proc")
	}
	kB, err := strconv.ParseFloat(string(regexp.MustCompile(line + `:\s*(\d+) kB`).FindSubmatch(status)[1]), 64)
	assert.NilError(b, err)
	return kB * 1024
}

// bareHandler starts the peer as the superuser, to whom no policy applies, and returns its URL.
func (p *population) bareHandler(b *testing.B) string {
	cmd := exec.CommandContext(b.Context(), program(b, "internal/e2e/testdata/barehandler"))
	cmd.Env = []string{"DATABASE_URL=" + p.superuserURL + "&pool_max_conns=16"}
	out, err := cmd.StdoutPipe()
	assert.NilError(b, err)
	assert.NilError(b, cmd.Start())
	b.Cleanup(func() { _ = cmd.Wait() }) // the context has killed it
	line, err := bufio.NewReader(out).ReadString('\n')
	assert.NilError(b, err)
	return strings.TrimSpace(line)
}

func (p *population) anyTenant() *seededTenant { return &p.tenants[rand.N(len(p.tenants))] }

func (p *population) reads(rows int) load {
	return load{URL: p.URL, want: `"latency_ms"`, next: func() string {
		return rawRequest("GET", fmt.Sprint("/v1/results?limit=", rows), p.anyTenant().sessions[rand.N(sessionsPerTenant)], "")
	}}
}

func (p *population) busyTenant() *seededTenant { return &p.tenants[rand.N(busyTenants)] }

// busyReads come from sessions that make many requests a minute, where those of reads seldom come twice.
func (p *population) busyReads(rows int) load {
	return load{URL: p.URL, want: `"latency_ms"`, next: func() string {
		return rawRequest("GET", fmt.Sprint("/v1/results?limit=", rows), p.busyTenant().sessions[0], "")
	}}
}

func bareReads(url string, rows int, pick func() *seededTenant) load {
	return load{URL: url, want: `"latency_ms"`, next: func() string {
		return rawRequest("GET", fmt.Sprint("/v1/results?limit=", rows), pick().id, "")
	}}
}

func (p *population) ingests() load {
	return load{URL: p.URL, want: fmt.Sprint(`"accepted":`, resultsPerIngest), next: func() string {
		t := p.anyTenant()
		results := strings.Repeat(`,{"test_id":"`+t.test+`","ok":true,"latency_ms":12.5,"detail":"HTTP 200"}`, resultsPerIngest)
		return rawRequest("POST", "/v1/results", t.agentToken, `{"results":[`+results[1:]+`]}`)
	}}
}

// tenantLists asks for any one of the operator's pages of 100 tenants.
func (p *population) tenantLists() load {
	var pages []string
	for path := "/provider/v1/tenants"; ; {
		pages = append(pages, rawRequest("GET", path, p.operator.Token, ""))
		next := p.operator.Get(path).Want(200).Text("next")
		if next == "" {
			return load{URL: p.URL, want: `"slug"`, next: func() string { return pages[rand.N(len(pages))] }}
		}
		path = "/provider/v1/tenants?cursor=" + url.QueryEscape(next)
	}
}

// load is requests to one server, every answer to which must hold want.
type load struct {
	name, URL, want string
	next            func() string
}

func (l load) named(format string, args ...any) load {
	l.name = fmt.Sprintf(format, args...)
	return l
}

func rawRequest(method, path, token, body string) string {
	return fmt.Sprintf("%s %s HTTP/1.1\r\nHost: 127.0.0.1\r\nAuthorization: Bearer %s\r\nContent-Length: %d\r\n\r\n%s", method, path, token, len(body), body)
}

func takeTurns(b *testing.B, loads ...load) {
	for range scaleRounds {
		for _, l := range loads {
			b.Run(l.name, l.run)
		}
	}
}

// run writes to sockets itself. An http.Client would use as much of the shared cores as the bare handler does, and flatter us.
func (l load) run(b *testing.B) {
	times := make([]time.Duration, b.N)
	var sent atomic.Int64
	var clients sync.WaitGroup
	for range scaleClients {
		conn, err := net.Dial("tcp", strings.TrimPrefix(l.URL, "http://"))
		assert.NilError(b, err)
		clients.Go(func() {
			defer conn.Close()
			answers, body := bufio.NewReaderSize(conn, 64<<10), new(bytes.Buffer)
			for n := sent.Add(1); n <= int64(b.N); n = sent.Add(1) {
				request, start := l.next(), time.Now()
				if err := roundTrip(conn, answers, request, body); err != nil || !bytes.Contains(body.Bytes(), []byte(l.want)) {
					b.Errorf("%v: %s", err, body)
					return
				}
				times[n-1] = time.Since(start)
			}
		})
	}
	clients.Wait()
	slices.Sort(times)
	b.ReportMetric(float64(times[len(times)*99/100]), "p99-ns")
}

func roundTrip(conn net.Conn, answers *bufio.Reader, request string, body *bytes.Buffer) error {
	body.Reset()
	if _, err := io.WriteString(conn, request); err != nil {
		return err
	}
	answer, err := http.ReadResponse(answers, nil)
	if err != nil {
		return err
	}
	defer answer.Body.Close()
	_, err = body.ReadFrom(answer.Body)
	return err
}
