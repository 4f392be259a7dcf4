package controlplane_test

import (
	"testing"

	"gotest.tools/v3/assert"

	"github.com/tenantseal/tenantseal/internal/testkit/walltest"
	"github.com/tenantseal/tenantseal/storage/postgres/doctor"
)

// deliberate is what the doctor rightly finds in our schema.
func deliberate() []doctor.Exception {
	var accept []doctor.Exception
	add := func(kind doctor.Kind, suffix string, names ...string) {
		for _, name := range names {
			accept = append(accept, doctor.Exception{Kind: kind, Object: "tenantseal." + name + suffix})
		}
	}
	for table := range providerReach {
		add(doctor.ProviderAccess, "", table)
	}
	add(doctor.ProviderFunction, "(*)", providerFunctions...)
	add(doctor.PolicyEscape, "", "usage_stripe_accounts") // the backend sets any tenant's customer
	add(doctor.UniqueKey, "", uniqueAcrossTenants...)
	add(doctor.DefinerFunction, "(*)", tenantFunctions...)
	// Background work reads these in the signed AllTenants scope. None holds product data.
	add(doctor.PolicyEscape, "", "tenants", "key_chains", "governance", "erasures", "mail_queue", "brands", "brand_domains",
		"usage_journal", "usage_shipments", "usage_buckets", "quotas", "fairness_limits",
		"usage_plan_terms", "limit_reviews", "limit_marks", "usage_accounts", "usage_adjustments", "usage_periods")
	return accept
}

func TestDoctorFindsNoLeakInOurSchema(t *testing.T) {
	w := walltest.New(t, modules()...)
	makeSilo(t, w)
	o := doctor.Options{
		TenantColumn: "tenant_id", Accept: deliberate(),
		AppRole: w.TenantPool.Config().ConnConfig.User, ProviderRole: w.ProviderPool.Config().ConnConfig.User,
	}
	report, err := doctor.Check(t.Context(), w.ProviderPool, o)
	assert.NilError(t, err)
	assert.Assert(t, len(report.Leaks) == 0, "%s", report)
	for _, advice := range report.Advice {
		assert.Check(t, advice.Kind != doctor.UnsignedSetting, advice)
	}

	_, err = w.OwnerPool.Exec(t.Context(), `CREATE POLICY mistake ON tenantseal.results FOR SELECT USING (true)`)
	assert.NilError(t, err)
	report, err = doctor.Check(t.Context(), w.ProviderPool, o)
	assert.NilError(t, err)
	assert.Assert(t, len(report.Leaks) == 1 && report.Leaks[0].Kind == doctor.WidenedPolicy, "%s", report)
}
