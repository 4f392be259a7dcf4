package controlplane

import (
	"encoding/json"

	"github.com/tenantseal/tenantseal/breakglass"
	"github.com/tenantseal/tenantseal/internal/cluster"
	"github.com/tenantseal/tenantseal/metering"
	"github.com/tenantseal/tenantseal/metering/meterstore"
	"github.com/tenantseal/tenantseal/page"
	"github.com/tenantseal/tenantseal/provider"
	"github.com/tenantseal/tenantseal/tenant"
)

type nothing struct{}

// calls is all that the tenant plane does for the provider plane. Each call names something that
// the provider login has committed, or asks for what operators may know; none is taken at its word.
type calls struct {
	fetch        cluster.Func[breakglass.Ticket, page.List[json.RawMessage]]
	viewEntry    cluster.Func[nothing, string]
	engine       breakglass.Engine
	deliverLink  cluster.Func[string, provider.SetupLink]
	announce     cluster.Func[tenant.ID, nothing]
	checkErasure cluster.Func[tenant.ID, nothing]
	placements   cluster.Func[nothing, placements]
	reserve      cluster.Func[tenant.Isolation, tenant.ID]
	release      cluster.Func[tenant.ID, nothing]
	siloInUse    cluster.Func[tenant.ID, bool]
	meters       cluster.Func[nothing, []metering.Definition]
	usage        meterstore.History
}

// linkTo returns the calls. t is nil if they go to another process.
func linkTo(t *TenantPlane, e ends) calls {
	return calls{
		fetch: bridge(e, "fetch-read", t.fetchRead),
		engine: breakglass.Engine{
			Run: bridge(e, "run-statement", t.runStatement), Describe: bridge(e, "describe-statement", t.describeStatement),
			Preview: bridge(e, "preview-change", t.previewChange),
		},
		viewEntry:    bridge(e, "view-entry", t.viewEntry),
		deliverLink:  bridge(e, "deliver-setup-link", t.deliverSetupLink),
		announce:     bridge(e, "announce-erasure", t.announceErasure),
		checkErasure: bridge(e, "check-erasure", t.checkErasure),
		placements:   bridge(e, "list-placements", t.listPlacements),
		reserve:      bridge(e, "reserve-silo", t.reserveSilo),
		release:      bridge(e, "release-silo", t.releaseSilo),
		siloInUse:    bridge(e, "silo-in-use", t.siloInUse),
		meters:       bridge(e, "list-meters", t.listMeters),
		usage:        calledHistory{bridge(e, "read-usage", t.readUsage), bridge(e, "list-usage-tenants", t.listUsageTenants)},
	}
}

func (p *ProviderPlane) link() (err error) {
	if t := p.config.TenantPlane; t != nil {
		p.tenantsURL, p.calls = t.publicURL, linkTo(t, ends{})
		p.calls.usage = t.usageHistory // which streams, where a call must gather its answer
		return nil
	}
	if p.tenantsURL, err = parseURL("TenantPlaneURL", p.config.TenantPlaneURL); err == nil {
		p.calls = linkTo(nil, ends{client: cluster.NewClient(p.DB, p.tenantsURL)})
	}
	return err
}

// ends has this process's end of the calls, and neither if it serves both planes.
type ends struct {
	client *cluster.Client
	server *cluster.Server
}

// bridge returns do where it can run, and otherwise a call to the process where it can.
func bridge[In, Out any](e ends, name string, do cluster.Func[In, Out]) cluster.Func[In, Out] {
	if e.client != nil {
		return cluster.Call[In, Out](e.client, name)
	}
	if e.server != nil {
		cluster.Serve(e.server, name, do)
	}
	return do
}
