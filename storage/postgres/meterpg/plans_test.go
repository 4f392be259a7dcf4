package meterpg_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"testing"
	"time"

	"gotest.tools/v3/assert"

	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/internal/testkit/walltest"
	"github.com/tenantseal/tenantseal/metering"
	"github.com/tenantseal/tenantseal/metering/plan"
	"github.com/tenantseal/tenantseal/storage/postgres"
	"github.com/tenantseal/tenantseal/storage/postgres/meterpg"
	"github.com/tenantseal/tenantseal/storage/storagetest"
	"github.com/tenantseal/tenantseal/tenant"
)

func (s *bothLogins) PutPlan(ctx context.Context, p plan.Plan, check func([]plan.Plan) ([]audit.Event, error)) error {
	return s.provider.PutPlan(ctx, p, check)
}

func (s *bothLogins) DeletePlan(ctx context.Context, name string, now time.Time, check func([]plan.Plan) ([]audit.Event, error)) error {
	return s.provider.DeletePlan(ctx, name, now, check)
}

func walled(t *testing.T, log audit.Appender) metering.Store {
	w := walltest.New(t, meterpg.Module())
	return &bothLogins{Store: meterpg.New(w.Tenant, auditTo(log)), provider: meterpg.New(w.Provider, auditTo(log))}
}

func TestPlans(t *testing.T) { storagetest.PlanStore(t, walled) }

func TestAllowances(t *testing.T) { storagetest.AllowanceStore(t, walled) }

// limited returns a rig whose clock stands still, with acme on a plan of ten calls.
func limited(t *testing.T) *rig {
	r, now := newRig(t), time.Now()
	r.usage = metering.New(r.store, r.catalog, metering.Options{Now: func() time.Time { return now }, Logger: slog.New(slog.NewTextHandler(&r.log, nil))})
	_, err := r.provider.PutPlan(t.Context(), operator, "team", plan.Plan{Limits: map[string]int64{"calls": 10}})
	assert.NilError(t, err)
	_, err = r.usage.SetTenantPlan(t.Context(), operator, "acme", plan.Change{Plan: "team"})
	assert.NilError(t, err)
	return r
}

func (r *rig) spend(t *testing.T, id string, n int64) metering.SpendAnswer {
	t.Helper()
	answer, err := r.usage.Spend(t.Context(), "acme", metering.Spending{ID: id, Meter: calls, Amount: metering.Quantity{Whole: n}})
	assert.NilError(t, err)
	return answer
}

func (r *rig) ownerRuns(t *testing.T, sql string) int64 {
	t.Helper()
	tag, err := r.Owner.Unscoped().Exec(t.Context(), sql)
	assert.NilError(t, err)
	return tag.RowsAffected()
}

func TestUsageThatWasUnderWayWhenAnAllowanceOpenedCounts(t *testing.T) {
	r := limited(t)
	assert.NilError(t, r.Tenant.Tenant("acme").Tx(t.Context(), func(tx *postgres.Tx) error {
		err := r.usage.Add(t.Context(), r.store.In(tx), "acme", metering.Amount{Counter: calls, N: 3})
		assert.Equal(t, r.spend(t, "a", 1).Count, int64(1))
		return err
	}))
	assert.NilError(t, r.store.Maintain(t.Context()))
	assert.Equal(t, r.spend(t, "b", 1).Count, int64(5))
}

