package auditpg

import (
	"context"
	"strings"
	"time"

	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/tenant"
)

const groupTimeout = 30 * time.Second

// groupable keeps an event that the database may refuse by its name from failing others with it.
func groupable(e audit.Event) bool {
	return !strings.HasPrefix(e.Action, "breakglass.") && !strings.HasPrefix(e.Action, "protect.") && !strings.HasPrefix(e.Action, "provider.") &&
		e.Action != audit.RewindAction
}

// appendGroup commits a tenant's events together. It sends them by column.
func (l *Log) appendGroup(ctx context.Context, id tenant.ID, events []audit.Event) ([]struct{}, error) {
	column := func() []string { return make([]string, len(events)) }
	kinds, ids, names, actions, targets, facts, details := column(), column(), column(), column(), column(), column(), column()
	for i, e := range events {
		kinds[i], ids[i], names[i] = string(e.Actor.Kind), e.Actor.ID, e.Actor.Name
		actions[i], targets[i], facts[i], details[i] = e.Action, e.Target, string(e.Facts), string(e.Detail)
	}
	_, err := l.db.Central(id).Exec(ctx, `SELECT {schema}.audit_append($1, $2, $3, $4, $5, $6, $7, $8)`,
		id, kinds, ids, names, actions, targets, facts, details)
	return make([]struct{}, len(events)), err
}
