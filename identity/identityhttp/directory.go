package identityhttp

import (
	"context"
	"net/http"

	"github.com/tenantseal/tenantseal/abac"
	"github.com/tenantseal/tenantseal/fault"
	"github.com/tenantseal/tenantseal/httpapi"
	"github.com/tenantseal/tenantseal/identity"
	"github.com/tenantseal/tenantseal/page"
)

const prefix = " /v1/directory/"

type (
	subject = *abac.Subject
	none    = httpapi.None
)

// routes mounts handlers under /v1/directory.
type routes struct {
	mux  *httpapi.Mux
	auth httpapi.Authenticator[subject]
}

type byID struct {
	ID string `json:"-" path:"id"`
}

// search is the query of a list that can be searched and counted.
type search struct {
	page.Request
	Text  string `json:"-" query:"q"`
	Total bool   `json:"-" query:"total"`
}

func (s search) paging() page.Request {
	s.Counted = s.Total
	return s.Request
}

type named struct {
	Name string `json:"name" required:"true"`
}

type renamed struct {
	ID   string `json:"-" path:"id"`
	Name string `json:"name" required:"true"`
}

func handle[In, Out any](r routes, method, path string, fn func(context.Context, subject, In) (Out, error), facts ...httpapi.Option) {
	status := http.StatusOK
	if method == http.MethodPost {
		status = http.StatusCreated
	}
	httpapi.Handle(r.mux.With(facts...), method+prefix+path, r.auth, fn, httpapi.Status(status))
}

func handleGet[Out any](r routes, path string, get func(context.Context, subject, string) (Out, error), name httpapi.Option) {
	handle(r, http.MethodGet, path, func(ctx context.Context, by subject, in byID) (Out, error) { return get(ctx, by, in.ID) }, name)
}

func handleDelete(r routes, path string, remove func(context.Context, subject, string) error, name httpapi.Option) {
	handle(r, http.MethodDelete, path, func(ctx context.Context, by subject, in byID) (none, error) {
		return none{}, remove(ctx, by, in.ID)
	}, name, httpapi.TakesAccessAway())
}

func handleRename[Out any](r routes, path string, rename func(context.Context, subject, string, string) (Out, error), name httpapi.Option) {
	handle(r, http.MethodPatch, path, func(ctx context.Context, by subject, in renamed) (Out, error) {
		return rename(ctx, by, in.ID, in.Name)
	}, name)
}

func mountDirectory(m *httpapi.Mux, d *identity.Directory) {
	r := routes{m, Authenticator(d)}
	r.users(d)
	r.groups(d)
	r.roles(d)
	r.bindings(d)
	r.scopes(d)
	r.keys(d)
	r.mux = m.With(httpapi.Versioned(func(s identity.Settings) identity.Settings { return s }))
	handle(r, http.MethodGet, "settings", func(ctx context.Context, by subject, _ none) (identity.Settings, error) {
		return d.Settings(ctx, by)
	}, httpapi.Named("getDirectorySettings", "Get the directory's settings"))
	handle(r, http.MethodPatch, "settings", d.UpdateSettings,
		httpapi.Named("updateDirectorySettings", "Change the directory's settings"), httpapi.By(httpapi.TenantSession))
}

func (r routes) users(d *identity.Directory) {
	type query struct {
		search
		Email string `json:"-" query:"email"`
	}
	type update struct {
		identity.UserPatch
		ID string `json:"-" path:"id"`
	}
	handle(r, http.MethodGet, "users", func(ctx context.Context, by subject, in query) (page.List[identity.User], error) {
		switch {
		case in.Email == "":
			return d.SearchUsers(ctx, by, in.Text, in.paging())
		case in.Text != "":
			return page.List[identity.User]{}, fault.Field("q", "cannot be given with email")
		}
		return d.Users(ctx, by, in.Email, in.paging())
	}, httpapi.Named("listUsers", "List users"))
	handle(r, http.MethodPost, "users", d.CreateUser, httpapi.Named("createUser", "Create a user"))
	handleGet(r, "users/{id}", d.User, httpapi.Named("getUser", "Get a user"))
	handle(r, http.MethodPatch, "users/{id}", func(ctx context.Context, by subject, in update) (identity.User, error) {
		return d.UpdateUser(ctx, by, in.ID, in.UserPatch)
	}, httpapi.Named("updateUser", "Change a user"))
	handleDelete(r, "users/{id}", d.DeleteUser, httpapi.Named("deleteUser", "Delete a user"))
	handleDelete(r, "users/{id}/logins", d.UnlinkUser, httpapi.Named("unlinkUser", "Unlink a user from the identity provider"))
	httpapi.Handle(r.mux, http.MethodPost+prefix+"users/{id}/erase", r.auth, func(ctx context.Context, by subject, in byID) (none, error) {
		return none{}, d.EraseUser(ctx, by, in.ID)
	}, httpapi.Named("eraseUser", "Erase a user's personal data"), httpapi.Occasional())
}