func TestASpendingWhoseLimitIsOutOfReachIsAllowedAndCountsOnce(t *testing.T) {
	r := limited(t)
	first := r.spend(t, "a", 10)
	r.ownerRuns(t, `ALTER TABLE {schema}.usage_plans RENAME TO gone`)
	degraded := r.spend(t, "b", 2)
	assert.Check(t, degraded.Allowed && degraded.Degraded && degraded.Recorded, degraded)
	assert.DeepEqual(t, r.spend(t, "a", 10), first)
	checked, err := r.usage.CheckQuota(t.Context(), "acme", metering.QuotaQuestion{Meter: "calls"})
	assert.Check(t, err == nil && checked.Allowed && checked.Degraded)
	assert.NilError(t, r.usage.MaySetUp(t.Context(), "acme", plan.SSO))

	r.ownerRuns(t, `ALTER TABLE {schema}.spend_verdicts RENAME TO away`)
	lost := r.spend(t, "c", 4)
	assert.Check(t, lost.Allowed && lost.Degraded && !lost.Recorded, lost)

	r.ownerRuns(t, `ALTER TABLE {schema}.gone RENAME TO usage_plans`)
	r.ownerRuns(t, `ALTER TABLE {schema}.away RENAME TO spend_verdicts`)
	assert.DeepEqual(t, r.spend(t, "b", 2), degraded)
	forced, err := r.usage.Spend(t.Context(), "acme", metering.Spending{ID: "c", Meter: calls, Amount: metering.Quantity{Whole: 4}, Force: true})
	assert.Check(t, err == nil && forced.Recorded && forced.Count == 16, forced)
	assert.Equal(t, r.totals(t, "acme").Calls, int64(16))
}

func TestACrossingIsHandedOverOnce(t *testing.T) {
	r := limited(t)
	r.spend(t, "a", 8)
	var told []int64
	tell := func(meanwhile func(), result error) error {
		return r.store.Tell(t.Context(), func(_ context.Context, m metering.Mark) (func(*postgres.Tx) error, error) {
			meanwhile()
			return func(*postgres.Tx) error { told = append(told, m.Unmailed); return result }, nil
		})
	}
	assert.ErrorIs(t, tell(func() {}, io.ErrClosedPipe), io.ErrClosedPipe)
	assert.NilError(t, tell(func() { assert.NilError(t, tell(func() {}, nil)) }, nil))
	r.spend(t, "b", 2)
	assert.NilError(t, errors.Join(tell(func() {}, nil), tell(func() {}, nil)))
	assert.DeepEqual(t, told, []int64{80, 80, 100}) // the first was rolled back
}

func TestAReviewVisitsOnlyWhatChangedAndLeavesNothingBehind(t *testing.T) {
	r := limited(t)
	due := func(at time.Time) (ids []tenant.ID) {
		assert.NilError(t, r.store.Maintain(t.Context()))
		assert.NilError(t, r.store.Review(t.Context(), at, func(batch []tenant.ID) error { ids = append(ids, batch...); return nil }))
		return ids
	}
	assert.DeepEqual(t, due(time.Now()), []tenant.ID{"acme"})
	assert.NilError(t, r.createAlone(t.Context(), "unlimited"))
	assert.Equal(t, len(due(time.Now())), 0)
	for i := range 20 { // enough for a spender to settle the notes
		r.spend(t, fmt.Sprint(i), int64(i/19))
	}
	assert.ErrorIs(t, errors.Join(r.store.Maintain(t.Context()), r.store.Review(t.Context(), time.Now(), func([]tenant.ID) error { return io.EOF })), io.EOF)
	assert.DeepEqual(t, due(time.Now()), []tenant.ID{"acme"})
	assert.Equal(t, r.spend(t, "last", 1).Count, int64(2))

	r.ownerRuns(t, `UPDATE {schema}.spend_verdicts SET written_at = now() - interval '41 days'`)
	due(time.Now().AddDate(0, 2, 0))
	for _, table := range []string{"usage_allowances", "allowance_notes", "spend_verdicts", "limit_reviews"} {
		assert.Equal(t, r.ownerRuns(t, `SELECT FROM {schema}.`+table), int64(0), table)
	}
}

