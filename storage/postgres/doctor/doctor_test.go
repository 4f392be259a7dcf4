package doctor_test

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"gotest.tools/v3/assert"
	is "gotest.tools/v3/assert/cmp"

	"github.com/tenantseal/tenantseal/internal/testkit/pgtest"
	"github.com/tenantseal/tenantseal/storage/postgres/doctor"
)

func TestQuotedNamesAndEveryTenantTypeAreMended(t *testing.T) { onEachVersion(t, mendQuotedNames) }

func mendQuotedNames(t *testing.T, conn *pgx.Conn) {
	for columnType, ids := range map[string][2]string{
		"uuid": {"00000000-0000-4000-8000-000000000001", "00000000-0000-4000-8000-000000000002"},
		"text": {"acme", "o''b"}, "varchar(2)": {"a", "b"}, "bigint": {"1", "2"}, "smallint": {"1", "2"},
	} {
		t.Run(columnType, func(t *testing.T) {
			w := newWorld(t, conn, fmt.Sprintf(`CREATE ROLE "Web ""App"""; CREATE SCHEMA "My Shop"; SET LOCAL search_path = "My Shop";
				CREATE TABLE "Order; 100%%" ("TenantId" %s, "Id" serial PRIMARY KEY, "select" text UNIQUE, "Prior" int REFERENCES "Order; 100%%");
				CREATE TABLE parent ("Order" int REFERENCES "Order; 100%%");
				INSERT INTO "Order; 100%%" VALUES ('%s'), ('%s'); INSERT INTO parent VALUES (1), (2);
				GRANT USAGE ON SCHEMA "My Shop" TO "Web ""App"""; GRANT ALL ON "Order; 100%%", parent TO "Web ""App""";
				SET LOCAL shop.org = '%[2]s'`, columnType, ids[0], ids[1]))
			w.options = doctor.Options{TenantColumn: " tenantid", AppRole: `Web "App"`, TenantSetting: "shop.org"}
			report := w.check()
			assert.Equal(t, kindsOf(report.Leaks), "row_security_off child_table truncate trigger foreign_key unique_key")
			w.mend(report.Leaks)

			w.options = doctor.Options{TenantColumn: `"TenantId"`, AppRole: `"Web ""App"""`}
			assert.Equal(t, kindsOf(w.check().Leaks), "", w.check())
			for _, rows := range []string{`"Order; 100%" WHERE "Id"`, `parent WHERE "Order"`} {
				assert.Check(t, w.reaches(w.options.AppRole, "SELECT FROM "+rows+" = 1"))
				assert.Check(t, !w.reaches(w.options.AppRole, "SELECT FROM "+rows+" = 2"))
			}
		})
	}
}

func TestAdviceIsNoLeak(t *testing.T) { onEachVersion(t, followAdvice) }

func followAdvice(t *testing.T, conn *pgx.Conn) {
	w := newWorld(t, conn, registry+tags+`CREATE FUNCTION me() RETURNS int LANGUAGE sql AS $$ SELECT {me}::int $$;`+replace+`USING (tenant_id = me())`)
	report := w.check()
	assert.Equal(t, kindsOf(report.Leaks), "")
	assert.Equal(t, kindsOf(report.Advice), "unsigned_setting trusted_function tenant_list no_tenant_index")
	assert.Assert(t, w.reaches("app", `SET my.tenant = '2';`+readTheirs))
	w.mend(report.Advice)
	assert.Equal(t, kindsOf(w.check().Advice), "unsigned_setting trusted_function")
}

func TestAnExceptionCoversOnlyItsKindAndObject(t *testing.T) {
	w := newWorld(t, superuser(t), `GRANT TRUNCATE ON notes TO app`)
	for text, accepted := range map[string]bool{
		"truncate:public.notes": true, "TRUNCATE : public.*": true, "truncate:*.n*s": true,
		"truncate:public.note": false, "truncate:notes": false, "truncate:*.tags": false, "truncate:p*x*s": false, "trigger:*": false,
	} {
		w.options.Accept = make([]doctor.Exception, 1)
		assert.NilError(t, w.options.Accept[0].UnmarshalText([]byte(text)))
		report := w.check()
		assert.Check(t, (len(report.Leaks) == 0) == accepted && (len(report.Accepted) == 1) == accepted, text)
	}
}

