package identitypg

import (
	"github.com/tenantseal/tenantseal/identity"
	"github.com/tenantseal/tenantseal/identity/identitystore"
)

var users = &layout[identity.User]{
	name: "directory_users",
	columns: []string{
		"id", "user_name", "external_id", "email", "email_unverified", "display_name",
		"active", "provisioned", "attributes", "profile", "created_at", "updated_at", "aliases",
	},
	fields: func(u *identity.User) []any {
		return []any{
			&u.ID, &u.UserName, (*optional)(&u.ExternalID), &u.Email, &u.EmailUnverified, &u.DisplayName,
			&u.Active, &u.Provisioned, (*attributes)(&u.Attributes), (*verbatim)(&u.Profile), (*instant)(&u.CreatedAt), (*instant)(&u.UpdatedAt),
			(*addresses)(&u.Aliases),
		}
	},
	keys:  []keyColumn{{identitystore.ByName, "name_key"}, {identitystore.ByEmail, "email_key"}, {identitystore.ByExternalID, "external_id"}},
	words: "directory_user_words",
	sifted: map[identitystore.Field]string{
		identitystore.FieldID: "id", identitystore.FieldExternalID: "coalesce(external_id, '')", identitystore.FieldDisplayName: "display_name",
		identitystore.FieldUserName: "user_name", identitystore.FieldActive: "active::text",
		identitystore.FieldCreated: "created_at", identitystore.FieldUpdated: "updated_at",
	},
	size: "coalesce(octet_length(profile), 0) + coalesce(pg_column_size(attributes), 0)",
}

var aliases = &layout[identity.Alias]{
	name:    "directory_aliases",
	columns: []string{"id", "user_id", "address"},
	fields:  func(a *identity.Alias) []any { return []any{&a.ID, &a.UserID, &a.Address} },
	keys:    []keyColumn{{identitystore.ByUser, "user_id"}, {identitystore.ByEmail, "address"}},
}

var logins = &layout[identity.Login]{
	name:    "directory_logins",
	columns: []string{"id", "user_id", "issuer", "lasting"},
	fields:  func(l *identity.Login) []any { return []any{&l.ID, (*optional)(&l.UserID), &l.Issuer, &l.Lasting} },
	keys:    []keyColumn{{identitystore.ByUser, "user_id"}},
}

var groups = &layout[identity.Group]{
	name:    "directory_groups",
	columns: []string{"id", "name", "external_id", "created_at", "updated_at"},
	fields: func(g *identity.Group) []any {
		return []any{&g.ID, &g.Name, (*optional)(&g.ExternalID), (*instant)(&g.CreatedAt), (*instant)(&g.UpdatedAt)}
	},
	keys:  []keyColumn{{identitystore.ByName, "name_key"}, {identitystore.ByExternalID, "external_id"}},
	words: "directory_group_words",
	sifted: map[identitystore.Field]string{
		identitystore.FieldID: "id", identitystore.FieldExternalID: "coalesce(external_id, '')", identitystore.FieldDisplayName: "name",
		identitystore.FieldCreated: "created_at", identitystore.FieldUpdated: "updated_at",
	},
}

var roles = &layout[identity.Role]{
	name:    "directory_roles",
	columns: []string{"id", "name", "description", "permissions"},
	fields: func(r *identity.Role) []any {
		return []any{&r.ID, &r.Name, &r.Description, (*permissions)(&r.Permissions)}
	},
}

var scopes = &layout[identity.RoleScope]{
	name:    "directory_scopes",
	columns: []string{"id", "kind", "name", "parent_id", "created_at"},
	fields: func(s *identity.RoleScope) []any {
		return []any{&s.ID, &s.Kind, &s.Name, (*optional)(&s.ParentID), (*instant)(&s.CreatedAt)}
	},
	keys: []keyColumn{{identitystore.ByKind, "kind"}, {identitystore.ByScope, "parent_id"}},
}

var bindings = &layout[identity.Binding]{
	name:    "directory_bindings",
	columns: []string{"id", "user_id", "group_id", "role", "scope_id", "created_at"},
	fields: func(b *identity.Binding) []any {
		return []any{&b.ID, (*optional)(&b.UserID), (*optional)(&b.GroupID), &b.Role, (*optional)(&b.ScopeID), (*instant)(&b.CreatedAt)}
	},
	keys: []keyColumn{
		{identitystore.ByUser, "user_id"}, {identitystore.ByGroup, "group_id"}, {identitystore.ByRole, "role"}, {identitystore.ByScope, "scope_id"},
	},
}

var credentials = &layout[identity.Credential]{
	name:    "directory_credentials",
	columns: []string{"id", "kind", "hash", "name", "user_id", "permissions", "method", "role", "domain", "mfa", "created_at", "expires_at", "prefix", "last_used_at"},
	fields: func(c *identity.Credential) []any {
		return []any{
			&c.ID, &c.Kind, (*digest)(&c.Hash), &c.Name, (*optional)(&c.UserID), (*permissions)(&c.Permissions),
			&c.Method, &c.Role, &c.Domain, &c.MFA, (*instant)(&c.CreatedAt), (*instant)(&c.ExpiresAt),
			&c.Prefix, (*instant)(&c.LastUsedAt),
		}
	},
	keys: []keyColumn{{identitystore.ByUser, "user_id"}, {identitystore.ByKind, "kind"}},
}

var local = &layout[identity.LocalRecord]{
	name:    "directory_local",
	columns: []string{"id", "kind", "user_id", "facts", "sealed_secrets", "expires_at"},
	fields: func(r *identity.LocalRecord) []any {
		return []any{&r.ID, &r.Kind, (*optional)(&r.UserID), (*verbatim)(&r.Facts), (*optional)(&r.Sealed), (*instant)(&r.ExpiresAt)}
	},
	keys: []keyColumn{{identitystore.ByUser, "user_id"}, {identitystore.ByKind, "kind"}},
}
