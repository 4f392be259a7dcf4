package e2e

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/csv"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"gotest.tools/v3/assert"
	is "gotest.tools/v3/assert/cmp"
)

var record = flag.Bool("record", false, "record what this version stores, in a new directory under api/released")

const releasedData = "../../api/released/data"

// What a release stored opens, whole, in this version. See api/released/data/README.md.
func TestReleasedData(t *testing.T) {
	t.Parallel()
	dirs, err := filepath.Glob(filepath.Join(releasedData, "[0-9]*"))
	assert.NilError(t, err)
	if *record {
		draft, next := t.TempDir(), filepath.Join(releasedData, fmt.Sprint(len(dirs)+1))
		if t.Run("record", func(t *testing.T) { recordData(t, draft) }) && t.Run("open", func(t *testing.T) { opensWhole(t, draft) }) {
			assert.NilError(t, os.CopyFS(next, os.DirFS(draft)))
			fmt.Println("recorded", next)
		}
		return
	}
	assert.Assert(t, len(dirs) > 0, "nothing is recorded; run: go test ./internal/e2e -run TestReleasedData -record")
	for _, dir := range dirs {
		t.Run(filepath.Base(dir), func(t *testing.T) { opensWhole(t, dir) })
	}
}

// recording is recording.json. Later versions of this test must still read it, so only add to it.
type recording struct {
	Notice string `json:"notice"`
	// Migrations holds "SHA256 NAME" for each numbered SQL file.
	Migrations []string `json:"migrations"`
	// Roles are those that a restore needs.
	Roles    []string `json:"roles"`
	Settings []string `json:"settings"`
	Operator struct {
		Email        string `json:"email"`
		Password     string `json:"password"`
		TOTPSecret   string `json:"totp_secret"`
		RecoveryCode string `json:"recovery_code"`
	} `json:"operator"`
	// Tokens are by name. A tenant's slug names its admin's session.
	Tokens map[string]string `json:"tokens"`
	// Tenants maps slugs to ids, and Receipts maps them to the paths of erasure receipts.
	Tenants    map[string]string `json:"tenants"`
	Receipts   map[string]string `json:"receipts"`
	ProtectKey string            `json:"protect_key"`
	// Ingested counts each tenant's results, within the query IngestedWhen.
	Ingested     map[string]int `json:"ingested"`
	IngestedWhen string         `json:"ingested_when"`

	// Recording 1 has none of the rest.
	SignIn *recordedSignIn `json:"sign_in"`
	// Fixes maps slugs to the paths of applied fixes, each of which renamed a test.
	Fixes map[string]string `json:"fixes"`
	// Mapped says that the shop was protected by a data map.
	Mapped bool `json:"mapped"`
	// ErasedLater is the path of a user of umbrella's who was erased after the dump.
	ErasedLater string `json:"erased_later"`
}

// released is a recording, restored and served by this version.
type released struct {
	recording
	dir             string
	central, region database
	s               *server
	op              *operator
}

func opensWhole(t *testing.T, dir string) {
	r := &released{dir: dir}
	assert.NilError(t, json.Unmarshal([]byte(r.read(t, "recording.json")), &r.recording))
	today := numberedMigrations(t)
	for _, migration := range r.Migrations {
		assert.Check(t, slices.Contains(today, migration), "a released migration was changed or removed; add a new one instead: %s", migration)
	}

	r.central, r.region = newNamedDatabases(t)
	for _, role := range r.Roles {
		owner := r.central
		if strings.HasPrefix(role, "eu_") { // from PostgreSQL 16, an owner manages only the roles that it made
			owner = r.region
		}
		owner.ownerRuns(t, "CREATE ROLE "+role)
	}
	r.central.restore(t, filepath.Join(dir, "central.sql.gz"))
	r.region.restore(t, filepath.Join(dir, "region.sql.gz"))
	central, region := r.central.everyRow(t), r.region.everyRow(t)
	r.central.Env = slices.Concat(migrateBoth(t, r.central, r.region, "--reset-passwords"), r.Settings, licenceIn(dir))
	central.keptIn(t, r.central.everyRow(t), rewrittenByMigrate)
	region.keptIn(t, r.region.everyRow(t), rewrittenByMigrate)
	r.verifiesDatabase(t)

	// The ledger's later entries wait until the end, as they remove rows.
	r.serve(t, r.central.Env, r.ledgerAtDump(t))
	r.signIn(t, (&operator{Secret: r.Operator.TOTPSecret}).code(t, 0))
	r.answersAsRecorded(t)
	r.usageAddsUp(t)
	waitUntil(t, "the directory's digests are keyed", func() bool {
		return r.central.ownerRuns(t, `SELECT FROM tenantseal.directory_logins WHERE id NOT LIKE 'k1:%'`) == 0
	})
	central.notFewerIn(t, r.central.everyRow(t))
	region.notFewerIn(t, r.region.everyRow(t))
	r.stillServes(t)
	r.fixesAreReversed(t)
	r.viewStaysEnded(t)
	r.protectedTableHolds(t)
	r.dataMapHolds(t)
	r.filesVerifyAndContinue(t)
	waitUntil(t, "the webhook is opened, and sealed under acme's new key", func() bool {
		return r.central.ownerRuns(t, `SELECT FROM tenantseal.webhooks WHERE sealed_endpoint LIKE 'tk1:4:%'`) == 1
	})
	r.s.Stop()

	r.serve(t, append(r.resealed(t), "TENANTSEAL_PUBLIC_URL="+passkeySite), r.copyOf(t, "ledger"))
	r.signIn(t, r.Operator.RecoveryCode)
	r.peopleSignIn(t)
	r.erasedStayErased(t)
	r.verifiesDatabase(t)
}