func TestSQLInATenantsScopeCannotChooseItsPlanOrGiveItselfRoom(t *testing.T) {
	r := limited(t)
	r.spend(t, "a", 9)
	changes := []string{
		`DELETE FROM {schema}.usage_plan_terms`,
		`DELETE FROM {schema}.usage_allowances`,
		`INSERT INTO {schema}.allowance_notes VALUES (1, -1e9)`,
		`SELECT FROM {schema}.spend_verdicts`,
		`SELECT {schema}.allowance_open('acme', 'calls', now(), now())`,
		`SELECT {schema}.allowance_seed(1, -9, 0)`,
		`SELECT {schema}.allowance_balances('{other}', '{calls}', now())`,
		`SELECT {schema}.allowances_tidy('infinity', 0, 0, 10)`,
		`SELECT {schema}.spend_known('{}')`,
		`SELECT {schema}.spend_record('{}', '{}', '{}', '{}', '{}', '{}', '{}', '{}', '{}')`,
		`SELECT {schema}.limit_reviews_done(now(), '{1}')`,
	}
	assertRefused(t, r.Provider.Unscoped(), changes...)
	assertRefused(t, r.Tenant.Tenant("acme"), append(changes,
		`UPDATE {schema}.usage_plans SET limits = '{}'`, `SELECT {schema}.plan_assign('acme', now(), '', NULL, 'UTC')`, `SELECT {schema}.plan_open_from('other')`)...)
	for _, table := range []string{"usage_plan_terms", "usage_allowances", "limit_marks", "limit_reviews"} {
		seen, err := r.Tenant.Tenant("other").Exec(t.Context(), `SELECT FROM {schema}.`+table)
		assert.Check(t, err == nil && seen.RowsAffected() == 0 && r.ownerRuns(t, `SELECT FROM {schema}.`+table) > 0, table)
	}

	_, err := r.provider.CloseThrough(t.Context(), operator, time.Now())
	assert.NilError(t, err)
	_, err = r.Provider.Unscoped().Exec(t.Context(), `SELECT {schema}.plan_assign('acme', now() - interval '1 day', '', NULL, 'UTC')`)
	assert.ErrorIs(t, err, metering.ErrClosed)
}

func TestAnErasedTenantHoldsNoPlanAndStopsNoUsage(t *testing.T) {
	r := limited(t)
	r.spend(t, "a", 1)
	r.ownerRuns(t, `INSERT INTO {schema}.closed_tenants VALUES ('acme')`)
	assert.NilError(t, r.usage.Add(t.Context(), r.store, "acme", metering.Amount{Counter: calls, N: 9}))
	assert.NilError(t, errors.Join(r.store.Maintain(t.Context()), r.usage.ReviewLimits(t.Context())))
	_, err := r.provider.SetTenantPlan(t.Context(), operator, "acme", plan.Change{})
	assert.ErrorIs(t, err, tenant.ErrErased)
	_, err = r.provider.PutPlan(t.Context(), operator, "team", plan.Plan{})
	assert.NilError(t, errors.Join(err, r.provider.DeletePlan(t.Context(), operator, "team")))
}

func TestOldAnswersAreForgottenInBatches(t *testing.T) {
	r := limited(t)
	kept := r.spend(t, "a", 1)
	r.ownerRuns(t, `INSERT INTO {schema}.spend_verdicts SELECT gen_random_uuid(), now() - interval '41 days', 0, 0, 0, NULL, NULL, false, true FROM generate_series(1, 2500)`)
	r.ownerRuns(t, `CREATE TABLE {schema}.forgotten (tx xid8)`)
	r.ownerRuns(t, `CREATE FUNCTION {schema}.forget() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN INSERT INTO {schema}.forgotten VALUES (pg_current_xact_id()); RETURN NULL; END $$`)
	r.ownerRuns(t, `CREATE TRIGGER forget AFTER DELETE ON {schema}.spend_verdicts FOR EACH ROW EXECUTE FUNCTION {schema}.forget()`)
	assert.NilError(t, r.usage.ReviewLimits(t.Context()))
	assert.Equal(t, r.ownerRuns(t, `SELECT FROM {schema}.forgotten GROUP BY tx HAVING count(*) <= 1000`), int64(3))
	assert.Equal(t, r.ownerRuns(t, `SELECT FROM {schema}.spend_verdicts`), int64(1))
	assert.DeepEqual(t, r.spend(t, "a", 1), kept)
}
