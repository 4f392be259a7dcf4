// Package postgres runs SQL for one tenant at a time, and builds the wall that holds it there.
// Start with [New] and [DB.Tenant].
//
// A [Scope] sends a tenant's id, signed and local to the transaction, in the same round trip as
// the query. Row-level security then shows the query that tenant's rows alone, even if it was
// injected. Each feature's store is a subpackage, with a [Module] of migrations.
//
// In SQL given to a scope, {schema} stands for the schema that holds the scope's tables. SQL that
// names its tables that way follows a tenant whose data is moved to a schema of its own.
package postgres

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"regexp"
	"strings"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/tenantseal/tenantseal/tenant"
)

const defaultSchema = "tenantseal"

// Schema names also stand inside SQL literals and function bodies, so they are kept plain.
var plainName = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_]{0,62}$`)

// Options configure a DB.
type Options struct {
	// Schema holds Tenantseal's own tables. The default is "tenantseal".
	Schema string
	// ScopeKey signs scopes. Only the tenant login needs it. Without it scopes are sent
	// unsigned, which a wall refuses unless it was installed with InsecureUnsignedScopes.
	ScopeKey ScopeKey
	// Locate says where a tenant's product data lives. By default it is all in the DB's pool.
	Locate func(context.Context, tenant.ID) (Placement, error)
	// StatementTimeout is how long a call may take, with its wait for a connection, and how long each
	// statement of a transaction may. The default is ten seconds. Long work uses [WithStatementTimeout].
	StatementTimeout time.Duration
	// Logger is told when connections are replaced. The default is slog's.
	Logger *slog.Logger
}

// Placement is where one tenant's product data lives.
type Placement struct {
	// Pool is the tenant's database, or nil for the DB's own. It is shared fairly only if the Placement is from [DB.Placement].
	Pool *pgxpool.Pool
	// Schema is what {schema} stands for, or "" for the DB's own.
	Schema string
	// ScopeKey signs scopes for Pool's database. The default is the DB's own.
	ScopeKey ScopeKey

	node *node
}

// DB is one login's way into the database. The caller owns the pool.
// The DB shares the pool's connections fairly between tenants, so make only one for each pool.
type DB struct {
	pool    *pgxpool.Pool
	options Options
	gate    atomic.Pointer[Gate]
	node    *node
	bounds  usualBounds
}

// New returns a DB on pool. It does no I/O.
func New(pool *pgxpool.Pool, o Options) (*DB, error) {
	if o.Schema == "" {
		o.Schema = defaultSchema
	}
	o.Logger = cmp.Or(o.Logger, slog.Default())
	if o.StatementTimeout = cmp.Or(o.StatementTimeout, defaultStatementTimeout); o.StatementTimeout < 0 {
		return nil, errors.New("postgres: StatementTimeout must not be negative")
	}
	if err := checkSchema(o.Schema); err != nil {
		return nil, err
	}
	if !o.ScopeKey.IsZero() && pool.Config().ConnConfig.DefaultQueryExecMode == pgx.QueryExecModeSimpleProtocol {
		return nil, errors.New("postgres: the simple protocol would show signed scopes to other sessions; use default_query_exec_mode=cache_describe or exec")
	}
	return &DB{pool: pool, options: o, node: newNode(pool), bounds: timeouts{o.StatementTimeout}.bounds()}, nil
}

// Tenant returns the scope for a tenant's product data, wherever that lives.
func (db *DB) Tenant(id tenant.ID) Scope { return Scope{db: db, tenant: id, reach: productData} }

// Central returns the scope for a tenant's rows in the DB's own pool, such as its directory.
func (db *DB) Central(id tenant.ID) Scope { return Scope{db: db, tenant: id, reach: centralData} }

// AllTenants returns the scope for background work across tenants. It reaches only
// tables that were isolated with all_tenants, so never product data.
func (db *DB) AllTenants() Scope { return Scope{db: db, reach: everyTenant} }

// Upkeep returns the scope for making and dropping a tenant's silo. It reaches no rows. No tenant's id
// leads to it, so SQL that was injected into a tenant's scope cannot call the functions that demand it.
func (db *DB) Upkeep(id tenant.ID) Scope { return Scope{db: db, tenant: id, reach: upkeep} }

// Placement returns the place of a schema in this DB's database, for another DB's Locate to return.
func (db *DB) Placement(schema string) Placement {
	return Placement{Pool: db.pool, Schema: schema, ScopeKey: db.options.ScopeKey, node: db.node}
}

// Unscoped names no tenant. It is for the provider and owner logins; the tenant login sees no rows in it.
func (db *DB) Unscoped() Scope { return Scope{db: db, reach: noTenant} }

func checkSchema(name string) error {
	if !plainName.MatchString(name) {
		return fmt.Errorf("postgres: the schema name %q must be letters, digits and underscores", name)
	}
	return nil
}

// qualify writes the schema into the text, where a search path would not do: pgx prepares
// a batch's statements before it runs the first, so before any path could be set.
func qualify(sql, schema string) string { return strings.ReplaceAll(sql, "{schema}", `"`+schema+`"`) }

// qualifyIn is qualify for a scope's schema, which may be a silo. Silos share the functions that tell who is asking.
func (db *DB) qualifyIn(sql, schema string) string {
	if schema != db.options.Schema {
		for _, call := range [...]string{"{schema}.current_tenant()", "{schema}.caller()"} {
			if strings.Contains(sql, call) {
				sql = strings.ReplaceAll(sql, call, qualify(call, db.options.Schema))
			}
		}
	}
	return qualify(sql, schema)
}

func (db *DB) qualifyBatch(to, from *pgx.Batch, schema string) {
	for _, q := range from.QueuedQueries {
		to.Queue(db.qualifyIn(q.SQL, schema), q.Arguments...).Fn = q.Fn
	}
}
