package billing

import (
	"context"
	"time"

	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/fault"
	"github.com/tenantseal/tenantseal/metering"
	"github.com/tenantseal/tenantseal/page"
	"github.com/tenantseal/tenantseal/tenant"
)

// Errors of a [Store].
var (
	ErrCustomerTaken = fault.New(fault.Conflict, "customer_taken", "another tenant has this Stripe customer, and a customer can pay for one tenant only")
	ErrMoved         = fault.New(fault.Unavailable, "billing_busy", "this tenant's usage is being sent to Stripe; try again")
)

// Store keeps accounts and their entries. Package storagetest has its test suite.
type Store interface {
	// Load returns a tenant's account, whose Version is zero if it has none.
	Load(ctx context.Context, id tenant.ID) (Account, error)
	// Save stores a at the next version, with the entries and events, or returns ErrMoved if the stored version is not a's.
	// It returns ErrCustomerTaken if another account has a's Customer. It forgets the entries before a.Final.
	Save(ctx context.Context, a Account, entries []Entry, events ...audit.Event) error
	// Sums adds up a tenant's entries from one time up to another.
	Sums(ctx context.Context, id tenant.ID, from, to time.Time) ([]Sum, error)
	// Cursor returns the highest that Wake was given.
	Cursor(ctx context.Context) (int64, error)
	// Wake makes the accounts of those tenants that have one due by their Rest, at their next version.
	Wake(ctx context.Context, ids []tenant.ID, cursor int64) error
	// Restored returns when it was first asked since it last went back to an earlier state, which may be now. It is zero if it never has.
	Restored(ctx context.Context, now time.Time) (time.Time, error)
	// Due returns the tenants whose accounts are due by now, the longest due first.
	Due(ctx context.Context, now time.Time, limit int) ([]tenant.ID, error)
	// WithGaps returns the accounts whose Gap began by now, in the byte order of their tenants' ids.
	WithGaps(ctx context.Context, now time.Time, r page.Request) (page.List[Account], error)
}

// Account is the state of one tenant's hand-off. Its JSON is a stored format.
type Account struct {
	Tenant  tenant.ID `json:"-"`
	Version int64     `json:"-"`
	// Due is when there is next something to do, or zero. New usage waits until Rest.
	Due  time.Time `json:"-"`
	Rest time.Time `json:"-"`
	// Links are the tenant's customers, oldest first.
	Links []Link `json:"links"`
	// Final is the end of the last period for which nothing more is sent.
	Final time.Time `json:"final,omitzero"`
	// Meters says when each meter was first billed. It is not sent for periods that had ended by then.
	Meters map[string]time.Time `json:"meters,omitempty"`
	// Pending may or may not have reached Stripe. It has at most one event for a customer's meter.
	Pending []Event `json:"pending,omitempty"`
	// Next has the identifier of each meter's next event. Each follows from the one before, so a store that went back repeats them, and Stripe refuses those.
	Next map[string]string `json:"next,omitempty"`
	// Unsure is until when Stripe's totals may still lack events that a restore made the store forget.
	Unsure time.Time `json:"unsure,omitzero"`
	// Lines are oldest first.
	Lines []Line `json:"lines,omitempty"`
	// Failures counts the visits in a row that met trouble.
	Failures int `json:"failures,omitempty"`
}

// Link says which customer pays for usage from a time until the next link. With no Customer, nobody does.
type Link struct {
	Customer string    `json:"customer"`
	From     time.Time `json:"from"`
	// Found is set once Stripe has confirmed the customer. Until then, Gap may say why it has not.
	Found bool `json:"found,omitempty"`
	Gap   Gap  `json:"gap,omitzero"`
	// Recovered is the store's Restored time, once Stripe has said what it was sent before that.
	Recovered time.Time `json:"recovered,omitzero"`
	// Intact has the store's Restored time for each meter of which Stripe has shown, before that, that no event was forgotten.
	Intact map[string]time.Time `json:"intact,omitempty"`
}

func (a Account) link() Link {
	if len(a.Links) == 0 {
		return Link{}
	}
	return a.Links[len(a.Links)-1]
}

// Customer returns the present one, or "".
func (a Account) Customer() string { return a.link().Customer }

// Line is one customer's use of one meter in one billing period.
type Line struct {
	Start    time.Time `json:"start"`
	End      time.Time `json:"end"`
	Customer string    `json:"customer_id"`
	Meter    string    `json:"meter"`
	// Counted is a counter's sum or a gauge's peak, and Sent is what Stripe has acknowledged of it.
	Counted metering.Quantity `json:"counted"`
	Sent    metering.Quantity `json:"sent"`
	// Carried is the part of Sent that missed the period's invoice, and is on a later one.
	Carried metering.Quantity `json:"carried,omitzero"`
	// Waived is what an operator chose not to send.
	Waived metering.Quantity `json:"waived,omitzero"`
	Check  Check             `json:"check,omitzero"`
	Gap    Gap               `json:"gap,omitzero"`

	// lastSent is when Stripe last took an event that is dated in the period.
	lastSent time.Time
}

// Unsent returns what Stripe has yet to be given. It is negative after a correction.
func (l Line) Unsent() metering.Quantity { return l.Counted.Minus(l.Sent).Minus(l.Waived) }

func (l Line) holds(t time.Time) bool { return !t.Before(l.Start) && t.Before(l.End) }

// Entry is an event that Stripe has, or an operator's word on a gap.
type Entry struct {
	Identifier, Customer, Meter string
	Value                       metering.Quantity
	// At and For are as in an [Event]. For is zero if the entry stands for no usage.
	At, For time.Time
	// Waived is set if Stripe does not have it.
	Waived bool
	SentAt time.Time
}

// Sum adds up the entries of one customer's meter for a span of time.
type Sum struct {
	Customer, Meter string
	// Sent and Waived are of those whose For is in the span. Carried is the part of Sent whose At is after it.
	Sent, Waived, Carried metering.Quantity
	// Dated and LastSent are of those whose At is in the span, and that are not waived.
	Dated    metering.Quantity
	LastSent time.Time
}
