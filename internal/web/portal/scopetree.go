package portal

import (
	"cmp"
	"slices"

	"github.com/tenantseal/tenantseal/identity"
	"github.com/tenantseal/tenantseal/internal/shared/words"
	"github.com/tenantseal/tenantseal/internal/web/ui"
	"github.com/tenantseal/tenantseal/page"
)

// scopesInASelect is how many a form offers at once. Among more, one is picked by typing.
const scopesInASelect = 200

// A tree holds about 50,000 scopes with short names. scopeBytes is what each takes besides its path.
const (
	maxTreeBytes = 8 << 20
	scopeBytes   = 128
)

// placedScope has the names of all above it in its Path.
type placedScope struct {
	identity.RoleScope
	Path string
}

// scopeTree is sorted by path.
type scopeTree []placedScope

// scopeTree returns the scopes that the visitor may see, or the oldest of them if all would not fit.
func (p *Portal) scopeTree(r *request) (scopeTree, error) {
	return growTree(func(paging page.Request) (page.List[identity.RoleScope], error) {
		return p.Directory.Scopes(r.Context(), r.By.Subject, paging)
	})
}

func growTree(read func(page.Request) (page.List[identity.RoleScope], error)) (tree scopeTree, _ error) {
	prefixes := map[string]string{}
	for paging := (page.Request{Limit: page.MaxLimit()}); !tree.IsCutShort(); {
		scopes, err := read(paging)
		if err != nil {
			return nil, err
		}
		for _, s := range scopes.Items { // oldest first, which puts each after its parent
			path := prefixes[s.ParentID] + s.Name
			prefixes[s.ID] = path + " / "
			tree = append(tree, placedScope{s, path})
		}
		if paging.Cursor = scopes.Next; paging.Cursor == "" {
			break
		}
	}
	slices.SortStableFunc(tree, func(a, b placedScope) int { return cmp.Compare(a.Path, b.Path) })
	return tree, nil
}

// IsCutShort reports whether t is so large that newer scopes may be missing from it.
func (t scopeTree) IsCutShort() bool {
	size := 0
	for _, s := range t {
		size += len(s.Path) + scopeBytes
	}
	return size >= maxTreeBytes
}

func (t scopeTree) index(id string) int {
	return slices.IndexFunc(t, func(s placedScope) bool { return s.ID == id })
}

// lineage returns id with those of the scopes above it, as far as t shows them.
func (t scopeTree) lineage(id string) (ids []string) {
	for id != "" {
		ids = append(ids, id)
		i := t.index(id)
		if i < 0 {
			break
		}
		id = t[i].ParentID
	}
	return ids
}

// Where says where a binding to that scope holds.
func (t scopeTree) Where(id string) string {
	if i := t.index(id); i >= 0 {
		return t[i].Path
	} else if id != "" {
		return "In a scope that is not shown here"
	}
	return "Everywhere"
}

// Many reports whether t is too long for a select.
func (t scopeTree) Many() bool { return len(t) > scopesInASelect }

// Options returns t as a form offers it.
func (t scopeTree) Options() (options []ui.Option) {
	for _, s := range t {
		options = append(options, ui.Option{Value: s.ID, Label: s.Path})
	}
	return options
}

func (t scopeTree) whole() scopeTree { return t }

func (t scopeTree) parents() scopeTree {
	return slices.DeleteFunc(slices.Clone(t), func(s placedScope) bool { return s.Kind == identity.Project })
}

func (t scopeTree) matching(typed string) scopeTree {
	starts := words.Of(typed)
	return slices.DeleteFunc(slices.Clone(t), func(s placedScope) bool { return typed != "" && !words.Begin(starts, s.Path) })
}

// page goes by ids, as a path can be too long for a cursor.
func (t scopeTree) page(r page.Request) (page.List[placedScope], error) {
	places := make(map[string]int, len(t))
	for i, s := range t {
		places[s.ID] = i + 1
	}
	return page.SliceFunc(r, t, func(s placedScope) string { return s.ID }, func(a, b string) int { return cmp.Compare(places[a], places[b]) })
}

// pickScope reads a field that offers some of the scopes, as a select or by typing. Empty is no scope.
func (p *Portal) pickScope(r *request, field string, offered func(scopeTree) scopeTree) (string, error) {
	typed, chosen := r.Picked(field)
	if typed == "" || chosen != "" {
		return chosen, nil
	}
	all, err := p.scopeTree(r)
	if all = offered(all); err != nil || !all.Many() || all.index(typed) >= 0 {
		return typed, err
	}
	found := all.matching(typed)
	return "", choices{found[:min(len(found), choicesShown)].Options(), page.Total{Count: len(found)}}.ask(r, field, "matches no scope")
}
