package silopg_test

import (
	"crypto/sha256"
	"fmt"
	"testing"

	"gotest.tools/v3/assert"

	"github.com/tenantseal/tenantseal/storage/postgres"
	"github.com/tenantseal/tenantseal/storage/postgres/silopg"
	"github.com/tenantseal/tenantseal/tenant"
)

func (w *world) functionsOf(id tenant.ID) string {
	return w.text(w.Owner.Unscoped(), `SELECT proname FROM pg_proc WHERE pronamespace = $1::regnamespace ORDER BY 1`, Schema(id))
}

// Each function that all silos have makes every look-up of its name longer.
func TestASiloHasNoFunctionsThatItsModuleDidNotMake(t *testing.T) {
	w := newWorld(t)
	next := notesWith("002.sql", `ALTER TABLE {schema}.notes ALTER tenant_id SET DEFAULT {schema}.current_tenant(), ADD by text DEFAULT {schema}.caller();
		CREATE TABLE {schema}.guard (n integer); SELECT {schema}.guard('{schema}.guard')`)
	assert.NilError(t, silopg.Upgrade(t.Context(), w.Owner, nil, next))
	id := w.tenant(siloed)
	assert.Equal(t, w.functionsOf(id), "")

	want := string(id) + " tenant"
	assert.Equal(t, w.text(w.db.Tenant(id), `INSERT INTO {schema}.notes (body) VALUES ('') RETURNING tenant_id || ' ' || by`), want)
	const who = `SELECT {schema}.current_tenant() || ' ' || {schema}.caller()`
	assert.Equal(t, w.text(w.db.Tenant(id), who), want)
	assert.NilError(t, w.db.Tenant(id).Tx(t.Context(), func(tx *postgres.Tx) error {
		assert.Equal(t, w.text(tx, who), want)
		return nil
	}))
}

func TestASiloKeepsTheFunctionsThatItsOwnObjectsCall(t *testing.T) {
	w := newWorld(t)
	next := notesWith("002.sql", `ALTER TABLE {schema}.notes ALTER tenant_id SET DEFAULT {schema}."current_tenant" ( );
		CREATE FUNCTION {schema}.vet() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
			PERFORM {schema}.REFUSE('invalid', 'empty_note', 'a note needs a body') WHERE NEW.body = '' AND {schema}.caller() = 'tenant';
			RETURN NEW;
		END $$;
		CREATE TRIGGER vet BEFORE INSERT ON {schema}.notes FOR EACH ROW EXECUTE FUNCTION {schema}.vet()`)
	assert.NilError(t, silopg.Upgrade(t.Context(), w.Owner, nil, next))
	id := w.tenant(siloed)
	assert.Equal(t, w.functionsOf(id), "current_tenant,refuse,vet")
	assert.Equal(t, w.text(w.db.Tenant(id), `INSERT INTO {schema}.notes (body) VALUES ('a') RETURNING tenant_id`), string(id))
	assert.ErrorContains(t, w.note(id, "", nil), "a note needs a body")
	assert.Equal(t, w.text(w.Owner.Unscoped(), `SELECT proname FROM pg_proc
		WHERE pronamespace = $1::regnamespace AND has_function_privilege('public', oid, 'EXECUTE')`, Schema(id)), "")
}

func TestUpgradeTakesSpareFunctionsFromAnOlderSilo(t *testing.T) {
	w := newWorld(t)
	id := w.tenant(siloed)
	var names, texts []string
	scripts, err := product.Scripts()
	assert.NilError(t, err)
	for _, s := range scripts {
		names, texts = append(names, product.Name+"/"+s.Name), append(texts, s.SQL)
	}
	olderDigest := sha256.Sum256(fmt.Appendf(nil, "%q %q", names, texts)) // of the same module
	_, err = w.OwnerPool.Exec(t.Context(), fmt.Sprintf(`SELECT tenantseal.silo_equip('%[2]s', 'current_tenant caller refuse guard expose isolate');
		CREATE FUNCTION %[1]s.silo_in_use() RETURNS boolean LANGUAGE sql SECURITY DEFINER RETURN false;
		ALTER TABLE %[1]s.notes ALTER tenant_id SET DEFAULT %[1]s.current_tenant();
		UPDATE tenantseal.silos SET digest = '%[3]x';
		UPDATE tenantseal.silo_version SET wanted = '%[3]x', reached = '%[3]x'`, Schema(id), id, olderDigest))
	assert.NilError(t, err)
	assert.NilError(t, silopg.Upgrade(t.Context(), w.Owner, nil, product))
	assert.Equal(t, w.functionsOf(id), "current_tenant")
	assert.Equal(t, w.text(w.db.Tenant(id), `INSERT INTO {schema}.notes (body) VALUES ('a') RETURNING tenant_id`), string(id))
}
