package silopg

import (
	"context"
	"crypto/sha256"
	"embed"
	"errors"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/tenantseal/tenantseal/storage/postgres"
	"github.com/tenantseal/tenantseal/tenant"
)

var (
	//go:embed sql/silos sql/central
	centralFiles embed.FS
	//go:embed sql/silos sql/region
	regionFiles embed.FS
)

// Module returns the central database's migrations. It follows tenantpg's, and needs the wall.
func Module() postgres.Module { return postgres.Module{Name: "silos", Files: centralFiles} }

func regionModules(more []postgres.Module) []postgres.Module {
	return append([]postgres.Module{{Name: "region", Files: regionFiles}}, more...)
}

// InstallRegion makes owner's database the region of this name, with a wall and a scope key of its own, and
// migrates the further modules. It can be repeated, but never under another name. Call [Upgrade] after it.
// A region is served by its tenant login alone: its provider login cannot connect.
func InstallRegion(ctx context.Context, owner *postgres.DB, name string, o postgres.WallOptions, modules ...postgres.Module) (postgres.Wall, error) {
	if err := checkRegionName(name); err != nil {
		return postgres.Wall{}, err
	}
	var central, region bool
	err := owner.Unscoped().QueryRow(ctx, `SELECT to_regclass('{schema}.tenants') IS NOT NULL, to_regclass('{schema}.region') IS NOT NULL`).Scan(&central, &region)
	if err != nil {
		return postgres.Wall{}, err
	}
	if central {
		return postgres.Wall{}, errors.New("silopg: this is a central database, so it cannot be a region")
	}
	if region { // before any password changes
		if err := claimName(ctx, owner, name); err != nil {
			return postgres.Wall{}, err
		}
	}
	wall, err := owner.InstallWall(ctx, o, regionModules(modules)...)
	if err != nil {
		return postgres.Wall{}, err
	}
	// A new password also lets a login connect again.
	if _, err := owner.Unscoped().Exec(ctx, `ALTER ROLE `+pgx.Identifier{wall.Provider.Name}.Sanitize()+` NOLOGIN`); err != nil {
		return postgres.Wall{}, err
	}
	wall.Provider = postgres.Login{}
	return wall, claimName(ctx, owner, name)
}

func checkRegionName(name string) error {
	if parsed, err := tenant.ParseIsolation(string(tenant.Siloed), name); err != nil || name == "" || parsed.Residency != name {
		return fmt.Errorf("silopg: the region name %q must be up to 63 lower-case letters, digits, hyphens and underscores", name)
	}
	return nil
}

func claimName(ctx context.Context, owner *postgres.DB, name string) error {
	var actual string
	err := owner.Unscoped().QueryRow(ctx, `INSERT INTO {schema}.region AS r (name) VALUES ($1)
		ON CONFLICT (only_row) DO UPDATE SET name = r.name RETURNING name`, name).Scan(&actual)
	if err != nil {
		return err
	}
	return sameRegion(actual, name)
}

func sameRegion(actual, wanted string) error {
	if actual != wanted {
		return fmt.Errorf("silopg: this database is the region %q, not %q", actual, wanted)
	}
	return nil
}

// layout counts the changes to what silo_build puts in a silo beside the product's objects. A new one has every silo built again.
const layout = 2

// template is what a silo is made from, held by column.
type template struct {
	names, scripts []string
	once           []bool
	digest         string
}

func templateOf(product []postgres.Module) (t template, err error) {
	for _, module := range product {
		scripts, err := module.Scripts()
		if err != nil {
			return t, err
		}
		for _, s := range scripts {
			t.names, t.scripts, t.once = append(t.names, module.Name+"/"+s.Name), append(t.scripts, s.SQL), append(t.once, s.Once)
		}
	}
	t.digest = fmt.Sprintf("%x", sha256.Sum256(fmt.Appendf(nil, "%d %q %q", layout, t.names, t.scripts)))
	return t, nil
}

