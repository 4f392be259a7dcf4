package e2e

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"io"
	"io/fs"
	"maps"
	"os"
	"os/user"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"
	"gotest.tools/v3/assert"
)

// neverRecorded are the tables that a recording may leave empty, and why.
var neverRecorded = map[string]string{
	"acme_locks":       "a row lasts while a certificate is ordered",
	"audit_pending":    "an event is chained as soon as it commits",
	"failing_jobs":     "a row lasts while a job fails",
	"open_downloads":   "a row lasts while an export is read",
	"passes":           "a row lasts for one call between the planes",
	"protect_commands": "a row never outlives its transaction",
	"replica_uses":     "a row counts for a few seconds",
	"reservations":     "a row lasts while a silo is made",
	"silo_annexes":     "it needs ClickHouse",
	"usage_keys":       "it takes no new rows, and recording 1 has some",
	"usage_replanned":  "a row lasts until the next round of closing",
	"usage_shipments":  "it needs ClickHouse",
}

// recorder fills a deployment, and saves in dir what a later version needs in order to open it.
type recorder struct {
	released
	t         *testing.T
	exchanges []exchange
	// hooks is the address of an endpoint that takes any webhook.
	hooks string
}

func recordData(t *testing.T, dir string) {
	r := &recorder{t: t}
	r.dir = dir
	r.recording = recording{
		Notice:     "Test data. Every key, token, password and person here is made up, and guards nothing.",
		Migrations: numberedMigrations(t),
		Tokens:     map[string]string{}, Tenants: map[string]string{}, Receipts: map[string]string{}, Ingested: map[string]int{},
	}
	r.central, r.region = newNamedDatabases(t)
	r.populate()
	r.requireEveryTable()

	rows, _ := r.central.ownerConnection(t).Query(t.Context(), `SELECT rolname::text FROM pg_roles WHERE rolname !~ '^pg_|^postgres$|_owner$|_admin$' ORDER BY 1`)
	var err error
	r.Roles, err = pgx.CollectRows(rows, pgx.RowTo[string])
	assert.NilError(t, err)
	r.saveZipped("central.sql.gz", r.central.dump(t))
	r.saveZipped("region.sql.gz", r.region.dump(t))
	assert.NilError(t, os.CopyFS(filepath.Join(dir, "ledger-at-dump"), os.DirFS(filepath.Join(dir, "ledger"))))
	r.eraseAfterTheDump()

	var answers bytes.Buffer
	for _, e := range r.exchanges {
		assert.NilError(t, json.NewEncoder(&answers).Encode(e))
	}
	r.save("answers.jsonl", answers.String())
	delete(r.Tokens, "operator")
	text, err := json.MarshalIndent(r.recording, "", "  ")
	assert.NilError(t, err)
	r.save("recording.json", string(text)+"\n")
	r.requireNothingOfThisMachine()
}

func (r *recorder) save(name, text string) {
	assert.NilError(r.t, os.WriteFile(filepath.Join(r.dir, name), []byte(text), 0o600))
}

func (r *recorder) saveZipped(name, text string) {
	var zipped bytes.Buffer
	w := gzip.NewWriter(&zipped)
	_, err := io.WriteString(w, text)
	assert.NilError(r.t, err)
	assert.NilError(r.t, w.Close())
	r.save(name, zipped.String())
}

// ask records an exchange, which must have the status.
func (r *recorder) ask(as, method, path string, body any, status int) {
	r.t.Helper()
	r.keep(exchange{As: as, Method: method, Path: path, Body: body}, status)
}

// keep records e, without the fields of its answer that will not stay as they are.
func (r *recorder) keep(e exchange, status int, changing ...string) {
	r.t.Helper()
	e = e.send(r.t, r.s, r.Tokens)
	assert.Check(r.t, e.Status == status, "%s %s as %q: %d %v", e.Method, e.Path, e.As, e.Status, e.Answer)
	drop(e.Answer, changing...)
	r.exchanges = append(r.exchanges, e)
}

func (r *recorder) get(as, prefix, paths string, changing ...string) {
	r.t.Helper()
	for path := range strings.FieldsSeq(paths) {
		r.keep(exchange{As: as, Method: "GET", Path: prefix + path}, 200, changing...)
	}
}

// host runs a host's command as the user nobody, since its audit event names who ran it.
func (r *recorder) host(args ...string) string {
	r.t.Helper()
	const nobody = 65534
	cmd := command(r.t.Context(), r.t, slices.Concat(r.Settings, []string{"TENANTSEAL_OWNER_DATABASE_URL=" + r.central.OwnerURL, "HOME=/nonexistent"}), args...)
	if os.Geteuid() != nobody {
		assert.Assert(r.t, os.Geteuid() == 0, "record as root or as nobody, such as in a container, so that the data does not hold your user name")
		assert.NilError(r.t, os.Chmod(binaries, 0o755))
		cmd.Dir, cmd.SysProcAttr = "/", &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	}
	var stderr strings.Builder
	cmd.Stderr = &stderr
	stdout, err := cmd.Output()
	assert.NilError(r.t, err, stderr.String())
	return strings.TrimSpace(string(stdout))
}

func (r *recorder) requireEveryTable() {
	filled := map[string]bool{}
	for _, d := range []database{r.central, r.region} {
		for table, rows := range d.everyRow(r.t) {
			name := bareName(table)
			filled[name] = filled[name] || len(rows) > 0
			for _, row := range rows {
				for column, value := range row {
					if strings.HasPrefix(column, "sealed_") {
						filled[name+"."+column] = filled[name+"."+column] || len(value) > len("null")
					}
				}
			}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(filled)) {
		assert.Check(r.t, filled[name] || neverRecorded[name] != "", "%s is empty: fill it in populate, or explain it in neverRecorded", name)
	}
	for name := range neverRecorded {
		_, exists := filled[name]
		assert.Check(r.t, exists, "neverRecorded names %s, which is no table", name)
	}
}

func (r *recorder) requireNothingOfThisMachine() {
	host, err := os.Hostname()
	assert.NilError(r.t, err)
	me, err := user.Current()
	assert.NilError(r.t, err)
	checkout, err := filepath.Abs("../..")
	assert.NilError(r.t, err)
	words := []string{os.TempDir() + "/", checkout + "/", host}
	if me.Username != "nobody" {
		words = append(words, me.Username)
	}
	files := os.DirFS(r.dir)
	assert.NilError(r.t, fs.WalkDir(files, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		text, err := fs.ReadFile(files, name)
		if unzipped, notZipped := gzip.NewReader(bytes.NewReader(text)); notZipped == nil {
			text, err = io.ReadAll(unzipped)
		}
		// A dump's own SQL may use a word such as "root", so only its rows count.
		if strings.HasSuffix(name, ".sql.gz") {
			text = bytes.Join(regexp.MustCompile(`(?ms)^COPY .*?^\\\.$`).FindAll(text, -1), nil)
			assert.Check(r.t, len(text) > 0, "%s has no rows", name)
		}
		for _, word := range words {
			// A value, as COPY or JSON writes it.
			found := regexp.MustCompile(`(?m)(^|[\t"])` + regexp.QuoteMeta(word) + `(\B|[\t" ]|$|\b/)`)
			if strings.HasSuffix(word, "/") {
				found = regexp.MustCompile(regexp.QuoteMeta(word))
			}
			assert.Check(r.t, !found.Match(text), "%s holds %q", name, word)
		}
		return err
	}))
}
