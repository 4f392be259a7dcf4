package portabilitypg_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"gotest.tools/v3/assert"
	is "gotest.tools/v3/assert/cmp"
	"gotest.tools/v3/poll"

	"github.com/tenantseal/tenantseal/internal/testkit/walltest"
	"github.com/tenantseal/tenantseal/storage/postgres"
	"github.com/tenantseal/tenantseal/storage/postgres/portabilitypg"
	"github.com/tenantseal/tenantseal/tenant"
	"github.com/tenantseal/tenantseal/tenant/portability"
)

func TestErasureFindsTablesThatNobodyRegistered(t *testing.T) {
	w := newWorld(t)
	w.asOwner(`SET LOCAL search_path = tenantseal;
		CREATE TABLE guarded AS SELECT id AS tenant_id FROM tenants;
		CREATE TABLE "Forgotten one" AS SELECT id AS tenant_id FROM tenants;
		CREATE TABLE invoices AS SELECT id AS tenant_id FROM tenants;
		CREATE TABLE public.own AS SELECT id::uuid AS org FROM tenants;
		CREATE TABLE parted (tenant_id text) PARTITION BY HASH (tenant_id);
		CREATE TABLE part PARTITION OF parted FOR VALUES WITH (MODULUS 1, REMAINDER 0);
		CREATE TABLE hens (tenant_id text PRIMARY KEY);
		CREATE TABLE eggs (tenant_id text PRIMARY KEY REFERENCES hens ON DELETE RESTRICT);
		CREATE TABLE nests (tenant_id text REFERENCES eggs);
		INSERT INTO parted TABLE guarded; INSERT INTO hens TABLE guarded; INSERT INTO eggs TABLE guarded; INSERT INTO nests TABLE guarded;
		ALTER TABLE hens ADD FOREIGN KEY (tenant_id) REFERENCES eggs;
		SELECT guard('guarded'), isolate('public.own', 'SELECT', tenant_column => 'org'), isolate('invoices'), retain('invoices', 'tax law')`)
	w.start()
	all := map[string]int64{"notes": 1, "guarded": 1, "Forgotten one": 1, "public.own": 1, "parted": 1, "hens": 1, "eggs": 1, "nests": 1}
	assert.DeepEqual(t, w.held(), all)
	assert.NilError(t, w.Erase(t.Context(), w.a))
	assert.DeepEqual(t, w.held(), map[string]int64{})

	var others map[string]int64
	assert.NilError(t, w.OwnerPool.QueryRow(t.Context(), `SELECT tenantseal.erasure_recount($1)`, w.b).Scan(&others))
	for dataset := range all {
		assert.Equal(t, others[dataset], int64(1), dataset)
	}
	assert.Equal(t, len(w.exported(w.a)["invoices"]), 1)
	exceptions, err := w.Exceptions(t.Context(), w.a)
	assert.NilError(t, err)
	assert.Equal(t, exceptions.Retained["invoices"], "tax law")

	assert.NilError(t, w.store.Finish(t.Context(), w.a, []byte(`{}`)))
	w.asOwner(`INSERT INTO tenantseal."Forgotten one" VALUES ('` + string(w.a) + `')`)
	left, err := portabilitypg.Recount(t.Context(), w.Owner)
	assert.NilError(t, err)
	assert.DeepEqual(t, left, map[tenant.ID]map[string]int64{w.a: {"Forgotten one": 1}})
}

func TestRowsHiddenFromTheOwnerAreNotCountedAsNone(t *testing.T) {
	w := newWorld(t)
	w.start()
	w.asOwner(`CREATE POLICY hide ON tenantseal.notes AS RESTRICTIVE USING (false)`)
	_, err := w.Count(t.Context(), w.a)
	assert.ErrorContains(t, err, "may hide rows of tenantseal.notes")
	w.asOwner(`DROP POLICY hide ON tenantseal.notes; DROP POLICY tenantseal_owner ON tenantseal.notes`)
	_, err = w.Count(t.Context(), w.a)
	assert.ErrorContains(t, err, "may hide rows of tenantseal.notes")
	w.asOwner(`ALTER TABLE tenantseal.notes RENAME tenant_id TO org`)
	_, err = w.Count(t.Context(), w.a)
	assert.ErrorContains(t, err, "has lost its column")
}

func TestCountIncludesAWriteThatWasUnderWay(t *testing.T) {
	w, counted := newWorld(t), make(chan map[string]int64, 1)
	assert.NilError(t, w.Tenant.Tenant(w.a).Tx(t.Context(), func(tx *postgres.Tx) error {
		_, err := tx.Exec(t.Context(), addNote, w.a, time.Now(), "under way")
		w.start()
		go func() {
			counts, _ := w.Count(t.Context(), w.a)
			counted <- counts
		}()
		looks := map[time.Time]bool{} // repeated looks at the locks show that the count is waiting
		poll.WaitOn(t, func(poll.LogT) poll.Result {
			var at time.Time
			if w.TenantPool.QueryRow(t.Context(), `SELECT max(query_start) FROM pg_stat_activity
				WHERE usename = session_user AND state = 'idle' AND query LIKE '%RowExclusive' || 'Lock%'`).Scan(&at) == nil {
				looks[at] = true
			}
			if len(looks) > 2 || len(counted) > 0 {
				return poll.Success()
			}
			return poll.Continue("the count has not begun")
		}, poll.WithTimeout(time.Minute), poll.WithDelay(7*time.Millisecond))
		return err
	}))
	assert.Equal(t, (<-counted)["notes"], int64(2))
}

