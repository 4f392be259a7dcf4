package memory

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/metering/billing"
	"github.com/tenantseal/tenantseal/page"
	"github.com/tenantseal/tenantseal/tenant"
)

// Billing is a [billing.Store].
type Billing struct {
	log audit.Appender

	mu       sync.Mutex
	accounts map[tenant.ID]billing.Account
	entries  map[tenant.ID][]billing.Entry
	cursor   int64
}

// NewBilling returns an empty store that records its changes in log, unless that is nil.
func NewBilling(log audit.Appender) *Billing {
	return &Billing{log: log, accounts: map[tenant.ID]billing.Account{}, entries: map[tenant.ID][]billing.Entry{}}
}

func cloneBillingAccount(a billing.Account) billing.Account {
	a.Links, a.Meters, a.Pending, a.Lines = slices.Clone(a.Links), maps.Clone(a.Meters), slices.Clone(a.Pending), slices.Clone(a.Lines)
	a.Next = maps.Clone(a.Next)
	for i := range a.Links {
		a.Links[i].Intact = maps.Clone(a.Links[i].Intact)
	}
	return a
}

// Load implements [billing.Store].
func (b *Billing) Load(_ context.Context, id tenant.ID) (billing.Account, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	a := cloneBillingAccount(b.accounts[id])
	a.Tenant = id
	return a, nil
}

// Save implements [billing.Store].
func (b *Billing) Save(ctx context.Context, a billing.Account, entries []billing.Entry, events ...audit.Event) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.accounts[a.Tenant].Version != a.Version {
		return billing.ErrMoved
	}
	for id, other := range b.accounts {
		if id != a.Tenant && a.Customer() != "" && other.Customer() == a.Customer() {
			return billing.ErrCustomerTaken
		}
	}
	for _, e := range events {
		if b.log == nil {
			break
		}
		if err := b.log.Append(ctx, e); err != nil {
			return err
		}
	}
	a.Version++
	b.accounts[a.Tenant] = cloneBillingAccount(a)
	b.entries[a.Tenant] = slices.DeleteFunc(append(b.entries[a.Tenant], entries...), func(e billing.Entry) bool { return e.At.Before(a.Final) })
	return nil
}

// Sums implements [billing.Store].
func (b *Billing) Sums(_ context.Context, id tenant.ID, from, to time.Time) (sums []billing.Sum, _ error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	within := func(t time.Time) bool { return !t.Before(from) && t.Before(to) }
	for _, e := range b.entries[id] {
		counted, dated := within(e.For), within(e.At) && !e.Waived
		if !counted && !dated {
			continue
		}
		i, found := slices.BinarySearchFunc(sums, e, func(s billing.Sum, e billing.Entry) int {
			return cmp.Or(cmp.Compare(s.Customer, e.Customer), cmp.Compare(s.Meter, e.Meter))
		})
		if !found {
			sums = slices.Insert(sums, i, billing.Sum{Customer: e.Customer, Meter: e.Meter})
		}
		sum := &sums[i]
		switch {
		case counted && e.Waived:
			sum.Waived = sum.Waived.Plus(e.Value)
		case counted && !dated:
			sum.Sent, sum.Carried = sum.Sent.Plus(e.Value), sum.Carried.Plus(e.Value)
		case counted:
			sum.Sent = sum.Sent.Plus(e.Value)
		}
		if dated {
			if sum.Dated = sum.Dated.Plus(e.Value); e.SentAt.After(sum.LastSent) {
				sum.LastSent = e.SentAt
			}
		}
	}
	return sums, nil
}

// Cursor implements [billing.Store].
func (b *Billing) Cursor(context.Context) (int64, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.cursor, nil
}

// Wake implements [billing.Store].
func (b *Billing) Wake(_ context.Context, ids []tenant.ID, cursor int64) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.cursor = max(b.cursor, cursor)
	for _, id := range ids {
		if a, ok := b.accounts[id]; ok {
			if a.Version++; a.Due.IsZero() || a.Rest.Before(a.Due) {
				a.Due = a.Rest
			}
			b.accounts[id] = a
		}
	}
	return nil
}

// Restored implements [billing.Store]. Memory never goes back.
func (*Billing) Restored(context.Context, time.Time) (time.Time, error) { return time.Time{}, nil }

// reached returns the accounts of which a time is set and not after now, by their tenants' ids.
func (b *Billing) reached(now time.Time, when func(billing.Account) time.Time) (accounts []billing.Account) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, id := range slices.Sorted(maps.Keys(b.accounts)) {
		if t := when(b.accounts[id]); !t.IsZero() && !t.After(now) {
			accounts = append(accounts, cloneBillingAccount(b.accounts[id]))
		}
	}
	return accounts
}

// Due implements [billing.Store].
func (b *Billing) Due(_ context.Context, now time.Time, limit int) (ids []tenant.ID, _ error) {
	due := b.reached(now, func(a billing.Account) time.Time { return a.Due })
	slices.SortStableFunc(due, func(a, b billing.Account) int { return a.Due.Compare(b.Due) })
	for _, a := range due[:min(limit, len(due))] {
		ids = append(ids, a.Tenant)
	}
	return ids, nil
}

// WithGaps implements [billing.Store].
func (b *Billing) WithGaps(_ context.Context, now time.Time, r page.Request) (page.List[billing.Account], error) {
	w, err := page.Parse[tenant.ID](r)
	if err != nil {
		return page.List[billing.Account]{}, err
	}
	accounts := b.reached(now, func(a billing.Account) time.Time { return a.Gap().ListedFrom() })
	accounts = slices.DeleteFunc(accounts, func(a billing.Account) bool { return a.Tenant <= w.After })
	return page.Cut(w, accounts, func(a billing.Account) tenant.ID { return a.Tenant }), nil
}
