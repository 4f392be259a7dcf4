package e2e

import (
	"bytes"
	"compress/gzip"
	"crypto/rand"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io/fs"
	"maps"
	"net/url"
	"os"
	"os/exec"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"gotest.tools/v3/assert"

	"github.com/tenantseal/tenantseal/internal/server/pgproc"
	"github.com/tenantseal/tenantseal/internal/testkit/pgtest"
)

// rewrittenByMigrate are the tables and columns, as "table" or "table.column", that migrate may change.
// A migration that reshapes another belongs here, with a test of its own for where the values went.
var rewrittenByMigrate = []string{
	"modules.digest", "modules.applied", "wall.password_salt", "wall.password_check",
	"silo_scripts", "silo_version", "silos.digest", "silos.applied", "surfaces.statement", "retained_tables.reason",
	"grant_reads.logged_by",         // it served a ticket for 15 seconds
	"grant_settings.refuse_vouched", // TestUpgradeTurnsVouchingOffWhereNobodyChoseIt
}

// shortLived are the tables whose rows a server moves on, or forgets with age.
var shortLived = []string{
	"allowance_notes", "audit_pending", "failing_jobs", "grant_news", "grant_reads", "leases", "limit_marks", "limit_reviews", "open_downloads",
	"operator_attempts", "operator_sessions", "outbox", "replica_uses", "sso_spent",
	"usage_allowances", "usage_journal", "usage_keys", "usage_pruner", "usage_replanned", "webhook_alarms",
}

// numberedMigrations returns "SHA256 NAME" for each SQL file that runs once.
func numberedMigrations(t *testing.T) (all []string) {
	root := os.DirFS("../..")
	for _, dir := range []string{"storage", "internal"} {
		assert.NilError(t, fs.WalkDir(root, dir, func(name string, _ fs.DirEntry, err error) error {
			if numbered, _ := path.Match("[0-9]*.sql", path.Base(name)); !numbered || strings.Contains(name, "testdata") {
				return err
			}
			text, err := fs.ReadFile(root, name)
			all = append(all, fmt.Sprintf("%x %s", sha256.Sum256(bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n"))), path.Base(name)))
			return err
		}))
	}
	return all
}

// newNamedDatabases makes a central database and a region's in a new cluster. A dump holds their names, within those of the roles.
func newNamedDatabases(t *testing.T) (central, region database) {
	superuser := pgtest.SuperuserURL(t, pgtest.NewCluster(t, pgtest.Options{}).OwnerURL(t))
	named := func(name string) database {
		u, err := url.Parse(superuser)
		assert.NilError(t, err)
		secret := rand.Text()
		assert.NilError(t, pgproc.EnsureOwner(t.Context(), superuser, name, name+"_owner", secret))
		u.User, u.Path = url.UserPassword(name+"_owner", secret), "/"+name
		return database{OwnerURL: u.String()}
	}
	return named("tenantseal"), named("eu")
}

func owners(central, region database) []string {
	return []string{"TENANTSEAL_OWNER_DATABASE_URL=" + central.OwnerURL, "TENANTSEAL_REGION_OWNER_URLS=eu=" + region.OwnerURL}
}

func migrateBoth(t *testing.T, central, region database, args ...string) []string {
	settings, stderr, err := tenantseal(t, owners(central, region), append([]string{"migrate"}, args...)...)
	assert.NilError(t, err, stderr)
	return strings.Fields(settings)
}

func (d database) asSuperuser(t *testing.T) database {
	return database{OwnerURL: pgtest.SuperuserURL(t, d.OwnerURL)}
}

// dump is the backup of docs/operations.md, in plain SQL, which any later psql reads.
func (d database) dump(t *testing.T) string {
	var stderr strings.Builder
	cmd := exec.Command(pgtest.Bin(t, "pg_dump"), "--enable-row-security", "--no-owner", d.OwnerURL)
	cmd.Stderr = &stderr
	text, err := cmd.Output()
	assert.NilError(t, err, stderr.String())
	// Earlier versions of PostgreSQL do not know these lines.
	return regexp.MustCompile(`(?m)^(\\(un)?restrict |-- Dumped |SET transaction_timeout ).*\n`).ReplaceAllString(string(text), "")
}

func (d database) restore(t *testing.T, file string) {
	zipped, err := os.ReadFile(file)
	assert.NilError(t, err)
	cmd := exec.Command(pgtest.Bin(t, "psql"), "--no-psqlrc", "--quiet", "--single-transaction", "--set=ON_ERROR_STOP=on", "--file=-", d.OwnerURL)
	cmd.Stdin, err = gzip.NewReader(bytes.NewReader(zipped))
	assert.NilError(t, err)
	printed, err := cmd.CombinedOutput()
	assert.NilError(t, err, "%s", printed)
}

type (
	storedRow map[string]json.RawMessage
	// contents holds the rows of each "schema.table".
	contents map[string][]storedRow
)

func bareName(table string) string { return table[strings.Index(table, ".")+1:] }

func (d database) everyRow(t *testing.T) contents {
	conn := d.asSuperuser(t).ownerConnection(t)
	rows, _ := conn.Query(t.Context(), `SELECT format('%I.%I', schemaname, tablename) FROM pg_tables WHERE schemaname !~ '^(pg_|information_schema$)'`)
	tables, err := pgx.CollectRows(rows, pgx.RowTo[string])
	assert.NilError(t, err)
	all := contents{}
	for _, table := range tables {
		rows, _ := conn.Query(t.Context(), `SELECT to_jsonb(whole) FROM `+table+` whole`)
		all[table], err = pgx.CollectRows(rows, pgx.RowTo[storedRow])
		assert.NilError(t, err)
	}
	return all
}

// keptIn checks that later has every row, with the same value in each column that it had.
func (c contents) keptIn(t *testing.T, later contents, except []string) {
	for table, rows := range c {
		if len(rows) == 0 || slices.Contains(except, bareName(table)) {
			continue
		}
		columns := slices.DeleteFunc(slices.Sorted(maps.Keys(rows[0])), func(column string) bool {
			return slices.Contains(except, bareName(table)+"."+column)
		})
		text := func(r storedRow) string {
			var b strings.Builder
			for _, column := range columns {
				fmt.Fprintf(&b, "%s=%s ", column, r[column])
			}
			return b.String()
		}
		left := map[string]int{}
		for _, r := range later[table] {
			left[text(r)]++
		}
		for _, r := range rows {
			if left[text(r)]--; left[text(r)] < 0 {
				t.Errorf("migrate lost or changed a row of %s: %.600s", table, text(r))
				break
			}
		}
	}
}

// notFewerIn is keptIn for a database that has been served, which updates rows.
func (c contents) notFewerIn(t *testing.T, later contents) {
	for table, rows := range c {
		if !slices.Contains(shortLived, bareName(table)) && !slices.Contains(rewrittenByMigrate, bareName(table)) {
			assert.Check(t, len(later[table]) >= len(rows), "%s had %d rows, and has %d", table, len(rows), len(later[table]))
		}
	}
}
