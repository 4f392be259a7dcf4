package controlplane

import (
	"context"
	"errors"
	"regexp"
	"strings"
	"sync"

	"github.com/tenantseal/tenantseal/storage/clickhouse"
	"github.com/tenantseal/tenantseal/storage/postgres/silopg"
	"github.com/tenantseal/tenantseal/tenant"
)

// histories are the ClickHouse databases that hold product data. It is a silopg.Annex.
type histories struct {
	router  *silopg.Router
	silos   *silopg.Silos
	tenants tenant.Registry
	tables  []string                  // the product's
	servers map[string]*clickhouse.DB // by region; the central one is ""
	ready   sync.Map                  // tenant.ID → *clickhouse.DB that this process has migrated
}

// of returns a tenant's database, or nil if its region has no ClickHouse: its data never goes to another's.
func (h *histories) of(ctx context.Context, id tenant.ID) (*clickhouse.DB, error) {
	i, err := h.router.Isolation(ctx, id)
	if err != nil {
		return nil, err
	}
	if !h.Serves(i.Residency) {
		return nil, nil
	}
	if i.Model == tenant.Pooled {
		return h.servers[i.Residency].For(id), nil
	}
	t, err := h.tenants.Find(ctx, string(id))
	if err != nil {
		return nil, err
	}
	if t.Status == tenant.Erased { // its database is being dropped, and must not be made again
		return nil, tenant.ErrErased
	}
	if _, ok := h.ready.Load(id); !ok { // the tenant may be older than ClickHouse, or than its tables
		// MakeAnnex records for good that the tenant has a database there, which a wrong address must not cause.
		if err := h.servers[i.Residency].Ping(ctx); err != nil {
			return nil, err
		}
		if err := h.silos.MakeAnnex(ctx, id, i.Residency); err != nil {
			return nil, err
		}
	}
	db, _ := h.ready.Load(id)
	return db.(*clickhouse.DB), nil
}

var madeTable = regexp.MustCompile(`\{database\}\.["\x60]?(\w+)`)

// moved names the product's tables that ClickHouse keeps for a tenant. An isolated table of such a name is only an outbox.
func (h *histories) moved(ctx context.Context, id tenant.ID) (names []string, _ error) {
	if len(h.servers) == 0 {
		return nil, nil
	}
	i, err := h.router.Isolation(ctx, id)
	if err != nil || !h.Serves(i.Residency) {
		return nil, err
	}
	for _, made := range madeTable.FindAllStringSubmatch(strings.Join(h.tables, "\n"), -1) {
		names = append(names, made[1])
	}
	return names, nil
}

func (h *histories) own(id tenant.ID, residency string) (*clickhouse.DB, error) {
	if !h.Serves(residency) {
		return nil, errors.New("the region has no ClickHouse")
	}
	return h.servers[residency].For(id).Database("tenant_" + strings.ReplaceAll(string(id), "-", ""))
}

func (h *histories) Serves(residency string) bool { return h.servers[residency] != nil }

func (h *histories) Make(ctx context.Context, id tenant.ID, residency string) error {
	ctx, cancel := context.WithTimeout(ctx, clickhouseTimeout)
	defer cancel()
	db, err := h.own(id, residency)
	if err != nil {
		return err
	}
	if err := db.Create(ctx); err != nil {
		return err
	}
	if err := db.Migrate(ctx, h.tables...); err != nil {
		return err
	}
	h.ready.Store(id, db)
	return nil
}

func (h *histories) Drop(ctx context.Context, id tenant.ID, residency string) error {
	db, err := h.own(id, residency)
	if err != nil {
		return err
	}
	return db.Drop(ctx)
}
