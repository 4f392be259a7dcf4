package breakglass

import (
	"context"
	"slices"
	"time"

	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/fault"
	"github.com/tenantseal/tenantseal/tenant"
)

// The limits of a change.
const (
	// MaxChangeRows counts its own rows, and those that triggers and cascades write.
	MaxChangeRows = 1000
	// MaxChangeBytes bounds those rows, before and after together.
	MaxChangeBytes = 8 << 20
	// MaxChangeTime is how long trying or applying it may take.
	MaxChangeTime = 20 * time.Second
	// ChangeLifetime is how long its rows are kept, and so how long it can be reversed.
	ChangeLifetime = 30 * 24 * time.Hour
)

// Errors about a change.
var (
	ErrChangesNotGranted = fault.New(fault.Forbidden, "changes_not_granted", "the grant does not cover changes")
	ErrTableNotGranted   = fault.New(fault.Forbidden, "table_not_granted", "the grant does not cover that table")
	ErrColumnHidden      = fault.New(fault.Forbidden, "column_hidden", "a change cannot use a hidden column")
	// ErrChangeRefused is the one answer to all that depends on what the operator may not see.
	ErrChangeRefused = fault.New(fault.Conflict, "change_refused",
		"the change was refused: a value, a constraint or a trigger failed, or it reaches rows that are not the tenant's, or too many")
	ErrChangeState = fault.New(fault.Conflict, "change_state", "the change's state does not allow this")
	ErrChangeStale = fault.New(fault.Conflict, "change_stale", "the rows have changed since, so nothing was written")
	ErrChangeBusy  = fault.New(fault.Unavailable, "change_busy", "the rows are in use, or it took too long, so nothing was written; try again")
)

// Proposal is a fix that an operator puts to the tenant.
type Proposal struct {
	// SQL is one INSERT, UPDATE or DELETE.
	SQL    string `json:"sql" required:"true"`
	Reason string `json:"reason" required:"true"`
}

// Proposed is all that trying a change tells its proposer.
type Proposed struct {
	ID string `json:"id"`
	// Rows counts the statement's own, and none of a trigger or a cascade.
	Rows int `json:"rows"`
}

// ChangeState is where a change stands.
type ChangeState string

// The states of a change. Only an applied one has written anything.
const (
	ChangePreviewing ChangeState = "previewing"
	ChangeRefused    ChangeState = "refused"
	ChangeEmpty      ChangeState = "empty" // it matched no row
	ChangePending    ChangeState = "pending"
	ChangeApproved   ChangeState = "approved" // and being applied
	ChangeApplied    ChangeState = "applied"
	ChangeDeclined   ChangeState = "declined"
	ChangeStale      ChangeState = "stale"
	ChangeLapsed     ChangeState = "lapsed" // its grant ended first
)

// Change is a proposal, and what became of it.
type Change struct {
	Proposed
	GrantID string      `json:"grant_id"`
	State   ChangeState `json:"state"`
	// SQL and Reason are empty for a reverse. An operator is shown them only while the grant is active.
	SQL    string `json:"sql,omitempty"`
	Reason string `json:"reason,omitempty"`
	// Cause says why the change met [ErrChangeRefused]. Operators are not shown it.
	Cause string `json:"cause,omitempty"`
	// Reverses is the id of the change that this one takes back.
	Reverses string `json:"reverses,omitempty"`
	// ByTenant says that one of the tenant's admins proposed it, as they can a reverse.
	ByTenant   bool       `json:"by_tenant,omitempty"`
	ProposedAt time.Time  `json:"proposed_at"`
	Approvers  int        `json:"approvers_required"`
	Approvals  []Approval `json:"approvals"`
	SettledAt  time.Time  `json:"settled_at,omitzero"`
	// Effects are for the tenant alone, who gets them with a single change, for [ChangeLifetime].
	Effects []Effect `json:"effects,omitempty"`
}

// PageBytes implements [page.Sized], for a change in a list, which has no effects.
func (c Change) PageBytes() int { return len(c.SQL) + len(c.Reason) + len(c.Cause) }

// IsOpen reports whether an approval can still apply the change.
func (c Change) IsOpen() bool { return c.State == ChangePending || c.State == ChangeApproved }

// IsReversible reports whether the change was applied, and no reverse of it among all is open or applied.
func (c Change) IsReversible(all []Change) bool {
	return c.State == ChangeApplied && time.Since(c.ProposedAt) < ChangeLifetime && !slices.ContainsFunc(all, func(other Change) bool {
		return other.Reverses == c.ID && (other.IsOpen() || other.State == ChangeApplied)
	})
}

// Action is what is done to a row.
type Action string

// The actions.
const (
	Insert Action = "insert"
	Update Action = "update"
	Delete Action = "delete"
)

// Row has each column's value in PostgreSQL's text form, in UTC. nil is NULL.
type Row map[string]*string

// Effect is what a change does to one row. Credentials read as *** or NULL.
type Effect struct {
	Table  string `json:"table"`
	Action Action `json:"action"`
	// Indirect says that a trigger or a cascade does it.
	Indirect bool `json:"indirect"`
	// Columns are in the table's order. They are empty for a row that is added to a table of no tenant's, which is not shown.
	Columns []string `json:"columns,omitempty"`
	Key     []string `json:"key,omitempty"`
	Before  Row      `json:"before,omitempty"`
	After   Row      `json:"after,omitempty"`
	// Changed are the columns in which an updated row differs.
	Changed []string `json:"changed,omitempty"`
	// Generated are the columns, such as ids and times, whose values may differ when the change is applied.
	Generated []string `json:"generated,omitempty"`
}

// ChangeRef names a change.
type ChangeRef struct {
	GrantID  string `json:"-" path:"id"`
	ChangeID string `json:"-" path:"change"`
}

// ProposalStore is a [ProviderStore] that can put proposals on record. It tries none.
type ProposalStore interface {
	// OpenChange durably records a proposal, or else the reverse of the change with the id reverses, or its refusal.
	OpenChange(ctx context.Context, h Holder, p Proposal, reverses string) (Ticket, error)
	// HeldChanges lists a grant's changes for its requester, newest first.
	HeldChanges(ctx context.Context, h Holder) ([]Change, error)
}

// ChangeStore is a [TenantStore] that can show and apply changes. It holds an [audit.VouchedUser] to [Settings.AdmitVouchedApprover].
type ChangeStore interface {
	// Changes lists a grant's changes, newest first and with no effects.
	Changes(ctx context.Context, id tenant.ID, grantID string) ([]Change, error)
	Change(ctx context.Context, id tenant.ID, by audit.Actor, ref ChangeRef) (Change, error)
	// ApproveChange also applies it, if no further approval is needed.
	ApproveChange(ctx context.Context, id tenant.ID, by audit.Actor, ref ChangeRef) (Change, error)
	DeclineChange(ctx context.Context, id tenant.ID, by audit.Actor, ref ChangeRef) (Change, error)
	ReverseChange(ctx context.Context, id tenant.ID, by audit.Actor, ref ChangeRef) (Proposed, error)
}