func TestAMisspeltOptionIsNotASoundSchema(t *testing.T) {
	w := newWorld(t, superuser(t), ``)
	for want, o := range map[string]doctor.Options{
		`tenant_column names no column of any table: "tenant"`: {TenantColumn: "tenant", AppRole: "app"},
		`app_role names no role: "ap"`:                         {TenantColumn: "tenant_id", AppRole: "ap"},
		`provider_role names no role: "op"`:                    {TenantColumn: "tenant_id", AppRole: "app", ProviderRole: "op"},
		`provider_role must not be`:                            {TenantColumn: "tenant_id", AppRole: "app", ProviderRole: "APP"},
		`unknown kind "all"`:                                   {Accept: []doctor.Exception{{Kind: "all", Object: "*"}}},
		`needs an object`:                                      {Accept: []doctor.Exception{{Kind: doctor.Owner}}},
	} {
		_, err := doctor.Check(t.Context(), w, o)
		assert.Check(t, is.ErrorContains(err, want))
	}
}

type statements []string

func (s *statements) TraceQueryStart(ctx context.Context, _ *pgx.Conn, q pgx.TraceQueryStartData) context.Context {
	*s = append(*s, q.SQL)
	return ctx
}

func (*statements) TraceQueryEnd(context.Context, *pgx.Conn, pgx.TraceQueryEndData) {}

// manyTables returns a traced connection of an ordinary login, and options that find nothing but advice.
func manyTables(t testing.TB, n int) (*pgx.Conn, *statements, doctor.Options) {
	config, err := pgx.ParseConfig(pgtest.OwnerURL(t))
	assert.NilError(t, err)
	sent, app := &statements{}, config.User+"_app"
	config.Tracer = sent
	conn, err := pgx.ConnectConfig(t.Context(), config)
	assert.NilError(t, err)
	t.Cleanup(func() { conn.Close(context.Background()) })
	_, err = conn.Exec(t.Context(), fmt.Sprintf(`DO $$ BEGIN CREATE ROLE %s; FOR i IN 1..%d LOOP EXECUTE format('
		CREATE TABLE t%%1$s (tenant_id int, id int, prior int, PRIMARY KEY (tenant_id, id)); ALTER TABLE t%%1$s ENABLE ROW LEVEL SECURITY;
		CREATE POLICY own ON t%%1$s USING (tenant_id = current_setting(''my.tenant'')::int); GRANT SELECT, INSERT ON t%%1$s TO %[1]s', i);
		COMMIT; END LOOP; END $$`, app, n))
	assert.NilError(t, err)
	*sent = nil
	return conn, sent, doctor.Options{TenantColumn: "tenant_id", AppRole: app}
}

func TestCheckIsTwoReadOnlyQueriesHoweverManyTables(t *testing.T) {
	conn, sent, o := manyTables(t, 50)
	report, err := doctor.Check(t.Context(), conn, o)
	assert.NilError(t, err)
	assert.Assert(t, report.Tables == 50 && len(report.Leaks) == 0, report)
	assert.Assert(t, is.Len(*sent, 5)) // begin, settings, the two queries, rollback
	assert.Assert(t, strings.HasSuffix((*sent)[0], "read only"), (*sent)[0])
	assert.Equal(t, (*sent)[4], "rollback")
}

func BenchmarkCheck3000Tables(b *testing.B) {
	conn, _, o := manyTables(b, 3000)
	for b.Loop() {
		report, err := doctor.Check(b.Context(), conn, o)
		assert.NilError(b, err)
		assert.Equal(b, report.Tables, 3000)
	}
}