func TestExportHoldsNoCredentialsAndSaysWhatItWithholds(t *testing.T) {
	w := newWorld(t)
	w.asOwner(`SET LOCAL search_path = tenantseal;
		CREATE TABLE hooks AS SELECT id AS tenant_id, 'x' AS token_name, 'x' AS token_hash, 'x' AS sealed_body, 'x' AS "Password",
			'x' AS api_key, 'x' AS pin, 'x' AS content_hash, '2020-01-02 03:04+05'::timestamptz AS r FROM tenants;
		CREATE TABLE cache AS SELECT id AS tenant_id FROM tenants;
		SELECT isolate('hooks'), isolate('cache')`)
	w.Tables = portabilitypg.NewTables(w.Tenant, map[string]portabilitypg.Table{
		"hooks": {Withhold: []string{"pin"}, Reveal: []string{"content_hash"}}, "cache": {Unexported: true},
	})
	datasets := w.exported(w.a)
	assert.DeepEqual(t, datasets["hooks"], []string{`{"content_hash":"x","r":"2020-01-01T22:04:00+00:00","token_name":"x"}`})
	assert.Equal(t, len(datasets["cache"]), 0)
	exceptions, err := w.Exceptions(t.Context(), w.a)
	assert.NilError(t, err)
	for _, name := range []string{"cache", "setup_links", "hooks.token_hash", "hooks.sealed_body", "hooks.Password", "hooks.api_key", "hooks.pin"} {
		assert.Check(t, slices.Contains(exceptions.Withheld, name), name)
	}

	misspelt := portabilitypg.NewTables(w.Tenant, map[string]portabilitypg.Table{"hooks": {Withhold: []string{"pim"}}})
	assert.ErrorContains(t, misspelt.Export(t.Context(), w.a, sinkFunc(func(string, []byte) error { return nil })), "no column pim")
}

func TestExportIsOneSnapshotAndStopsWithItsReader(t *testing.T) {
	w := newWorld(t)
	w.asOwner(`CREATE TABLE tenantseal.replies (tenant_id text); SELECT tenantseal.isolate('tenantseal.replies')`)
	var seen []string
	assert.NilError(t, w.Export(t.Context(), w.a, sinkFunc(func(dataset string, _ []byte) error {
		seen = append(seen, dataset)
		_, err := w.Tenant.Tenant(w.a).Exec(t.Context(), `INSERT INTO {schema}.replies VALUES ($1)`, w.a)
		return err
	})))
	assert.Assert(t, slices.Contains(seen, "notes") && !slices.Contains(seen, "replies"), seen)

	gone := errors.New("the reader left")
	assert.ErrorIs(t, w.Export(t.Context(), w.a, sinkFunc(func(string, []byte) error { return gone })), gone)
	assert.Equal(t, len(w.exported(w.a)["replies"]), len(seen))
}

func TestDataPlacedApartIsExportedAndExpired(t *testing.T) {
	w := newWorld(t)
	w.asOwner(`CREATE SCHEMA apart; GRANT USAGE ON SCHEMA apart TO PUBLIC;
		CREATE TABLE apart.notes AS SELECT tenant_id, n, at - interval '1 year' AS at, 'apart' AS body FROM tenantseal.notes, generate_series(1, 10001);
		GRANT ALL ON apart.notes TO PUBLIC`)
	db, _ := walltest.Open(t, w.TenantURL, postgres.Options{ScopeKey: w.ScopeKey, Locate: func(context.Context, tenant.ID) (postgres.Placement, error) {
		return postgres.Placement{Schema: "apart"}, nil
	}})
	w.Tables = portabilitypg.NewTables(db, rules)
	assert.Equal(t, strings.Count(strings.Join(w.exported(w.a)["notes"], ""), "apart"), 10001)
	deleted, err := w.Expire(t.Context(), w.a, time.Now().Add(-time.Hour))
	assert.NilError(t, err)
	assert.Equal(t, deleted, int64(10001))
	assert.Assert(t, is.Len(w.exported(w.a)["notes"], 1))
	assert.Assert(t, is.Len(w.exported(w.b)["notes"], 10002))
}

func TestRowsThatADeleteLeavesBlockTheErasure(t *testing.T) {
	const keep = `CREATE FUNCTION tenantseal.keep() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';`
	for name, script := range map[string]string{
		"a trigger": keep + `CREATE TRIGGER keep BEFORE DELETE ON tenantseal.notes FOR EACH ROW EXECUTE FUNCTION tenantseal.keep()`,
		"a rule":    `CREATE RULE keep AS ON DELETE TO tenantseal.notes DO INSTEAD NOTHING`,
		"an heir's trigger": keep + `CREATE TABLE public.old_notes () INHERITS (tenantseal.notes); INSERT INTO public.old_notes TABLE tenantseal.notes;
			CREATE TRIGGER keep BEFORE DELETE ON public.old_notes FOR EACH ROW EXECUTE FUNCTION tenantseal.keep()`,
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.asOwner(script)
			w.start()
			assert.ErrorIs(t, w.Erase(t.Context(), w.a), portability.ErrBlocked)
		})
	}
}