func (r *released) read(t *testing.T, name string) string {
	text, err := os.ReadFile(filepath.Join(r.dir, name))
	assert.NilError(t, err)
	return string(text)
}

func licenceIn(dir string) []string {
	return vendor{dir: dir, file: filepath.Join(dir, "current.license")}.env()
}

// serve allows no private address, so the server never dials the ports on which the recorder's stand-ins listened.
// Nor has it a key for Stripe, or a mail server. Webhooks are held back, as each would report the restore.
func (r *released) serve(t *testing.T, env []string, ledger string) {
	r.central.ownerRuns(t, `UPDATE tenantseal.webhooks SET due_at = '2200-01-01Z'; UPDATE tenantseal.provider_webhooks SET due_at = '2200-01-01Z'`)
	r.s = serve(t, append(slices.Clone(env), "TENANTSEAL_ERASURE_LEDGER="+ledger))
}

func (r *released) copyOf(t *testing.T, ledger string) string {
	dir := t.TempDir()
	assert.NilError(t, os.CopyFS(dir, os.DirFS(filepath.Join(r.dir, ledger))))
	return dir
}

func (r *released) ledgerAtDump(t *testing.T) string {
	if !r.isFirst() {
		return r.copyOf(t, "ledger-at-dump")
	}
	dir := r.copyOf(t, "ledger") // it has no mark that counts its entries
	later, err := filepath.Glob(filepath.Join(dir, r.Tenants["late"]+".*"))
	assert.Assert(t, err == nil && len(later) == 1, err)
	assert.NilError(t, os.Remove(later[0]))
	return dir
}

func (r *released) isFirst() bool { return r.dir == filepath.Join(releasedData, "1") }

func (r *released) signIn(t *testing.T, code string) {
	t.Helper()
	body := object{"email": r.Operator.Email, "password": r.Operator.Password, "totp": code}
	r.op = &operator{client: r.s.As(r.s.As("").Post("/provider/v1/auth/login", body).Want(200).Text("token"))}
	r.Tokens["operator"] = r.op.Token
}

func (r *released) customer(slug string) customer {
	return customer{client: r.s.As(r.Tokens[slug]), ID: r.Tenants[slug], Slug: slug}
}

func (r *released) verifiesDatabase(t *testing.T) {
	verifies(t, owners(r.central, r.region), []string{"--database", "--key", filepath.Join(r.dir, "tenantseal.pub")},
		"erased tenant "+r.Tenants["gone"]+": no rows left")
}

func (r *released) answersAsRecorded(t *testing.T) {
	for line := range strings.Lines(r.read(t, "answers.jsonl")) {
		var recorded exchange
		assert.NilError(t, json.Unmarshal([]byte(line), &recorded))
		if r.isFirst() && recorded.As == "acme" && recorded.Path == "/v1/breakglass/settings" { // an operator made it, so vouching is off for it now
			recorded.Answer.(object)["refuse_vouched"] = true
		}
		recorded.holdsIn(t, recorded.send(t, r.s, r.Tokens))
	}
}

// usageAddsUp includes what the dump caught in the journal and in the region's outbox.
func (r *released) usageAddsUp(t *testing.T) {
	waitUntil(t, "the region's outbox is delivered", func() bool { return countRows(t, r.region, "outbox") == 0 })
	rows, err := csv.NewReader(strings.NewReader(r.op.Get("/provider/v1/usage/export?" + r.IngestedWhen).Want(200).Body)).ReadAll()
	assert.NilError(t, err)
	slug, meter, value := slices.Index(rows[0], "tenant_slug"), slices.Index(rows[0], "meter"), slices.Index(rows[0], "value")
	ingested := map[string]int{}
	for _, row := range rows {
		if n, _ := strconv.Atoi(row[value]); row[meter] == "results_ingested" && n > 0 {
			ingested[row[slug]] += n
		}
	}
	assert.DeepEqual(t, ingested, r.Ingested)
	assert.Equal(t, r.central.ownerRuns(t, `SELECT FROM tenantseal.tenants WHERE (status = 'erased') = (erased_at IS NULL)`), int64(0), "gauges end at erased_at")
	if r.isFirst() { // its gauges outlived an erasure
		assert.Equal(t, r.central.ownerRuns(t, `SELECT FROM tenantseal.usage_closings WHERE keeps_erased_gauges`), int64(1))
	}
}

