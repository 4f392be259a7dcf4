package console_test

import (
	"context"
	"encoding/json"
	"log/slog"
	"net/http"
	"net/http/cookiejar"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/pquerna/otp/totp"
	"gotest.tools/v3/assert"

	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/branding"
	"github.com/tenantseal/tenantseal/breakglass"
	"github.com/tenantseal/tenantseal/httpapi"
	"github.com/tenantseal/tenantseal/internal/testkit/pgtest"
	"github.com/tenantseal/tenantseal/internal/testkit/walltest"
	"github.com/tenantseal/tenantseal/internal/web/ui/uitest"
	"github.com/tenantseal/tenantseal/metering"
	"github.com/tenantseal/tenantseal/metering/fairness"
	"github.com/tenantseal/tenantseal/page"
	"github.com/tenantseal/tenantseal/provider"
	"github.com/tenantseal/tenantseal/provider/console"
	"github.com/tenantseal/tenantseal/provider/providerhttp"
	"github.com/tenantseal/tenantseal/storage/postgres"
	"github.com/tenantseal/tenantseal/storage/postgres/auditpg"
	"github.com/tenantseal/tenantseal/storage/postgres/brandpg"
	"github.com/tenantseal/tenantseal/storage/postgres/fleetpg"
	"github.com/tenantseal/tenantseal/storage/postgres/grantpg"
	"github.com/tenantseal/tenantseal/storage/postgres/meterpg"
	"github.com/tenantseal/tenantseal/storage/postgres/portabilitypg"
	"github.com/tenantseal/tenantseal/storage/postgres/providerpg"
	"github.com/tenantseal/tenantseal/storage/postgres/tenantpg"
	"github.com/tenantseal/tenantseal/tenant"
	"github.com/tenantseal/tenantseal/tenant/portability"
	"github.com/tenantseal/tenantseal/tenantcrypto"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

const (
	bootstrapToken = "first"
	password       = " correct horse battery "
	markup         = uitest.Markup
)

var someOperator = audit.Actor{Kind: audit.Operator, ID: "op"}

// world is the console behind the wall, with every feature on.
type world struct {
	plane   *provider.Plane
	t       *testing.T
	wall    walltest.Wall
	URL     string
	options console.Options
	usage   *metering.Service // on the tenant login
	replays flakyReplays
	queries atomic.Int64 // of the provider login
}

// flakyReplays is a store of first answers that can be down.
type flakyReplays struct {
	httpapi.MemoryReplays
	down atomic.Bool
}

func (f *flakyReplays) Claim(ctx context.Context, id, holder httpapi.ReplayID, life time.Duration) (bool, error) {
	if f.down.Load() {
		return false, postgres.ErrUnavailable
	}
	return f.MemoryReplays.Claim(ctx, id, holder, life)
}

func (w *world) TraceQueryStart(ctx context.Context, _ *pgx.Conn, _ pgx.TraceQueryStartData) context.Context {
	w.queries.Add(1)
	return ctx
}
func (w *world) TraceBatchStart(ctx context.Context, _ *pgx.Conn, _ pgx.TraceBatchStartData) context.Context {
	w.queries.Add(1)
	return ctx
}
func (*world) TraceQueryEnd(context.Context, *pgx.Conn, pgx.TraceQueryEndData)     {}
func (*world) TraceBatchQuery(context.Context, *pgx.Conn, pgx.TraceBatchQueryData) {}
func (*world) TraceBatchEnd(context.Context, *pgx.Conn, pgx.TraceBatchEndData)     {}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func surfaces() []breakglass.Surface {
	read := func(_ context.Context, q breakglass.Query) (page.List[json.RawMessage], error) {
		if q.Params["number"] != "" {
			return page.List[json.RawMessage]{}, nil
		}
		return page.List[json.RawMessage]{Items: []json.RawMessage{
			[]byte(`{"total":9007199254740993,"note":` + string(audit.JSON(markup)) + `,"paid":null}`), []byte(`[1]`),
		}}, nil
	}
	return []breakglass.Surface{
		{Name: "invoices", Description: markup, Params: []breakglass.Param{{Name: "number", Type: breakglass.Int}}, Read: read},
		{Name: "salaries", Read: read},
	}
}

func newWorld(t *testing.T, adjust func(*provider.Options, *console.Options)) *world {
	t.Parallel()
	w := &world{t: t, wall: walltest.New(t,
		providerpg.Module(), fleetpg.Module(), grantpg.Module(), brandpg.Module(), meterpg.Module(), portabilitypg.Module())}
	assert.NilError(t, grantpg.InstallSurfaces(t.Context(), w.wall.Owner, surfaces()...))
	config := must(pgxpool.ParseConfig(w.wall.ProviderURL))
	config.ConnConfig.Tracer = w
	pool := must(pgxpool.NewWithConfig(context.Background(), config))
	t.Cleanup(pool.Close)
	db := must(postgres.New(pool, postgres.Options{}))

	registry, meters := tenantpg.New(db), meterpg.New(db, meterpg.Options{Audit: auditpg.In})
	catalog := must(metering.NewCatalog(metering.Gauge("seats").In("seats"), metering.Counter("emails").In("messages")))
	w.usage = metering.New(meterpg.New(w.wall.Tenant, meterpg.Options{Audit: auditpg.In}), catalog, metering.Options{Tenants: tenantpg.New(w.wall.Tenant)})
	reader := must(breakglass.NewReader(grantpg.New(w.wall.Tenant), breakglass.ReaderOptions{Surfaces: surfaces()}))
	w.options = console.Options{
		Gate:  must(breakglass.NewGate(grantpg.New(db), breakglass.GateOptions{Fetch: reader.Fetch})),
		Fleet: true, Tokens: true, Audit: auditpg.New(db),
		Usage:      metering.New(meters, catalog, metering.Options{Tenants: registry}),
		Limiter:    must(fairness.New(meters, fairness.Options{})),
		Brands:     branding.New(brandpg.New(w.wall.Tenant, brandpg.Options{Provider: db, Audit: auditpg.In}), branding.Options{}),
		Desk:       portability.NewDesk(portabilitypg.New(db), registry, portability.DeskOptions{}),
		Placements: func(context.Context) ([]tenant.Model, []string) { return []tenant.Model{tenant.Siloed}, []string{"eu"} },
	}
	server := httptest.NewUnstartedServer(nil)
	w.URL = "http://" + server.Listener.Addr().String()
	options := provider.Options{BootstrapToken: bootstrapToken, PublicURL: must(url.Parse(w.URL)), InsecurePasswordIterations: 1}
	if adjust != nil {
		adjust(&options, &w.options)
	}
	stores := provider.Stores{Operators: providerpg.New(db), Tenants: registry, Audit: auditpg.New(db), Fleet: fleetpg.New(db), Tokens: providerpg.NewTokens(db)}
	w.plane = must(provider.New(stores, must(tenantcrypto.NewEnvelope(tenantcrypto.GenerateKey(), tenantcrypto.EnvelopeOptions{})), options))
	mux := httpapi.NewMux(httpapi.Options{PublicURL: must(url.Parse(w.URL)), Replays: &w.replays, Logger: slog.New(slog.NewTextHandler(t.Output(), nil))})
	providerhttp.Mount(mux, w.plane)
	console.Mount(mux, w.plane, w.options)
	server.Config.Handler = mux
	server.Start()
	t.Cleanup(server.Close)
	return w
}

// visit opens a page in a browser of its own.
func (w *world) visit(path string) *uitest.Page {
	w.t.Helper()
	return uitest.Open(w.t, &http.Client{Jar: must(cookiejar.New(nil))}, w.URL+strings.TrimPrefix(path, w.URL))
}

func code(secret string) string { return must(totp.GenerateCode(secret, time.Now())) }

// enrol goes from an enrolment link to the overview.
func (w *world) enrol(link *uitest.Page, email string) *uitest.Page {
	w.t.Helper()
	p := link.Press("Start")
	p = p.Press("Finish", "password", password, "again", password, "totp", code(p.Copyable("Authenticator secret")))
	recovery := strings.Fields(p.Says("You are enrolled").Copyable("Recovery codes"))
	return p.Follow("Go to sign-in").Press("Sign in", "email", email, "password", password, "totp", recovery[0]).Says("Overview")
}

func (w *world) admin() *uitest.Page {
	w.t.Helper()
	return w.enrol(w.visit("/provider").Press("Continue", "token", bootstrapToken, "email", "root@example.com"), "root@example.com")
}

func (w *world) colleague(admin *uitest.Page, email string) *uitest.Page {
	w.t.Helper()
	return w.enrol(w.visit(admin.Go("/provider/operators").Press("Make enrolment link", "email", email).Copyable("Enrolment link")), email)
}

func provision(p *uitest.Page, slug string) *uitest.Page {
	return p.Go("/provider/tenants").Press("Provision", "name", markup+slug, "slug", slug).Says("The tenant is ready")
}

func (w *world) idOf(slug string) tenant.ID {
	return must(tenantpg.New(w.wall.Provider).Find(w.t.Context(), slug)).ID
}

func ask(p *uitest.Page, slug string) *uitest.Page {
	return p.Go("/provider/breakglass/new?tenant="+slug).Press("Send the request", "reason", markup, "surfaces", "invoices", "ticket", markup)
}

func (w *world) approve(grant *uitest.Page, slug string) {
	id := strings.TrimPrefix(grant.URL.Path, "/provider/breakglass/")
	must(grantpg.New(w.wall.Tenant).Decide(w.t.Context(), w.idOf(slug), audit.Actor{Kind: audit.User, ID: "ada"}, id, breakglass.Approve))
}

func (w *world) asOwner(sql string) { must(w.wall.Owner.Unscoped().Exec(w.t.Context(), sql)) }

func marks(t *testing.T, p *uitest.Page, name, value string) {
	t.Helper()
	marked, kept := p.Marked()
	assert.Equal(t, marked+"="+kept, name+"="+value, p.Text())
}

func form(action string, fields ...string) url.Values {
	values := url.Values{"do": {action}}
	for i := 0; i < len(fields); i += 2 {
		values.Add(fields[i], fields[i+1])
	}
	return values
}
