package portal

import (
	"github.com/tenantseal/tenantseal/identity"
	"github.com/tenantseal/tenantseal/internal/web/ui"
	"github.com/tenantseal/tenantseal/page"
)

func (p *Portal) mountScopes(s *site) {
	d := p.Directory
	s.Page("/scopes", p.scopes, actions{
		"create": func(r *request) (ui.Done, error) {
			parent, err := p.pickScope(r, "parent_id", scopeTree.parents)
			if err != nil {
				return ui.Done{}, err
			}
			scope, err := d.CreateScope(r.Context(), r.By.Subject, identity.ScopeDraft{Name: r.Input.Text("name"), ParentID: parent})
			return done("The "+string(scope.Kind)+" is created.", err)
		},
		"rename": func(r *request) (ui.Done, error) {
			_, err := d.RenameScope(r.Context(), r.By.Subject, r.Input.ID(), r.Input.Text("name"))
			return done("Saved.", err)
		},
		"delete": func(r *request) (ui.Done, error) {
			return done("The scope is deleted.", d.DeleteScope(r.Context(), r.By.Subject, r.Input.ID()))
		},
	}, ui.TakesAccessAwayBy("delete"))
}

type scopesPage struct {
	page.List[placedScope]
	Parents  scopeTree
	CutShort bool
}

func (p *Portal) scopes(r *request) (ui.View, error) {
	all, err := p.scopeTree(r)
	if err != nil {
		return ui.View{}, err
	}
	data := scopesPage{Parents: all.parents(), CutShort: all.IsCutShort()}
	data.List, err = all.matching(r.Query("q")).page(r.Paging())
	return ui.View{
		Template: "scopes", Title: "Scopes", Data: data,
		Lead: "Organizations hold teams, and teams hold projects. A role that is granted within a scope holds there and below.",
	}, err
}