// stillServes writes beside the recorded rows, in the pool, a silo and a region, and reads both under a new grant.
func (r *released) stillServes(t *testing.T) {
	for _, slug := range []string{"globex", "silo", "paris"} {
		c := r.customer(slug)
		agent := monitor{r.s.As(r.Tokens[slug+" agent"]), c.Get("/v1/tests").Want(200).Text("items.0.id")}
		agent.Post("/v1/results", agent.batch(1, "written today")).Want(201)
		details := r.op.Get(r.op.grantedBy(c) + "/results").Want(200).Column("detail")
		assert.Check(t, is.Len(details, r.Ingested[slug]+1), slug)
		assert.Check(t, slices.Contains(details, slug+"-private old") && slices.Contains(details, "written today"), "%s: %v", slug, details)
	}
	acme := r.customer("acme")
	assert.DeepEqual(t, r.op.Get(r.op.grantedBy(acme)+"/results").Want(200).Column("detail"), []string{"***", "***"})
	// Its webhook goes on from here, so it sees the rotation and has nothing to send.
	r.central.ownerRuns(t, `UPDATE tenantseal.webhooks w SET due_at = now(), cursor_seq = h.seq, rewind_seq = h.seq
		FROM tenantseal.audit_heads h WHERE h.stream = w.tenant_id`)
	acme.Post(rotateKeyPath, object{"mode": "managed"}).Want(201)
	r.s.As("").Post("/auth/setup", object{"token": r.Tokens["setup link"]}).Want(200)
	r.op.newIsolated("today", "siloed", "eu").fill()
}

func (r *released) protectedTableHolds(t *testing.T) {
	assert.DeepEqual(t, r.op.Get(r.op.grantedBy(r.customer("initech"))+"/invoices").Want(200).Column("total"), []string{"100"})

	assert.Equal(t, r.shopRuns(t, r.scopeOf(t, "1"), `TABLE shop.lines`), int64(1))
	assert.Equal(t, r.shopRuns(t, "", `TABLE shop.lines`), int64(0))
}

// scopeOf signs the product's id for a tenant.
func (r *released) scopeOf(t *testing.T, id string) string {
	key, err := base64.StdEncoding.DecodeString(r.ProtectKey)
	assert.NilError(t, err)
	expiry, mac := time.Now().Add(2*time.Minute).Unix(), hmac.New(sha256.New, key)
	fmt.Fprintf(mac, "%d:%s", expiry, id)
	return fmt.Sprintf("%d:%x:%s", expiry, mac.Sum(nil), id)
}

// shopRuns runs SQL as the product's application, and counts its rows.
func (r *released) shopRuns(t *testing.T, scope, sql string) int64 {
	t.Helper()
	return r.central.asSuperuser(t).ownerRuns(t, `SET LOCAL ROLE shop_app; SET LOCAL app.tenant_id = '`+scope+`'; `+sql)
}

func (r *released) filesVerifyAndContinue(t *testing.T) {
	key, acme := filepath.Join(r.dir, "tenantseal.pub"), r.customer("acme")
	evidence := saved(t, acme.Get("/v1/evidence").Want(200).Body)
	for name, later := range map[string]string{
		"evidence.jsonl":   evidence,
		"export.tar.gz":    saved(t, acme.Get("/v1/lifecycle/export").Want(200).Body),
		"attestation.json": saved(t, r.s.As("").Get(r.Receipts["gone"]+"/evidence").Want(200).Body),
	} {
		older := filepath.Join(r.dir, name)
		verifies(t, nil, []string{older, "--key", key})
		verifies(t, nil, []string{later, "--key", key, "--since", older})
	}
}

// resealed rotates the master key, which opens every value that it sealed. It returns settings that lack the old key.
func (r *released) resealed(t *testing.T) []string {
	both := r.central.withNewMaster()
	printed, err := both.onHost(t, both.With(), "keys", "rotate-master")
	assert.NilError(t, err, printed)
	assert.DeepEqual(t, both.tablesHolding(t.Context(), t, "dv1:dev:"), []string{})
	return both.With("TENANTSEAL_ENVELOPE_OLD_KEYS=")
}

// erasedStayErased covers tenants that were erased before the dump, and a tenant and a person that only the ledger knows of.
func (r *released) erasedStayErased(t *testing.T) {
	for slug, receipt := range r.Receipts {
		r.s.As("").awaitAttestation(t, receipt+"/attestation")
		assert.Equal(t, r.op.Get("/provider/v1/tenants/"+slug).Want(200).Text("status"), "erased")
		r.customer(slug).Get("/v1/results").Want(401)
		assert.DeepEqual(t, tablesHolding(t, r.central.OwnerURL, slug+"-private"), []string{})
	}
	if r.ErasedLater != "" {
		waitUntil(t, "the person is erased again", func() bool { return r.customer("umbrella").Get(r.ErasedLater).Status == 404 })
	}
}
