package silopg

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/fault"
	"github.com/tenantseal/tenantseal/storage/postgres"
	"github.com/tenantseal/tenantseal/storage/postgres/tenantpg"
	"github.com/tenantseal/tenantseal/tenant"
)

const (
	provisionTimeout = time.Minute
	undoTimeout      = 5 * time.Second
	// staleAfter is long enough for whatever a provisioning that timed out had begun to have ended.
	staleAfter = 5 * time.Minute
)

// Options configure Silos.
type Options struct {
	// Annex is optional. Without it there are no hybrid tenants.
	Annex Annex
	// Receivers must cover every errand that product transactions run, such as auditpg.Receivers.
	Receivers []postgres.Receiver
}

// Silos makes, counts and drops silos, and relays regions' outboxes. It is a provider.Silos.
type Silos struct {
	router   *Router
	registry *tenantpg.Registry
	options  Options
}

// New returns the Silos in router's databases. registry is on the provider login, and only Provision needs it.
func New(router *Router, registry *tenantpg.Registry, o Options) *Silos {
	return &Silos{router: router, registry: registry, options: o}
}

// Provision reserves an id, makes its stores, and only then registers the tenant. If it fails
// it undoes what it can, and [Silos.Sweep] undoes the rest, also after a crash.
func (s *Silos) Provision(ctx context.Context, by audit.Actor, slug, name string, i tenant.Isolation) (tenant.Tenant, error) {
	ctx, cancel := context.WithTimeout(ctx, provisionTimeout)
	defer cancel()
	id, err := s.Reserve(ctx, i)
	if err != nil {
		return tenant.Tenant{}, err
	}
	t, err := s.registry.CreateReserved(ctx, by, slug, name, id)
	if err != nil {
		s.Release(ctx, id)
	}
	return t, err
}

// Reserve is the part of [Silos.Provision] that needs no provider login. Give its id to
// [tenantpg.Registry.CreateReserved] within five minutes, or [Silos.Sweep] undoes it.
func (s *Silos) Reserve(ctx context.Context, i tenant.Isolation) (tenant.ID, error) {
	ctx, cancel := context.WithTimeout(ctx, provisionTimeout)
	defer cancel()
	if err := s.checkServed(i); err != nil {
		return "", err
	}
	db, err := s.router.database(ctx, i.Residency)
	if err != nil {
		return "", err
	}
	id := newID()
	if _, err := s.router.central.Upkeep(id).Exec(ctx, `SELECT {schema}.silo_reserve($1, $2)`, i.Model, i.Residency); err != nil {
		return "", err
	}
	if err := s.makeStores(postgres.WithStatementTimeout(ctx, provisionTimeout), db, id, i); err != nil {
		s.Release(ctx, id)
		return "", err
	}
	return id, nil
}

// Release tries to undo a reservation that was not registered. [Silos.Sweep] finishes what it cannot.
func (s *Silos) Release(ctx context.Context, id tenant.ID) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), undoTimeout)
	defer cancel()
	_ = s.undo(ctx, id) // the reservation stays for Sweep, in case a store was still being made
}

func (s *Silos) checkServed(i tenant.Isolation) error {
	if parsed, err := tenant.ParseIsolation(string(i.Model), i.Residency); err != nil {
		return err
	} else if parsed != i || i.Model == tenant.Pooled {
		return fault.Field("isolation_model", "must be hybrid or siloed")
	}
	switch {
	case i.Model == tenant.Hybrid && !s.hasAnnex(i.Residency):
		return fault.Field("isolation_model", "cannot be hybrid, as this deployment has no ClickHouse")
	case i.Residency != "" && s.router.regions[i.Residency] == nil:
		return fault.Field("residency", "names %q, which is not one of the regions %q", i.Residency, slices.Sorted(maps.Keys(s.router.regions)))
	}
	return nil
}

func (s *Silos) makeStores(ctx context.Context, db *postgres.DB, id tenant.ID, i tenant.Isolation) error {
	if i.Model == tenant.Siloed {
		if _, err := db.Upkeep(id).Exec(ctx, `SELECT {schema}.silo_make()`); err != nil {
			return err
		}
	}
	return s.MakeAnnex(ctx, id, i.Residency)
}

