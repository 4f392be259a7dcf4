package doctor

import (
	"context"
	"maps"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/storage/postgres/datamap"
	"github.com/tenantseal/tenantseal/storage/postgres/internal/catalog"
	"github.com/tenantseal/tenantseal/storage/postgres/internal/ownership"
)

var siloSchema = regexp.MustCompile(`^silo_[0-9a-f]{32}$`)

var powers = map[string]audit.Opening{
	"SUPERUSER": audit.Superuser, "BYPASSRLS": audit.BypassRLS, "REPLICATION": audit.Replication, "CREATEROLE": audit.CreateRole,
}

// SurveyOptions say what is Tenantseal's own in a database that it has migrated.
type SurveyOptions struct {
	// TenantRole and ProviderRole serve the two planes. Tenantseal's functions are trusted to hold them.
	TenantRole, ProviderRole string
	// ProviderTables are the tables in Tenantseal's schema that are the provider's to read, such as the list of tenants.
	ProviderTables []string
}

// Surveyor surveys one database again and again, with the same options. The zero value is ready.
type Surveyor struct {
	mu    sync.Mutex
	stamp string
	found []audit.Exposure
}

// Survey lists every role that can read tenants' rows with no grant, and every unprotected table, in order.
// Where [Check] asks about two roles, it asks about all. It follows the stored data map.
// While the catalogs are as they were, it costs one small query.
func (s *Surveyor) Survey(ctx context.Context, db Database, o SurveyOptions) ([]audit.Exposure, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	c, stamp, err := catalog.ReadChanged(ctx, db, s.stamp)
	if err != nil || c == nil {
		return slices.Clone(s.found), err
	}
	found, err := exposures(c, o)
	if err == nil {
		s.stamp, s.found = stamp, found
	}
	return slices.Clone(found), err
}

func exposures(c *catalog.Catalog, o SurveyOptions) ([]audit.Exposure, error) {
	options := Options{AppRole: o.TenantRole, TenantColumn: "tenant_id"}
	e, err := newExam(c, options)
	if err != nil { // a dropped column outdates the stored map, and that must not end the checks
		options.Map = &datamap.Map{}
		if e, err = newExam(c, options); err != nil {
			return nil, err
		}
	}
	s := survey{exam: e, serving: []*catalog.Role{e.app, c.FindRole(o.ProviderRole)}, found: map[audit.Exposure]bool{}}
	s.adoptProtected()
	e.tables = slices.DeleteFunc(e.tables, func(t *relation) bool {
		return e.Schemas[t.Schema] == e.product.Ours && slices.Contains(o.ProviderTables, e.product.BareName(t.Relation))
	})
	for _, r := range c.Roles {
		if !strings.HasPrefix(r.Name, "pg_") {
			s.role(r)
		}
	}
	for _, r := range c.Relations {
		s.table(e.relation(r.ID))
	}
	maps.DeleteFunc(s.found, func(x audit.Exposure, _ bool) bool { // what holds for all need not be said of each silo
		everywhere := x
		everywhere.Silo = ""
		return x.Silo != "" && s.found[everywhere]
	})
	return slices.SortedFunc(maps.Keys(s.found), audit.Exposure.Compare), nil
}

type survey struct {
	*exam
	serving []*catalog.Role
	found   map[audit.Exposure]bool
}

// adoptProtected reads the tenant column from Tenantseal's own policies, where no stored map names it.
func (s survey) adoptProtected() {
	for _, found := range s.Relations {
		r := s.relation(found.ID)
		for _, name := range []string{ownership.TenantPolicy, "tenantseal_tenant"} {
			policy := r.FindPolicy(name)
			if policy == nil || len(r.naming) > 0 || len(r.links) > 0 {
				continue
			}
			policy.Using.Contains(func(n *catalog.Node, depth int64) bool {
				for _, sides := range s.equated(n) {
					if number := column(sides[0], 1, 0); depth == 0 && number > 0 && s.source(sides[1]) != nil {
						r.Tenant, r.naming = r.Column(number), []int64{number}
					}
				}
				return false
			})
			r.HoldsTenants = true
		}
	}
	for s.spread() {
	}
	s.sortRelations()
}