func (r routes) groups(d *identity.Directory) {
	type query struct {
		search
		Name string `json:"-" query:"name"`
	}
	type members struct {
		search
		ID string `json:"-" path:"id"`
	}
	type member struct {
		GroupID string `json:"-" path:"id"`
		UserID  string `json:"-" path:"user"`
	}
	handle(r, http.MethodGet, "groups", func(ctx context.Context, by subject, in query) (page.List[identity.Group], error) {
		switch {
		case in.Name == "":
			return d.SearchGroups(ctx, by, in.Text, in.paging())
		case in.Text != "":
			return page.List[identity.Group]{}, fault.Field("q", "cannot be given with name")
		}
		return d.Groups(ctx, by, in.Name, in.paging())
	}, httpapi.Named("listGroups", "List groups"))
	handle(r, http.MethodPost, "groups", func(ctx context.Context, by subject, in named) (identity.Group, error) {
		return d.CreateGroup(ctx, by, in.Name)
	}, httpapi.Named("createGroup", "Create a group"))
	handleGet(r, "groups/{id}", d.Group, httpapi.Named("getGroup", "Get a group"))
	handleRename(r, "groups/{id}", d.RenameGroup, httpapi.Named("renameGroup", "Rename a group"))
	handleDelete(r, "groups/{id}", d.DeleteGroup, httpapi.Named("deleteGroup", "Delete a group"))
	handle(r, http.MethodGet, "groups/{id}/members", func(ctx context.Context, by subject, in members) (page.List[identity.User], error) {
		return d.SearchMembers(ctx, by, in.ID, in.Text, in.paging())
	}, httpapi.Named("listMembers", "List a group's members"))
	handle(r, http.MethodPut, "groups/{id}/members/{user}", func(ctx context.Context, by subject, in member) (none, error) {
		return none{}, d.AddMember(ctx, by, in.GroupID, in.UserID)
	}, httpapi.Named("addMember", "Add a user to a group"))
	handle(r, http.MethodDelete, "groups/{id}/members/{user}", func(ctx context.Context, by subject, in member) (none, error) {
		return none{}, d.RemoveMember(ctx, by, in.GroupID, in.UserID)
	}, httpapi.Named("removeMember", "Remove a user from a group"), httpapi.TakesAccessAway())
}

func (r routes) roles(d *identity.Directory) {
	type update struct {
		identity.RolePatch
		ID string `json:"-" path:"id"`
	}
	handle(r, http.MethodGet, "roles", d.Roles, httpapi.Named("listRoles", "List roles"))
	handle(r, http.MethodPost, "roles", d.CreateRole, httpapi.Named("createRole", "Create a role"))
	versioned := routes{r.mux.With(httpapi.Versioned(func(r identity.Role) identity.Role { return r })), r.auth}
	handleGet(versioned, "roles/{id}", d.Role, httpapi.Named("getRole", "Get a role"))
	handle(versioned, http.MethodPatch, "roles/{id}", func(ctx context.Context, by subject, in update) (identity.Role, error) {
		return d.UpdateRole(ctx, by, in.ID, in.RolePatch)
	}, httpapi.Named("updateRole", "Change a role"))
	handleDelete(r, "roles/{id}", d.DeleteRole, httpapi.Named("deleteRole", "Delete a role"))
}

func (r routes) bindings(d *identity.Directory) {
	type query struct {
		page.Request
		UserID  string `json:"-" query:"user_id"`
		GroupID string `json:"-" query:"group_id"`
		Role    string `json:"-" query:"role"`
		ScopeID string `json:"-" query:"scope_id"`
	}
	handle(r, http.MethodGet, "bindings", func(ctx context.Context, by subject, in query) (page.List[identity.Binding], error) {
		return d.Bindings(ctx, by, identity.BindingDraft{UserID: in.UserID, GroupID: in.GroupID, Role: in.Role, ScopeID: in.ScopeID}, in.Request)
	}, httpapi.Named("listBindings", "List role bindings"))
	handle(r, http.MethodPost, "bindings", d.CreateBinding, httpapi.Named("createBinding", "Give a role to a user or a group"))
	handleDelete(r, "bindings/{id}", d.DeleteBinding, httpapi.Named("deleteBinding", "Take a role away"))
}

func (r routes) scopes(d *identity.Directory) {
	handle(r, http.MethodGet, "scopes", d.Scopes, httpapi.Named("listScopes", "List scopes"))
	handle(r, http.MethodPost, "scopes", d.CreateScope, httpapi.Named("createScope", "Create a scope"))
	handleGet(r, "scopes/{id}", d.Scope, httpapi.Named("getScope", "Get a scope"))
	handleRename(r, "scopes/{id}", d.RenameScope, httpapi.Named("renameScope", "Rename a scope"))
	handleDelete(r, "scopes/{id}", d.DeleteScope, httpapi.Named("deleteScope", "Delete a scope"))
}
