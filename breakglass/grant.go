// Package breakglass is the only way from an operator to a tenant's data: the operator asks,
// the tenant approves, and every read is on a record that the tenant sees. Start with [NewGate] and [NewConsent].
//
// A [Gate] is the operators' side and a [Consent] the tenant's. They check who is calling and
// what was typed. A [Reader] serves what is not in the gate's database.
// The rules of a grant are held by the [GrantStore], against its own caller.
package breakglass

import (
	"cmp"
	"slices"
	"time"

	"github.com/tenantseal/tenantseal/breakglass/viewas"
	"github.com/tenantseal/tenantseal/fault"
	"github.com/tenantseal/tenantseal/internal/shared/field"
	"github.com/tenantseal/tenantseal/page"
	"github.com/tenantseal/tenantseal/tenant"
)

// RequestLifetime is how long a request waits for an answer.
const RequestLifetime = 4 * 24 * time.Hour

// Errors about a grant.
var (
	ErrNotFound        = fault.New(fault.NotFound, "grant_not_found", "there is no such grant")
	ErrState           = fault.New(fault.Conflict, "grant_state", "the grant's state does not allow this")
	ErrAlreadyApproved = fault.New(fault.Conflict, "already_approved", "you have approved this request; it needs a different approver")
	ErrOwnRequest      = fault.New(fault.Forbidden, "own_request", "nobody approves their own request")
)

// Reasons for refusing a read. Each refusal is recorded in both streams, under its code.
var (
	ErrNotRequester      = fault.New(fault.Forbidden, "not_requester", "a grant serves only the operator who requested it")
	ErrNotActive         = fault.New(fault.Forbidden, "grant_not_active", "the grant is not active")
	ErrSurfaceNotGranted = fault.New(fault.Forbidden, "surface_not_granted", "the grant does not cover that surface")
	ErrSurfaceChanged    = fault.New(fault.Forbidden, "surface_changed", "the surface was redefined after approval; request a new grant")
)

// State is where a grant stands.
type State string

// The states of a grant. Data is served in Active alone.
const (
	Pending State = "pending"
	Active  State = "active"
	Denied  State = "denied"
	Revoked State = "revoked"
	Expired State = "expired"
)

// Request is what an operator asks for.
type Request struct {
	Tenant tenant.ID `json:"tenant_id" required:"true"`
	Reason string    `json:"reason" required:"true"`
	// TTLMinutes runs from approval.
	TTLMinutes int `json:"ttl_minutes" required:"true"`
	// Surfaces are what may be read. If nil, all that exist now, unless SQL or ViewAs is set.
	Surfaces []string `json:"surfaces"`
	// SQL asks to run statements on tables.
	SQL *SQLAccess `json:"sql,omitempty"`
	// ViewAs names a user of the tenant's, as whom the operator asks to see the product.
	ViewAs string `json:"view_as,omitempty"`
	// Ticket names the support case.
	Ticket string `json:"ticket,omitempty"`
}

// Grant is a request, and what became of it.
type Grant struct {
	ID string `json:"id"`
	Request
	OperatorID    string     `json:"operator_id"`
	OperatorEmail string     `json:"operator_email"`
	State         State      `json:"state"`
	Approvers     int        `json:"approvers_required"`
	Approvals     []Approval `json:"approvals"`
	RequestedAt   time.Time  `json:"requested_at"`
	ApprovedAt    time.Time  `json:"approved_at,omitzero"`
	// ExpiresAt is when the request lapses, or, once approved, when access ends.
	ExpiresAt time.Time `json:"expires_at"`
	// EndedAt is when the grant was denied or revoked.
	EndedAt time.Time `json:"ended_at,omitzero"`
	// UseCount is the number of reads and statements on record.
	UseCount int64 `json:"use_count"`
	// ViewAsUser is whom ViewAs names, and from the first approval on, whom it named then. Operators are not shown it.
	ViewAsUser *viewas.User `json:"view_as_user,omitempty"`
	// Tables describe those that SQL names.
	Tables []Table `json:"tables,omitempty"`
	// Struck are the tables that were asked for, and that an approver took out.
	Struck []string `json:"struck_tables,omitempty"`
	// Redefined are those of Surfaces that it no longer covers, as they were redefined after the first approval.
	Redefined []string `json:"redefined_surfaces,omitempty"`
	// Extends is the grant that this one follows on from.
	Extends string `json:"extends,omitempty"`
	// ContinuedBy is the active grant that follows on from this one, and under which this one's id is served.
	ContinuedBy string `json:"continued_by,omitempty"`
	// PendingExtension is the request to follow on from this one that waits for an answer.
	PendingExtension string `json:"pending_extension,omitempty"`
	// PreapprovalID is the [Preapproval] that let it in. Approvals are then those of that.
	PreapprovalID string `json:"preapproval_id,omitempty"`
	// Notes are oldest first.
	Notes []Note `json:"notes,omitempty"`
}