// Upgrade makes the product's modules what new silos in owner's database are made from, and then brings each silo
// there up to date, in a transaction of its own. progress, if not nil, is called after each. If it is
// interrupted or a silo fails, call it again: it takes up the rest.
//
// The modules may use {schema}.isolate, expose, guard, current_tenant, caller and refuse, but no central table.
func Upgrade(ctx context.Context, owner *postgres.DB, progress func(done, total int), product ...postgres.Module) error {
	ctx = postgres.WithStatementTimeout(ctx, postgres.OwnerStatementTimeout)
	t, err := templateOf(product)
	if err != nil {
		return err
	}
	if err := owner.Unscoped().Tx(ctx, func(tx *postgres.Tx) error { return t.install(ctx, tx) }); err != nil {
		return err
	}
	rows, _ := owner.Unscoped().Query(ctx, `SELECT silo FROM {schema}.silos WHERE digest <> $1 ORDER BY silo`, t.digest)
	behind, err := pgx.CollectRows(rows, pgx.RowTo[tenant.ID])
	if err != nil {
		return err
	}
	for i, id := range behind {
		// The lock finds nothing if the silo was dropped meanwhile, which must not be made again.
		_, err := owner.Unscoped().Exec(ctx, `WITH kept AS MATERIALIZED (SELECT silo FROM {schema}.silos WHERE silo = $1 FOR UPDATE)
			SELECT {schema}.silo_build(silo) FROM kept`, id)
		if err != nil {
			return fmt.Errorf("silopg: the silo of the tenant %s: %w", id, err)
		}
		if progress != nil {
			progress(i+1, len(behind))
		}
	}
	_, err = owner.Unscoped().Exec(ctx, `UPDATE {schema}.silo_version SET reached = wanted WHERE wanted = $1`, t.digest)
	return err
}

func (t template) install(ctx context.Context, tx *postgres.Tx) error {
	var wanted string
	if err := tx.QueryRow(ctx, `SELECT wanted FROM {schema}.silo_version FOR UPDATE`).Scan(&wanted); err != nil || wanted == t.digest {
		return err
	}
	rows, _ := tx.Query(ctx, `SELECT DISTINCT unnest(applied) FROM {schema}.silos`)
	applied, err := pgx.CollectRows(rows, pgx.RowTo[string])
	if err != nil {
		return err
	}
	for _, name := range applied {
		if !slices.Contains(t.names, name) {
			return fmt.Errorf("silopg: a later version has migrated these silos (they have %s)", name)
		}
	}
	var b pgx.Batch
	b.Queue(`DELETE FROM {schema}.silo_scripts`)
	b.Queue(`INSERT INTO {schema}.silo_scripts SELECT n, name, once, script
		FROM unnest($1::text[], $2::boolean[], $3::text[]) WITH ORDINALITY s (name, once, script, n)`, t.names, t.once, t.scripts)
	b.Queue(`UPDATE {schema}.silo_version SET wanted = $1`, t.digest)
	b.Queue(`SAVEPOINT trial`)
	b.Queue(`SELECT {schema}.silo_build($1)`, newID())
	b.Queue(`ROLLBACK TO trial`)
	if err := tx.SendBatch(ctx, &b).Close(); err != nil {
		return fmt.Errorf("silopg: making a trial silo from the product's modules: %w", err)
	}
	return nil
}

// ProductModules returns the names of the modules that [Upgrade] was last given, if it has run.
func ProductModules(ctx context.Context, owner *postgres.DB) ([]string, error) {
	var migrated bool
	if err := owner.Unscoped().QueryRow(ctx, `SELECT to_regclass('{schema}.silo_scripts') IS NOT NULL`).Scan(&migrated); err != nil || !migrated {
		return nil, err
	}
	rows, _ := owner.Unscoped().Query(ctx, `SELECT DISTINCT regexp_replace(name, '/[^/]*$', '') FROM {schema}.silo_scripts ORDER BY 1`)
	return pgx.CollectRows(rows, pgx.RowTo[string])
}

// CheckUpgraded returns an error unless [Upgrade] has run to its end in db's database, with exactly these modules.
func CheckUpgraded(ctx context.Context, db *postgres.DB, product ...postgres.Module) error {
	t, err := templateOf(product)
	if err != nil {
		return err
	}
	var reached bool
	if err := db.Unscoped().QueryRow(ctx, `SELECT {schema}.silo_reached() IS NOT DISTINCT FROM $1`, t.digest).Scan(&reached); err != nil || reached {
		return err
	}
	return errors.New("silopg: the silos are not migrated to this version")
}
