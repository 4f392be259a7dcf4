package controlplane

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/tenantseal/tenantseal/fault"
	"github.com/tenantseal/tenantseal/internal/cluster"
	"github.com/tenantseal/tenantseal/metering"
	"github.com/tenantseal/tenantseal/metering/meterstore"
	"github.com/tenantseal/tenantseal/page"
	"github.com/tenantseal/tenantseal/tenant"
)

// tenantsPerCall bounds the usage that one answer holds, all of which is in the tenant plane's memory.
const tenantsPerCall = 8

func (p *TenantPlane) readUsage(ctx context.Context, s meterstore.Selection) (all []meterstore.Bucket, err error) {
	if len(s.Tenants) > tenantsPerCall {
		return nil, fault.Field("tenants", "must be %d at most", tenantsPerCall)
	}
	err = p.usageHistory.Read(ctx, s, func(b meterstore.Bucket) { all = append(all, b) })
	return all, err
}

func (p *TenantPlane) listUsageTenants(ctx context.Context, q usageTenants) ([]tenant.ID, error) {
	if q.Limit < 0 || q.Limit > page.MaxLimit() {
		return nil, fault.Field("limit", "must be between 0 and %d", page.MaxLimit())
	}
	return p.usageHistory.Tenants(ctx, q.Before, q.After, q.Limit)
}

func (p *TenantPlane) listMeters(context.Context, nothing) ([]metering.Definition, error) {
	return p.Usage.Meters(), nil
}

type usageTenants struct {
	Before time.Time
	After  tenant.ID
	Limit  int
}

// usageReports asks the tenant plane for history that has moved to ClickHouse, whose login reaches tenants' data too.
type usageReports struct {
	metering.Store
	moved meterstore.History
}

func hasMoved(err error) bool { return errors.Is(err, &fault.Error{Code: "usage_moved"}) }

// stillLocal fails a read during which history began to move, as it may be short.
func (u usageReports) stillLocal(ctx context.Context) error {
	_, err := u.Store.Tenants(ctx, time.Time{}, "", 0)
	if hasMoved(err) {
		return fault.New(fault.Unavailable, "usage_moving", "usage is moving to ClickHouse; try again")
	}
	return err
}

func (u usageReports) Read(ctx context.Context, s meterstore.Selection, visit func(meterstore.Bucket)) error {
	if err := u.Store.Read(ctx, s, visit); err == nil {
		return u.stillLocal(ctx)
	} else if !hasMoved(err) {
		return err
	}
	return u.moved.Read(ctx, s, visit)
}

func (u usageReports) Tenants(ctx context.Context, before time.Time, after tenant.ID, limit int) ([]tenant.ID, error) {
	ids, err := u.Store.Tenants(ctx, before, after, limit)
	if err == nil {
		err = u.stillLocal(ctx)
	}
	if !hasMoved(err) {
		return ids, err
	}
	return u.moved.Tenants(ctx, before, after, limit)
}

// calledHistory is the usage history of a tenant plane in another process.
type calledHistory struct {
	read    cluster.Func[meterstore.Selection, []meterstore.Bucket]
	tenants cluster.Func[usageTenants, []tenant.ID]
}

func (h calledHistory) Read(ctx context.Context, s meterstore.Selection, visit func(meterstore.Bucket)) error {
	for s.Tenants = range slices.Chunk(s.Tenants, tenantsPerCall) {
		buckets, err := h.read(ctx, s)
		if err != nil {
			return err
		}
		for _, b := range buckets {
			visit(b)
		}
	}
	return nil
}

func (h calledHistory) Tenants(ctx context.Context, before time.Time, after tenant.ID, limit int) ([]tenant.ID, error) {
	return h.tenants(ctx, usageTenants{before, after, limit})
}
