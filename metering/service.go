package metering

import (
	"context"
	"log/slog"
	"strings"
	"sync"
	"time"

	"github.com/tenantseal/tenantseal/abac"
	"github.com/tenantseal/tenantseal/internal/shared/field"
	"github.com/tenantseal/tenantseal/internal/shared/together"
	"github.com/tenantseal/tenantseal/metering/meterstore"
	"github.com/tenantseal/tenantseal/tenant"
)

// Options adjust a [Service]. The zero value works.
type Options struct {
	// Tenants resolves slugs, refuses unknown tenants, and says who gets rows of zeros.
	// Without it, any valid id is a tenant, and reports list those that have had usage.
	Tenants tenant.Registry
	// Authorizer decides who may call OwnUsage and OwnStandings. By default roles alone decide.
	Authorizer abac.Authorizer
	// EnforceQuotas, if set, is asked on each admission, such as of a licence. While it says no, quotas refuse nothing.
	EnforceQuotas func() bool
	// Plans keeps plans. The default is the store, if it is a [PlanStore]: one that wraps another is not.
	Plans PlanStore
	// Allowances keeps the running totals behind [Service.Spend]. Its default is found as that of Plans is.
	Allowances AllowanceStore
	// OtherMeters, if set, returns the meters of the process that records usage, which this one's catalog may lack.
	// Time is closed with those too, and is not closed while they cannot be had.
	OtherMeters func(context.Context) ([]Definition, error)
	// Logger hears of quota look-ups that failed. The default is slog.Default().
	Logger *slog.Logger
	// Now is the clock. The default is time.Now.
	Now func() time.Time
}

// Service holds the rules of metering. [Service.OwnUsage] and [Service.OwnStandings]
// check their caller's permission. The other methods trust theirs.
type Service struct {
	store    Store
	plans    PlanStore
	catalog  *Catalog
	registry tenant.Registry
	access   abac.Authorizer
	log      *slog.Logger
	now      func() time.Time
	enforce  func() bool
	others   func(context.Context) ([]Definition, error)
	// ids maps ids and slugs, in lower case, to ids. A slug is never changed or reused.
	ids      sync.Map
	admitted admitted

	allowances AllowanceStore
	spendings  together.Queue[struct{}, draw, *Verdict]
}

// New returns a Service for the catalog's meters.
func New(store Store, catalog *Catalog, o Options) *Service {
	s := &Service{store: store, catalog: catalog, registry: o.Tenants, access: o.Authorizer, log: o.Logger, now: o.Now, enforce: o.EnforceQuotas, others: o.OtherMeters}
	s.usePlans(o)
	if s.access == nil {
		s.access = abac.New(nil, abac.Options{})
	}
	if s.log == nil {
		s.log = slog.Default()
	}
	if s.now == nil {
		s.now = time.Now
	}
	return s
}

// Meters returns the declared meters in the order of their names.
func (s *Service) Meters() []Definition { return s.catalog.Meters() }

// Amount is some use of a counter.
type Amount struct {
	Counter Counter
	N       int64
	// Millionths is the fraction that follows N, for a counter with decimal places.
	Millionths int64
}

// Add counts usage in the ledger's transaction. It never makes one writer wait for another.
func (s *Service) Add(ctx context.Context, in Ledger, id tenant.ID, amounts ...Amount) error {
	if err := id.Validate(); err != nil {
		return err
	}
	now := s.now()
	buckets := make([]meterstore.Bucket, len(amounts))
	for i, a := range amounts {
		if err := s.catalog.require(string(a.Counter), KindCounter); err != nil {
			return err
		}
		meter := s.catalog.byName[string(a.Counter)]
		series, n, ok := meter.stored(Quantity{a.N, a.Millionths})
		if !ok {
			return meter.BadValue(meter.Name)
		}
		buckets[i] = counted(id, series, now, n)
	}
	_, err := in.Write(ctx, meterstore.Batch{Buckets: buckets})
	return err
}

func (s *Service) findTenant(ctx context.Context, idOrSlug string) (tenant.Tenant, error) {
	if s.registry == nil {
		id := tenant.ID(idOrSlug)
		return tenant.Tenant{ID: id}, id.Validate()
	}
	idOrSlug = field.Trim(idOrSlug)
	if externalID, marked := strings.CutPrefix(idOrSlug, tenant.ExternalPrefix); marked {
		if r, ok := s.registry.(tenant.ExternalRegistry); ok {
			return r.FindExternal(ctx, externalID)
		}
	}
	if tenant.ID(idOrSlug).Validate() != nil {
		return tenant.Tenant{}, tenant.ErrNotFound
	}
	return s.registry.Find(ctx, idOrSlug)
}

func (s *Service) findID(ctx context.Context, idOrSlug string) (tenant.ID, error) {
	name := field.Trim(idOrSlug)
	if !strings.HasPrefix(name, tenant.ExternalPrefix) { // letter case counts in an external id
		name = field.Lower(name)
	}
	if id, ok := s.ids.Load(name); ok {
		return id.(tenant.ID), nil
	}
	t, err := s.findTenant(ctx, idOrSlug)
	if err == nil && s.registry != nil {
		s.ids.Store(name, t.ID)
	}
	return t.ID, err
}