// undo leaves alone a reservation that has become a tenant, as when only the answer to its commit was lost.
func (s *Silos) undo(ctx context.Context, id tenant.ID) error {
	if _, err := s.router.central.Upkeep(id).Exec(ctx, `SELECT {schema}.silo_abandon()`); err != nil {
		return err
	}
	if err := s.Erase(ctx, id); !errors.Is(err, errLive) {
		return err
	}
	return nil
}

// Sweep undoes provisionings that failed or were cut short five minutes ago or more. Call it every minute or so, on any number of replicas.
func (s *Silos) Sweep(ctx context.Context) error {
	rows, _ := s.router.central.AllTenants().Query(ctx, `SELECT {schema}.silo_stale($1)`, int64(staleAfter.Seconds()))
	stale, err := pgx.CollectRows(rows, pgx.RowTo[tenant.ID])
	for _, id := range stale {
		failure := s.undo(ctx, id)
		if failure == nil {
			_, failure = s.router.central.Upkeep(id).Exec(ctx, `SELECT {schema}.silo_forget()`)
		}
		err = errors.Join(err, failure)
	}
	return err
}

// InUse reports whether a siloed tenant's silo holds data.
func (s *Silos) InUse(ctx context.Context, id tenant.ID) (used bool, err error) {
	db, err := s.siloDatabase(ctx, id)
	if err != nil || db == nil {
		return false, err
	}
	err = db.Central(id).QueryRow(ctx, `SELECT {schema}.silo_in_use()`).Scan(&used)
	return used, err
}

// Count returns the rows in each table of a tenant's silo, and those that wait in its region's outbox.
// A tenant with no silo has none, and a region that cannot be reached is an error.
func (s *Silos) Count(ctx context.Context, id tenant.ID) (map[string]int64, error) {
	counts := map[string]int64{}
	db, err := s.siloDatabase(ctx, id)
	if err != nil || db == nil {
		return counts, err
	}
	var table string
	var n int64
	rows, _ := db.Upkeep(id).Query(ctx, `SELECT * FROM {schema}.silo_count()`)
	_, err = pgx.ForEachRow(rows, []any{&table, &n}, func() error {
		counts[table] += n
		return nil
	})
	return counts, err
}

// siloDatabase returns nil for a tenant that has no silo.
func (s *Silos) siloDatabase(ctx context.Context, id tenant.ID) (*postgres.DB, error) {
	i, err := s.router.Isolation(ctx, id)
	if err != nil || i.Model != tenant.Siloed {
		return nil, err
	}
	return s.router.database(ctx, i.Residency)
}

var errLive = errors.New("silopg: the tenant is not being erased, so its silo stays")

// Erase drops a tenant's silo and its place in the annex, and delivers what is left in its outbox. It refuses unless the registry
// shows that the tenant is being erased, and fails as [Silos.CheckAnnex] does. It can be repeated, and does nothing for a pooled tenant.
func (s *Silos) Erase(ctx context.Context, id tenant.ID) error {
	if !isApart(id) {
		return nil
	}
	var i tenant.Isolation
	err := s.router.central.Upkeep(id).QueryRow(ctx, `SELECT * FROM {schema}.silo_spent()`).Scan(&i.Model, &i.Residency)
	if errors.Is(err, pgx.ErrNoRows) {
		return errLive
	} else if err != nil {
		return err
	}
	s.router.entries.Delete(id)
	if i.Model == tenant.Siloed {
		err = s.dropSilo(ctx, id, i.Residency)
	}
	return errors.Join(err, s.dropAnnex(ctx, id, i.Residency))
}

func (s *Silos) dropSilo(ctx context.Context, id tenant.ID, residency string) error {
	db, err := s.router.database(ctx, residency)
	if err != nil {
		return err
	}
	_, err = s.router.Isolation(ctx, id)
	served := err == nil // else it never became a tenant
	if served {
		err = outlastEntries(ctx)
	}
	if err != nil && !errors.Is(err, tenant.ErrNotFound) {
		return err
	}
	if _, err := db.Upkeep(id).Exec(ctx, `SELECT {schema}.silo_drop()`); err != nil || !served || residency == "" {
		return err
	}
	return s.drain(ctx, db, residency, id)
}