func (s survey) silo(schema catalog.OID) string {
	return siloSchema.FindString(s.Schemas[schema].Name)
}

func (s survey) note(login, as *catalog.Role, how audit.Opening, silo string) {
	x := audit.Exposure{Role: catalog.Unquote(login.Name), How: how, Silo: silo}
	if as != login {
		x.Through = catalog.Unquote(as.Name)
	}
	s.found[x] = true
}

// role names a role that cannot log in only for powers of its own. Otherwise its members are named.
func (s survey) role(login *catalog.Role) {
	switch {
	case login.Superuser:
		s.note(login, login, audit.Superuser, "")
	case !login.Login:
		s.notePowers(login, login)
	case !s.noteRights(login):
		s.app = login // policies that exempt a role are judged by who can become it
		for _, a := range s.personas(login) {
			s.noteLent(login, a, s.noteReads(login, a))
			s.noteSideDoors(login, a)
		}
	}
}

func (s survey) notePowers(login, as *catalog.Role) (powerful bool) {
	held := s.attributes(as)
	if as.Superuser {
		held = []string{"SUPERUSER"}
	}
	for _, attribute := range held {
		s.note(login, as, powers[attribute], "")
	}
	if len(held) == 0 && s.power(as) != "" {
		s.note(login, as, audit.ServerFiles, "")
	}
	return s.power(as) != ""
}

// noteRights notes powers and owners' rights. It reports whether they are such that no privilege adds to them.
func (s survey) noteRights(login *catalog.Role) (aboveAll bool) {
	within := map[catalog.OID]bool{}
	for _, as := range s.Settable(login.ID) {
		aboveAll = s.notePowers(login, as) || aboveAll
		maps.Copy(within, s.actor(as.ID).has)
	}
	for _, t := range s.tables {
		if !within[t.Owner] {
			continue
		}
		how := audit.Owner
		if !t.Forced && s.Schemas[t.Schema] != s.product.Ours {
			how = audit.UnforcedOwner
		}
		s.note(login, s.Roles[t.Owner], how, s.silo(t.Schema))
		aboveAll = aboveAll || s.Schemas[t.Schema] == s.product.Ours
	}
	return aboveAll
}

// noteSideDoors notes what gives a rows that no policy is asked about: pg_statistic and TOAST tables, the server's files, and triggers.
func (s survey) noteSideDoors(login *catalog.Role, a *actor) {
	for id := range a.has {
		if slices.Contains(s.FileReaders, id) {
			s.note(login, a.Role, audit.ServerFiles, "")
		}
		if slices.Contains(s.SampleReaders, id) {
			s.note(login, a.Role, audit.ByPrivilege, "")
		}
		switch r := s.Roles[id]; {
		case r == nil:
		case r.Name == "pg_read_all_data":
			s.note(login, a.Role, audit.ReadAllData, "")
		case strings.HasPrefix(r.Name, "pg_") && s.power(r) != "": // from PostgreSQL 16, it can inherit from a role that it cannot become
			s.note(login, r, audit.ServerFiles, "")
		}
	}
	for _, t := range s.tables {
		if s.enters(a, t.Schema) && a.may(t, "TRIGGER") && !a.has[t.Owner] && !s.crossesTenants(a, t, commands[:1]) {
			s.note(login, a.Role, audit.ByTrigger, s.silo(t.Schema))
		}
	}
}

// noteReads reports whether a reads one tenant at a time by rights of its own.
func (s survey) noteReads(login *catalog.Role, a *actor) (confined bool) {
	var open []*relation
	for _, t := range s.tables {
		if !s.reaches(a, t) || !a.may(t, "SELECT") || a.has[t.Owner] && !t.Forced {
			continue
		}
		if !t.RowSecurity {
			s.note(login, a.Role, audit.ByPrivilege, s.silo(t.Schema))
			continue
		}
		passed := s.prover(t).pass(a, gates[0])
		switch {
		case passed.verdict == noRows:
		case passed.verdict == oneTenant, passed.verdict == escapable && s.Schemas[t.Schema] == s.product.Ours: // all tenants is a signed scope too
			confined = true
			for _, from := range passed.sources {
				if from.setting != "" {
					s.note(login, a.Role, audit.SetsTenant, s.silo(t.Schema))
				} else if from.trusted != nil {
					s.note(login, a.Role, audit.SignsTenant, s.silo(t.Schema))
				}
			}
		default:
			s.note(login, a.Role, audit.ByPolicy, s.silo(t.Schema))
			open = append(open, t)
		}
	}
	for _, t := range open {
		if confined && a.Role == login && !s.isJob(login, t) && !s.isObserved(t) {
			s.noteTable(t, audit.OpenPolicy)
		}
	}
	return confined
}

