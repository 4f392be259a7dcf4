package console

import (
	"cmp"
	"context"
	"strings"

	"github.com/tenantseal/tenantseal/fault"
	"github.com/tenantseal/tenantseal/internal/shared/field"
	"github.com/tenantseal/tenantseal/internal/web/ui"
	"github.com/tenantseal/tenantseal/metering/billing"
	"github.com/tenantseal/tenantseal/page"
	"github.com/tenantseal/tenantseal/provider"
	"github.com/tenantseal/tenantseal/tenant"
)

// gapTexts have {} for a gap's detail.
var gapTexts = map[billing.Cause]string{
	billing.Unreachable: "Stripe does not answer. Sending is tried again by itself.",
	billing.Throttled:   "Stripe asks for fewer requests. Sending is tried again by itself.",
	billing.KeyRefused:  "Stripe refuses the server's key. It must be able to write meter events, and to read meters and customers.",
	billing.NoCustomer:  "Stripe has no such customer. Set the right one, and the usage that waits goes to it.",
	billing.NoMeter:     "Stripe has no active meter with the event name {}. Make one, and the usage that waits goes to it.",
	billing.WrongMeter:  "The meter {} in Stripe must sum raw events. Replace it with one that does.",
	billing.Refused:     "Stripe refuses a request. {}",
	billing.Unconfirmed: "Stripe did not confirm some usage before its invoice. Its totals will settle that within about an hour.",
	billing.Restored:    "The database was restored or failed over. Usage waits for about a day at most, until Stripe's totals say what was already sent.",
	billing.TooLate:     "Usage changed after a former customer's invoice was final, so it must be billed by hand.",
	billing.Differs:     "Stripe's total is not what it was sent. It may have missed usage in a long outage, dropped some as it does for a deleted customer, or have some from another sender.",
}

func gapText(g billing.Gap) string {
	return strings.Replace(gapTexts[g.Cause], "{}", g.Detail, 1)
}

func (c *console) hasStripe() bool { return c.Billing != nil && c.hasUsage() }

func (c *console) mountStripe() {
	if c.Billing == nil {
		return
	}
	c.page(c.hasStripe, "/stripe", c.showStripeGaps, nil)
	c.page(c.hasStripe, "/tenants/{id}/stripe", c.tab("tenant-stripe", c.loadStripe), actions{
		"customer": c.setStripeCustomer, "stop": c.removeStripeCustomer, "send": c.resolveGap(true), "leave": c.resolveGap(false),
	})
}

func (c *console) stripeGaps(ctx context.Context, by provider.Operator, r page.Request) (page.List[Concern], error) {
	if err := by.May(provider.ScopeUsageRead); err != nil {
		return page.List[Concern]{}, err
	}
	gaps, err := c.Billing.Gaps(ctx, r)
	concerns := make([]Concern, len(gaps.Items))
	for i, g := range gaps.Items {
		concerns[i] = Concern{Text: gapText(g.Gap), Urgent: g.Cause != billing.Unconfirmed && g.Cause != billing.Restored, Tenant: g.Tenant, Path: root + "/tenants/" + string(g.Tenant) + "/stripe", Since: g.Since}
	}
	return page.With(gaps, concerns), err
}

func (c *console) stripeSource() Source {
	return Source{Title: "Usage that is out of step with Stripe", MorePath: root + "/stripe",
		Find: func(ctx context.Context, by provider.Operator, limit int) ([]Concern, error) {
			gaps, err := c.stripeGaps(ctx, by, page.Request{Limit: limit})
			return gaps.Items, err
		}}
}

type stripeGapsPage struct {
	page.List[Concern]
	Tenants map[tenant.ID]tenant.Tenant
}

func (c *console) showStripeGaps(r *request) (ui.View, error) {
	gaps, err := c.stripeGaps(r.Context(), r.By, r.Paging())
	if err != nil {
		return ui.View{}, err
	}
	tenants, err := c.tenantsConcerned(r, []finding{{Concerns: gaps.Items}})
	return ui.View{
		Template: "stripe", Title: "Stripe", Data: stripeGapsPage{gaps, tenants},
		Lead: "These tenants' usage is out of step with Stripe. A tenant's own page compares what was counted with what was sent.",
	}, err
}

type stripeTab struct {
	billing.Status
	Trouble string
	Periods [][]stripeLine
	// MayDecide holds for an erased tenant too, whose last bill can still have a gap.
	MayDecide bool
}

type stripeLine struct {
	billing.Line
	Trouble           string
	MaySend, MayLeave bool
}

func (c *console) loadStripe(r *request, t tenant.Tenant) (ui.View, error) {
	if err := r.By.May(provider.ScopeUsageRead); err != nil {
		return ui.View{}, err
	}
	status, err := c.Billing.Status(r.Context(), string(t.ID))
	tab := stripeTab{Status: status, Trouble: gapText(status.Gap), MayDecide: r.By.May(provider.ScopeStripeWrite) == nil}
	for i, l := range status.Lines {
		if i == 0 || !l.Start.Equal(status.Lines[i-1].Start) {
			tab.Periods = append(tab.Periods, nil)
		}
		differs, last := l.Gap.Cause == billing.Differs, &tab.Periods[len(tab.Periods)-1]
		*last = append(*last, stripeLine{l, gapText(l.Gap), differs, differs || l.Gap.Cause == billing.TooLate})
	}
	return ui.View{Data: tab}, err
}

func (c *console) setStripeCustomer(r *request) (_ ui.Done, err error) {
	customer := billing.Customer{ID: r.Input.Text("customer_id")}
	if from := r.Input.Text("from"); customer.ID == "" {
		err = fault.Field("customer_id", "is required")
	} else if from != "" {
		customer.From, err = field.Time("from", from)
	}
	if err = cmp.Or(r.By.May(provider.ScopeStripeWrite), err); err == nil {
		_, err = c.Billing.SetCustomer(r.Context(), r.By.Actor(), r.PathValue("id"), customer)
	}
	return ui.Done{Notice: "The customer is saved. Stripe is asked for it within a minute."}, err
}

func (c *console) removeStripeCustomer(r *request) (_ ui.Done, err error) {
	if err = r.By.May(provider.ScopeStripeWrite); err == nil {
		_, err = c.Billing.SetCustomer(r.Context(), r.By.Actor(), r.PathValue("id"), billing.Customer{})
	}
	return ui.Done{Notice: "Usage from now on is not sent to Stripe."}, err
}

func (c *console) resolveGap(send bool) ui.Action[provider.Operator] {
	return func(r *request) (ui.Done, error) {
		start, err := field.Time("start", r.Input.Text("start"))
		if err = cmp.Or(r.By.May(provider.ScopeStripeWrite), err); err == nil {
			err = c.Billing.Resolve(r.Context(), r.By.Actor(), r.PathValue("id"),
				billing.Resolution{Start: start, Customer: r.Input.Text("of"), Meter: r.Input.Text("meter"), Send: send})
		}
		if send {
			return ui.Done{Notice: "The difference is sent within a minute."}, err
		}
		return ui.Done{Notice: "Stripe stays as it is."}, err
	}
}
