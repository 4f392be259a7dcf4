-- The provider login gets nothing here.
SELECT {schema}.isolate(('{schema}.directory_' || name)::regclass)
FROM unnest(ARRAY['aliases', 'groups', 'members', 'roles', 'scopes', 'bindings']) AS name;

-- A stranger's sign-in leaves rows in these, and must not void a new tenant's set-up link.
-- Whatever gives a user a power leaves a binding and an audit event, which do count.
SELECT {schema}.isolate(('{schema}.' || name)::regclass, bookkeeping => true)
FROM unnest(ARRAY['directories', 'directory_users', 'directory_logins', 'directory_credentials', 'directory_local']) AS name;

-- These follow from the users and the groups.
SELECT {schema}.isolate(('{schema}.directory_' || name)::regclass, 'SELECT, INSERT, DELETE', bookkeeping => true)
FROM unnest(ARRAY['user_words', 'group_words']) AS name;
GRANT EXECUTE ON FUNCTION {schema}.directory_words_of_user, {schema}.directory_profile TO {tenant};

GRANT EXECUTE ON FUNCTION {schema}.directory_sweep, {schema}.directory_access, {schema}.directory_unkeyed TO {tenant};
GRANT EXECUTE ON FUNCTION {schema}.directory_own_stamp, {schema}.directory_unchanged TO {tenant};
