package breakglass

import (
	"cmp"
	"context"
	"time"

	"github.com/tenantseal/tenantseal/abac"
	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/fault"
	"github.com/tenantseal/tenantseal/internal/shared/field"
	"github.com/tenantseal/tenantseal/page"
	"github.com/tenantseal/tenantseal/tenant"
)

const (
	// PreapprovalPrefix starts the id of every [Preapproval], and of no grant.
	PreapprovalPrefix = "pre_"
	// MaxPreapprovalPeriod is how far ahead one can end.
	MaxPreapprovalPeriod = 31 * 24 * time.Hour
	// MaxPreapprovals is how many a tenant can have open.
	MaxPreapprovals = 100
)

// Errors about advance approvals.
var (
	ErrNoPreapproval       = fault.New(fault.NotFound, "preapproval_not_found", "there is no such advance approval")
	ErrTooManyPreapprovals = fault.New(fault.Conflict, "too_many_preapprovals", "a tenant can have at most 100 open advance approvals")
	ErrPeriod              = fault.Field("ends_at", "must be after the start, and at most 31 days from now")
)

// Allowance is what a tenant approves ahead of time. It never covers viewing as a user.
type Allowance struct {
	// Ticket names the support case. A request must name the same one.
	Ticket   string     `json:"ticket" required:"true"`
	Surfaces []string   `json:"surfaces"`
	SQL      *SQLAccess `json:"sql,omitempty"`
	// TTLMinutes is what all its grants may last together, so one approval never gives more than the longest TTL.
	TTLMinutes int `json:"ttl_minutes" required:"true"`
	// Each grant must start and end between StartsAt, which is now by default, and EndsAt.
	StartsAt time.Time `json:"starts_at,omitzero"`
	EndsAt   time.Time `json:"ends_at" required:"true"`
}

// Preapproval is an advance approval. While it is Active, a request that falls inside it needs no answer.
// It is Pending while it has fewer approvals than the tenant's terms ask for, also if those were raised later.
type Preapproval struct {
	ID     string    `json:"id"`
	Tenant tenant.ID `json:"tenant_id"`
	Allowance
	// Tables describe those that SQL names, as they were when it was given.
	Tables      []Table    `json:"tables,omitempty"`
	State       State      `json:"state"`
	Approvers   int        `json:"approvers_required"`
	Approvals   []Approval `json:"approvals"`
	UsedMinutes int        `json:"used_minutes"`
	CreatedAt   time.Time  `json:"created_at"`
}

// PageBytes implements [page.Sized].
func (p Preapproval) PageBytes() int { return len(p.Ticket) + tableBytes(p.Tables) }

// MinutesLeft is the longest that a request made now could last under it.
func (p Preapproval) MinutesLeft() int {
	return max(0, min(p.TTLMinutes-p.UsedMinutes, int(time.Until(p.EndsAt)/time.Minute)))
}

// PreapprovalFilter picks advance approvals, newest first. Empty fields match all.
type PreapprovalFilter struct {
	ID     string    `json:"-"`
	Tenant tenant.ID `json:"-" query:"tenant_id"`
	State  State     `json:"-" query:"state"`
	page.Request
}

func (f PreapprovalFilter) checked() (PreapprovalFilter, error) {
	tidy, err := Filter{Tenant: f.Tenant, State: f.State}.checked()
	f.Tenant, f.State = tidy.Tenant, tidy.State
	return f, err
}

// PreapprovalStore is a [GrantStore] that keeps advance approvals, and whose Request and Extend honour them.
// Giving and approving one hold an [audit.VouchedUser] to [Settings.AdmitVouchedApprover].
type PreapprovalStore interface {
	// Preapprovals is for operators, and leaves approvers' names out.
	Preapprovals(ctx context.Context, f PreapprovalFilter) (page.List[Preapproval], error)
	TenantPreapprovals(ctx context.Context, id tenant.ID, f PreapprovalFilter) (page.List[Preapproval], error)
	// Offered returns what a tenant can approve.
	Offered(ctx context.Context, id tenant.ID) ([]SurfaceInfo, []Table, error)
	// Preapprove stores one, with by's approval.
	Preapprove(ctx context.Context, id tenant.ID, by audit.Actor, a Allowance) (Preapproval, error)
	// DecidePreapproval adds an approval, or ends it and revokes the grants made under it.
	DecidePreapproval(ctx context.Context, id tenant.ID, by audit.Actor, preapprovalID string, d Decision) (Preapproval, error)
}

