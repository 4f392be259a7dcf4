package portal

import (
	"context"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/tenantseal/tenantseal/abac"
	"github.com/tenantseal/tenantseal/breakglass"
	"github.com/tenantseal/tenantseal/httpapi"
	"github.com/tenantseal/tenantseal/internal/web/ui"
	"github.com/tenantseal/tenantseal/tenant"
)

func (p *Portal) mountChanges(s *site) {
	s.Page("/access/{id}/changes/{change}", p.change, actions{"apply": p.approveChange, "decline": p.declineChange, "reverse": p.reverseChange},
		ui.TakesAccessAwayBy("decline"))
}

// ChangeURL returns a change's page, as GrantURL does a grant's.
func ChangeURL(m *httpapi.Mux, slug string, c breakglass.Change) string {
	return m.PublicURL(Root + changePath(c.GrantID, c.ID) + "?tenant=" + slug)
}

func changePath(grantID, id string) string { return "/access/" + grantID + "/changes/" + id }

type changeItem struct{ breakglass.Change }

func (c changeItem) Tone() ui.Tone {
	if c.IsOpen() {
		return ui.Warning
	}
	return map[breakglass.ChangeState]ui.Tone{breakglass.ChangeApplied: ui.Success}[c.State]
}

// changesOf returns those that were put to the tenant under a grant. Without them, the grant can still be revoked.
func (p *Portal) changesOf(ctx context.Context, by *abac.Subject, g breakglass.Grant) (items []changeItem) {
	if g.SQL == nil || !g.SQL.Changes {
		return nil
	}
	changes, _ := p.Consent.Changes(ctx, by, g.ID)
	for _, c := range changes {
		if c.GrantID == g.ID && c.State != breakglass.ChangePreviewing && c.State != breakglass.ChangeEmpty {
			c.SQL, c.Reason = "", "" // a page can have many cards, and none shows these
			items = append(items, changeItem{c})
		}
	}
	return items
}

func (p *Portal) changesMark(r *request, g breakglass.Grant) string {
	var parts []any
	for _, c := range p.changesOf(r.Context(), r.By.Subject, g) {
		parts = append(parts, c.State, len(c.Approvals))
	}
	return ui.MarkOf(parts...)
}

type changePage struct {
	changeItem
	Grant grantCard
	// Withheld says that the visitor could not approve, and so is not shown the rows.
	Withheld, MayApprove, Reversible, HasGenerated bool
	Own, Indirect                                  []effectView
}

// effectView has an update's changed and generated columns apart from the rest, and every column of another row.
type effectView struct {
	breakglass.Effect
	Named, Shown, Rest []cell
}

type cell struct {
	Column        string
	Before, After *string
	Generated     bool
}

func (p *Portal) change(r *request) (ui.View, error) {
	ctx, by, ref := r.Context(), r.By.Subject, changeRef(r)
	all, err := p.Consent.Changes(ctx, by, ref.GrantID)
	if err != nil {
		return ui.View{}, err
	}
	c, err := p.Consent.Change(ctx, by, ref)
	d := changePage{Withheld: refused(err)}
	if i := slices.IndexFunc(all, func(c breakglass.Change) bool { return c.ID == ref.ChangeID }); d.Withheld && i >= 0 {
		c, err = all[i], nil
	}
	if err != nil {
		return ui.View{}, err
	}
	g, err := p.Consent.Grant(ctx, by, c.GrantID)
	if err != nil {
		return ui.View{}, err
	}
	if c.State == breakglass.ChangePending {
		c.Approvals = p.counted(ctx, by, c.Approvals)
	}
	d.changeItem, d.Grant, d.Reversible = changeItem{c}, p.cards(ctx, by, g)[0], !d.Withheld && c.IsReversible(all)
	d.MayApprove = !d.Withheld && (c.State == breakglass.ChangeApproved ||
		c.IsOpen() && !slices.ContainsFunc(c.Approvals, func(a breakglass.Approval) bool { return a.UserID == by.Actor.ID }))
	for _, e := range c.Effects {
		if d.HasGenerated = d.HasGenerated || len(e.Generated) > 0; e.Indirect {
			d.Indirect = append(d.Indirect, viewOf(e, by.Tenant))
		} else {
			d.Own = append(d.Own, viewOf(e, by.Tenant))
		}
	}
	title := "A fix to your data"
	if c.Reverses != "" {
		title = "The reverse of a fix"
	}
	return ui.View{Template: "change", Title: title, Back: ui.Link{Label: "Access request", Path: Root + "/access/" + g.ID}, Data: d}, nil
}

func viewOf(e breakglass.Effect, of tenant.ID) effectView {
	v := effectView{Effect: e}
	for _, column := range e.Columns {
		c := cell{column, e.Before[column], e.After[column], slices.Contains(e.Generated, column)}
		if e.Action != breakglass.Insert && slices.Contains(e.Key, column) && (c.Before == nil || *c.Before != string(of)) {
			v.Named = append(v.Named, c)
		}
		if e.Action != breakglass.Update || c.Generated || slices.Contains(e.Changed, column) {
			v.Shown = append(v.Shown, c)
		} else {
			v.Rest = append(v.Rest, c)
		}
	}
	return v
}

func changeRef(r *request) breakglass.ChangeRef {
	return breakglass.ChangeRef{GrantID: r.PathValue("id"), ChangeID: r.PathValue("change")}
}

func (p *Portal) approveChange(r *request) (ui.Done, error) {
	c, err := p.Consent.ApproveChange(r.Context(), r.By.Subject, changeRef(r))
	if c.State == breakglass.ChangePending {
		return done("Your approval is recorded. The fix is applied when a second admin approves.", err)
	}
	return done("Applied, as it was shown.", err)
}

func (p *Portal) declineChange(r *request) (ui.Done, error) {
	_, err := p.Consent.DeclineChange(r.Context(), r.By.Subject, changeRef(r))
	return done("Declined. Nothing was written.", err)
}

func (p *Portal) reverseChange(r *request) (ui.Done, error) {
	back, err := p.Consent.ReverseChange(r.Context(), r.By.Subject, changeRef(r))
	return doneAt(changePath(r.PathValue("id"), back.ID), "This is what the reverse would do. Nothing changes until it is approved.", err)
}

// exactly quotes a value that would otherwise pass for another: one that is empty, starts or ends with a space, or has unseen characters.
func exactly(value *string) string {
	unseen := func(r rune) bool { return r != '\n' && !unicode.IsPrint(r) }
	if *value == "" || strings.TrimSpace(*value) != *value || strings.ContainsFunc(*value, unseen) {
		return strconv.Quote(*value)
	}
	return *value
}