// PageBytes implements [page.Sized].
func (g Grant) PageBytes() int {
	size := len(g.Reason) + tableBytes(g.Tables)
	for _, n := range g.Notes {
		size += len(n.Text)
	}
	return size
}

func tableBytes(tables []Table) (size int) {
	const columnBytes = 128
	for _, t := range tables {
		size += columnBytes * len(t.Columns)
	}
	return size
}

// Approval is one person's yes. Operators are not shown Name.
type Approval struct {
	UserID string    `json:"user_id"`
	Name   string    `json:"name,omitempty"`
	At     time.Time `json:"at"`
	// Vouched says that the product's own sign-in named the person.
	Vouched bool `json:"vouched,omitempty"`
}

// Decision is a tenant's answer.
type Decision string

// The decisions. Approve and Deny answer a pending request; Revoke ends a pending or active one.
const (
	Approve Decision = "approve"
	Deny    Decision = "deny"
	Revoke  Decision = "revoke"
)

// Settings are a tenant's terms.
type Settings struct {
	// Approvers is 1, or 2 for two different people. Lowering it does not help a request already made.
	Approvers int `json:"approvers"`
	// RefuseVouched turns away everyone for whom only the product's own sign-in vouches.
	// It starts false for a tenant that has an external id, and true for any other.
	RefuseVouched bool `json:"refuse_vouched"`
	// AllowVouchedApprovals lets such people approve even though the tenant has its own identity provider.
	AllowVouchedApprovals bool `json:"allow_vouched_approvals"`
	// OwnProvider says that it has one. It is no setting: the store looks it up.
	OwnProvider bool `json:"-"`
}

// Counted returns those approvals of something pending that still count. A vouched one does only while it could be given.
func (s Settings) Counted(approvals []Approval) []Approval {
	return slices.DeleteFunc(slices.Clone(approvals), func(a Approval) bool { return a.Vouched && s.AdmitVouchedApprover() != nil })
}

// AdmitVouchedApprover returns nil if a vouched user may approve a request, and change how many must.
func (s Settings) AdmitVouchedApprover() error {
	switch {
	case s.RefuseVouched:
		return ErrVouchingOff
	case s.OwnProvider && !s.AllowVouchedApprovals:
		return ErrVouched
	}
	return nil
}

// SettingsPatch changes the fields that are not nil.
type SettingsPatch struct {
	Approvers             *int  `json:"approvers"`
	RefuseVouched         *bool `json:"refuse_vouched"`
	AllowVouchedApprovals *bool `json:"allow_vouched_approvals"`
}

// Filter picks grants, newest first. Empty fields match all.
type Filter struct {
	ID         string    `json:"-"`
	Tenant     tenant.ID `json:"-" query:"tenant_id"`
	OperatorID string    `json:"-" query:"operator_id"`
	State      State     `json:"-" query:"state"`
	page.Request
}

func (f Filter) checked() (Filter, error) {
	f.Tenant, f.OperatorID, f.State = tenant.ID(field.Lower(string(f.Tenant))), field.Trim(f.OperatorID), State(field.Lower(string(f.State)))
	if !slices.Contains([]State{"", Pending, Active, Denied, Revoked, Expired}, f.State) {
		return f, fault.Field("state", "must be pending, active, denied, revoked or expired")
	}
	return f, nil
}

func only(id string, list func(Filter) (page.List[Grant], error)) (Grant, error) {
	found, err := list(Filter{ID: cmp.Or(field.Lower(id), "none")})
	if err != nil {
		return Grant{}, err
	}
	if len(found.Items) == 0 {
		return Grant{}, ErrNotFound
	}
	return found.Items[0], nil
}