// Preapprovals lists all tenants' advance approvals.
func (g *Gate) Preapprovals(ctx context.Context, by Operator, f PreapprovalFilter) (page.List[Preapproval], error) {
	f, err := f.checked()
	store, ok := g.store.(PreapprovalStore)
	if err := cmp.Or(by.MayOperate(), err); err != nil || !ok {
		return page.List[Preapproval]{Items: []Preapproval{}}, err
	}
	return store.Preapprovals(ctx, f)
}

// Preapprovals lists the advance approvals of the caller's tenant.
func (c *Consent) Preapprovals(ctx context.Context, by *abac.Subject, f PreapprovalFilter) (page.List[Preapproval], error) {
	f, err := f.checked()
	store, ok := c.store.(PreapprovalStore)
	if err := cmp.Or(c.authorize(ctx, by, closing), err); err != nil || !ok {
		return page.List[Preapproval]{Items: []Preapproval{}}, err
	}
	return store.TenantPreapprovals(ctx, by.Tenant, f)
}

// Offered returns the surfaces and tables that an [Allowance] can name.
func (c *Consent) Offered(ctx context.Context, by *abac.Subject) ([]SurfaceInfo, []Table, error) {
	store, err := ableTo[PreapprovalStore](ctx, c, by, closing)
	if err != nil {
		return nil, nil, err
	}
	return store.Offered(ctx, by.Tenant)
}

// Preapprove lets support in ahead of time. It counts as the caller's approval.
func (c *Consent) Preapprove(ctx context.Context, by *abac.Subject, a Allowance) (Preapproval, error) {
	store, err := ableTo[PreapprovalStore](ctx, c, by, opening)
	if err != nil {
		return Preapproval{}, err
	}
	surfaces, tables, err := store.Offered(ctx, by.Tenant)
	if err == nil {
		a, err = a.checked(surfaces, tables, c.options.MaxTTLMinutes)
	}
	if err != nil {
		return Preapproval{}, err
	}
	return store.Preapprove(ctx, by.Tenant, by.Actor, a)
}

func (a Allowance) checked(surfaces []SurfaceInfo, tables []Table, longest int) (_ Allowance, err error) {
	if a.Ticket, err = field.Line("ticket", a.Ticket, maxTicket); err != nil {
		return a, err
	}
	if err := checkTTL(a.TTLMinutes, longest); err != nil {
		return a, err
	}
	if now := time.Now(); !a.EndsAt.After(now) || !a.EndsAt.After(a.StartsAt) || a.EndsAt.Sub(now) > MaxPreapprovalPeriod {
		return a, ErrPeriod
	}
	if a.SQL != nil {
		if a.SQL, err = pickSQL(*a.SQL, tables); err != nil {
			return a, err
		}
	}
	switch {
	case len(a.Surfaces) > 0:
		a.Surfaces, err = pickSurfaces(a.Surfaces, surfaces)
	case a.SQL == nil:
		err = fault.Field("surfaces", "must name something to read, unless tables are given")
	default:
		a.Surfaces = []string{}
	}
	return a, err
}

// DecidePreapproval gives a further approval, or ends an advance approval along with every grant made under it.
func (c *Consent) DecidePreapproval(ctx context.Context, by *abac.Subject, id string, d Decision) (Preapproval, error) {
	action := closing
	if d == Approve {
		action = opening
	} else if d != Revoke {
		return Preapproval{}, fault.Field("decision", "must be approve or revoke")
	}
	store, err := ableTo[PreapprovalStore](ctx, c, by, action)
	if err != nil {
		return Preapproval{}, err
	}
	return store.DecidePreapproval(ctx, by.Tenant, by.Actor, field.Lower(id), d)
}

// ableTo authorizes an action, and returns the store if it has the ability.
func ableTo[Store any](ctx context.Context, c *Consent, by *abac.Subject, action abac.Action) (Store, error) {
	store, ok := c.store.(Store)
	if err := c.authorize(ctx, by, action); err != nil || ok {
		return store, err
	}
	return store, ErrUnsupported
}
