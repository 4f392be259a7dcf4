package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"gotest.tools/v3/assert"
	is "gotest.tools/v3/assert/cmp"
)

const shopTables = `
	CREATE ROLE shop_app; CREATE ROLE shop_billing; CREATE SCHEMA shop;
	CREATE TABLE shop.organizations (id bigint PRIMARY KEY, name text, slug text UNIQUE);
	CREATE TABLE shop.scans (id bigint PRIMARY KEY, file text);
	CREATE TABLE shop.invoices (id bigint PRIMARY KEY, tenant_id bigint NOT NULL REFERENCES shop.organizations, total int,
		scan_id bigint UNIQUE REFERENCES shop.scans, email text, pin text, made date NOT NULL DEFAULT '2025-01-01');
	CREATE TABLE shop.lines (id bigint PRIMARY KEY, invoice_id bigint NOT NULL REFERENCES shop.invoices, item text);
	CREATE TABLE shop.comments (id bigint PRIMARY KEY, about_type text NOT NULL, about_id bigint NOT NULL);
	CREATE TABLE shop.templates (id bigint PRIMARY KEY, tenant_id bigint REFERENCES shop.organizations);
	CREATE TABLE shop.payments (id bigint PRIMARY KEY, tenant_id bigint NOT NULL, invoice_id bigint REFERENCES shop.invoices);
	CREATE TABLE shop.countries (code text PRIMARY KEY);
	CREATE TABLE shop.imports (line text);
	INSERT INTO shop.organizations VALUES (1, 'Initech', 'initech'), (2, 'Hooli', 'hooli'), (3, 'Soylent', 'soylent');
	INSERT INTO shop.scans VALUES (1, 'one.pdf'), (2, 'two.pdf'), (3, 'soylent-private.pdf');
	INSERT INTO shop.invoices (id, tenant_id, total, scan_id, pin) VALUES (1, 1, 100, 1, 'pin-1234'), (2, 2, 200, 2, NULL), (3, 3, 300, 3, NULL);
	INSERT INTO shop.lines VALUES (1, 1, 'stapler'), (2, 2, 'phone'), (3, 3, 'soylent-private');
	INSERT INTO shop.comments VALUES (1, 'Invoice', 1), (2, 'Line', 1), (3, 'Invoice', 2);
	INSERT INTO shop.templates VALUES (1, 1), (2, 2), (3, NULL);
	INSERT INTO shop.payments VALUES (1, 1, 1), (3, 3, 3);
	INSERT INTO shop.countries VALUES ('NP');
	INSERT INTO shop.imports VALUES ('a line');
	GRANT USAGE ON SCHEMA shop TO shop_app, shop_billing;
	GRANT ALL ON ALL TABLES IN SCHEMA shop TO shop_app, shop_billing;
	REVOKE ALL ON shop.imports FROM shop_app`

// shopMap has each kind of owner.
const shopMap = `version: 1
tenants: {table: shop.organizations, lookups: [slug]}
tables:
  shop.invoices:
    owner: {column: tenant_id}
    age: made
    columns: {email: personal, pin: secret}
  shop.lines:
    owner: {parent: shop.invoices, key: invoice_id}
  shop.scans:
    owner: {referenced_by: shop.invoices, key: scan_id}
  shop.comments:
    owner: {key: about_id, type: about_type, parents: {Invoice: shop.invoices, Line: shop.lines}}
  shop.templates:
    owner: {column: tenant_id, if_null: shared}
  shop.payments:
    owner: {column: tenant_id}
    retain: kept for tax
  shop.countries:
    owner: none
    reason: the same for everyone
  shop.imports:
    owner: undecided
`

// addProtectedTables also erases a tenant whose plan keeps one row, clears its key, and leaves a table uncovered.
func (r *recorder) addProtectedTables() {
	t := r.t
	r.central.ownerRuns(t, shopTables)
	r.host("tenant", "import", "--query", "SELECT id AS external_id, name, slug FROM shop.organizations")
	r.Mapped = true
	file := filepath.Join(binaries, "shop.yaml") // where the user nobody can read it
	assert.NilError(t, os.WriteFile(file, []byte(shopMap), 0o644))
	r.host("protect", "--map", file, "--app-role", "shop_app", "--job-role", "shop_billing", "--job-reason", "monthly invoices", "--signed", "--apply")
	r.ProtectKey = r.host("protect", "--show-key")
	r.host("surface", "add", "invoices", "--table", "shop.invoices", "--columns", "id,total", "--param", "id:int")
	r.shopRuns(t, r.scopeOf(t, "1"), `INSERT INTO shop.scans VALUES (4, 'claimed.pdf')`)

	backend := r.s.As(sealingToken)
	for slug, id := range map[string]string{"initech": "external:1", "soylent": "external:3"} {
		r.Tenants[slug] = backend.Get("/service/v1/tenants/" + id).Want(200).Text("id")
		r.Tokens[slug] = r.s.redeem(backend.portalLink(id, "ada@"+slug+".example")).Token
	}
	r.erase("soylent")
}

// dataMapHolds reads the stored map through the policies, an export and an erasure's plan.
func (r *released) dataMapHolds(t *testing.T) {
	if !r.Mapped {
		return
	}
	for table, want := range map[string]int64{"organizations": 1, "scans": 2, "comments": 2, "templates": 2, "payments": 1} {
		assert.Check(t, is.Equal(r.shopRuns(t, r.scopeOf(t, "1"), `TABLE shop.`+table), want), table)
	}
	initech := r.customer("initech")
	_, exported := initech.export("")
	assert.Check(t, is.Contains(exported, "claimed.pdf"))
	assert.Check(t, !strings.Contains(exported, "two.pdf") && !strings.Contains(exported, "pin-1234"))
	assert.Check(t, is.Contains(initech.Get("/v1/lifecycle/plan").Want(200).Body, "kept for tax"))

	// With no file, protect goes by the stored map.
	r.central.hostSays(t, "", "protect", "--app-role", "shop_app", "--job-role", "shop_billing", "--job-reason", "monthly invoices", "--signed", "--apply")
	assert.Check(t, is.Equal(r.shopRuns(t, r.scopeOf(t, "2"), `TABLE shop.comments`), int64(1)))
}