// isJob reports whether login is, or can become, a role that t's policies exempt by name.
func (s survey) isJob(login *catalog.Role, t *relation) bool {
	p := s.prover(t)
	p.user = s.actor(login.ID)
	return slices.ContainsFunc(t.Policies, func(policy *catalog.Policy) bool {
		return policy.Using.Contains(func(n *catalog.Node, _ int64) bool { return s.wallCall(n) == "is_role" && !p.asksForAnotherRole(n) })
	})
}

// noteLent notes the views and functions through which a reads with their owners' rights.
// An owner who is kept to one tenant lends that much, and the caller chooses the tenant. That is news unless a is confined likewise.
func (s survey) noteLent(login *catalog.Role, a *actor, confined bool) {
	lends := func(owner *actor, t *relation, commands []string) bool {
		return s.crossesTenants(owner, t, commands) || !confined && s.admitsAny(owner, t, commands)
	}
	s.findings, s.seen = nil, map[[3]string]bool{}
	s.checkViews(a, lends, OwnerView)
	s.checkFunctions(login, a, lends, DefinerFunction)
	for _, f := range s.findings {
		schema, _, _ := strings.Cut(f.Object, ".")
		switch silo := siloSchema.FindString(schema); {
		case f.Kind == OwnerView:
			s.note(login, a.Role, audit.ByView, silo)
		case schema != s.product.Schema, s.isNotForProvider(a, f.Object),
			!slices.ContainsFunc(s.serving, func(r *catalog.Role) bool { return r != nil && a.has[r.ID] }):
			s.note(login, a.Role, audit.ByFunction, silo)
		}
	}
}

// isNotForProvider catches a grant of all Tenantseal's functions to the provider role, by the one that reads with no grant and the one that approves.
func (s survey) isNotForProvider(a *actor, signature string) bool {
	name, _, _ := strings.Cut(strings.TrimPrefix(signature, s.product.Schema+"."), "(")
	return !a.has[s.serving[0].ID] && (name == "surface_run" || name == "grant_decide")
}

func (s survey) isObserved(t *relation) bool {
	return slices.ContainsFunc(t.Policies, func(p *catalog.Policy) bool {
		return p.Using.Contains(func(n *catalog.Node, _ int64) bool {
			f := s.Functions[n.Int("funcid")]
			return f != nil && s.wallSchemas[f.Schema] && strings.HasPrefix(f.BareName, "protect_observe")
		})
	})
}

func (s survey) table(t *relation) {
	switch {
	case t.Kind == catalog.View:
	case !t.HoldsTenants:
		if t.IsTable() && !t.RowSecurity && t.Extension == "" && s.product.Holds(t.Relation) && t.mapped.Undecided() {
			s.noteTable(t, audit.Undecided)
		}
	case !t.IsTable():
		s.noteTable(t, audit.NoPolicies)
	case !t.RowSecurity && s.product.IsPartition(t.Relation):
		s.noteTable(t, audit.PartitionOff)
	case !t.RowSecurity:
		s.noteTable(t, audit.RowSecurityOff)
	case s.isObserved(t):
		s.noteTable(t, audit.Observing)
	}
}

// noteTable names a partition by its table, as products name partitions after tenants.
func (s survey) noteTable(t *relation, how audit.Opening) {
	for s.product.IsPartition(t.Relation) {
		t = s.relation(t.Inherits[0])
	}
	x := audit.Exposure{Table: s.product.MapName(t.Relation), How: how, Silo: s.silo(t.Schema)}
	if x.Silo != "" {
		x.Table = strings.TrimPrefix(x.Table, x.Silo+".")
	}
	s.found[x] = true
}
