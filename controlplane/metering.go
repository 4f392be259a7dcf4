package controlplane

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/tenantseal/tenantseal/metering"
	"github.com/tenantseal/tenantseal/metering/meterhttp"
	"github.com/tenantseal/tenantseal/provider/license"
	"github.com/tenantseal/tenantseal/storage/clickhouse"
	"github.com/tenantseal/tenantseal/storage/postgres"
	"github.com/tenantseal/tenantseal/storage/postgres/auditpg"
	"github.com/tenantseal/tenantseal/storage/postgres/meterpg"
)

var meteringFeature = feature{
	modules:       []postgres.Module{meterpg.Module()},
	regionModules: []postgres.Module{meterpg.RegionModule()},
	tenant: func(_ context.Context, p *TenantPlane) error {
		catalog, err := metering.NewCatalog(p.config.Product.Meters...)
		if err != nil {
			return blame("Product.Meters", err)
		}
		flush := cmp.Or(p.config.FlushInterval, time.Minute)
		if flush < minFlushInterval {
			return blame("FlushInterval", errors.New("must be 10ms or more, such as 1m"))
		}
		writer := meterpg.New(p.DB, meterpg.Options{Audit: auditpg.In})
		var store metering.Store = writer
		p.onOneReplica(flush, "tidy usage", writer.Maintain)
		if p.config.ClickHouse != nil {
			history := clickhouse.NewUsage(p.config.ClickHouse, writer, writer)
			store = history
			p.onOneReplica(flush, "move usage to ClickHouse", history.Maintain)
		}
		recorder := metering.NewRecorder(writer, catalog, metering.RecorderOptions{FlushInterval: flush, Logger: p.logger})
		p.loop(recorder.Run)
		p.Usage = metering.New(store, catalog, metering.Options{
			Plans: writer, Allowances: writer, Tenants: p.backendTenants, Authorizer: p.Authorizer, EnforceQuotas: p.licensed(license.Metering), Logger: p.logger,
		})
		p.Meter, p.UsageIn, p.usageHistory, p.portal.Usage = recorder, writer.In, store, p.Usage
		meterhttp.Mount(p.Mux, p.Usage, p.Users)
		meterhttp.MountService(p.Mux, p.Usage, p.Backends)
		meterhttp.MountAdjustments(p.Mux, p.Usage, p.Backends)
		return nil
	},
	provider: func(_ context.Context, p *ProviderPlane) error {
		catalog, err := metering.NewCatalog(p.config.Product.Meters...)
		if err != nil {
			return blame("Product.Meters", err)
		}
		store := usageReports{meterpg.New(p.DB, meterpg.Options{Audit: auditpg.In}), p.calls.usage}
		p.console.Usage = metering.New(store, catalog, metering.Options{
			Plans: meterpg.New(p.DB, meterpg.Options{Audit: auditpg.In}), Tenants: p.registry, Logger: p.logger,
			OtherMeters: func(ctx context.Context) ([]metering.Definition, error) { return p.calls.meters(ctx, nothing{}) },
		})
		meterhttp.MountProvider(p.Mux, p.console.Usage, p.operatorActor)
		return p.closePeriods(p.console.Usage)
	},
}

const minFlushInterval = 10 * time.Millisecond
