-- directory_sweep is all that background work can do to credentials, so it ends no session that is still good.
-- It skips locked rows, which a directory's own transaction is deleting in another order.
CREATE OR REPLACE FUNCTION {schema}.directory_sweep(max_rows integer, expired timestamptz, OUT removed bigint)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
	IF {schema}.current_tenant() IS DISTINCT FROM '*' THEN
		RAISE insufficient_privilege USING MESSAGE = 'sweeping needs the scope of all tenants';
	END IF;
	WITH credentials AS (
		DELETE FROM {schema}.directory_credentials WHERE ctid = ANY (ARRAY(SELECT ctid FROM {schema}.directory_credentials
			WHERE kind IN ('tssession', 'tsportal') AND expires_at <= least(expired, now()) LIMIT max_rows FOR UPDATE SKIP LOCKED)) RETURNING 1
	), records AS (
		DELETE FROM {schema}.directory_local WHERE ctid = ANY (ARRAY(SELECT ctid FROM {schema}.directory_local
			WHERE expires_at <= least(expired, now()) LIMIT max_rows FOR UPDATE SKIP LOCKED)) RETURNING 1
	)
	SELECT (SELECT count(*) FROM credentials) + (SELECT count(*) FROM records) INTO removed;
END $$;

-- directory_access returns what a credential of the scope's tenant stands for, or nulls. Every request calls it, so it
-- checks the scope once, where the tables' policies would check it seven times. Being STABLE, it reads one snapshot.
-- Each ORDER BY holds the planner to the narrow index, however small the average tenant is.
CREATE OR REPLACE FUNCTION {schema}.directory_access(token_hash bytea, OUT credential {schema}.directory_credentials,
	OUT holder {schema}.directory_users, OUT settings {schema}.directories, OUT bindings json)
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
	tenant text := {schema}.current_tenant();
BEGIN
	SELECT * INTO credential FROM {schema}.directory_credentials
	WHERE tenant_id = tenant AND hash BETWEEN token_hash AND token_hash ORDER BY hash;
	IF NOT FOUND THEN
		RETURN;
	END IF;
	SELECT * INTO settings FROM {schema}.directories WHERE tenant_id = tenant;
	IF credential.user_id IS NULL THEN
		RETURN;
	END IF;
	SELECT * INTO holder FROM {schema}.directory_users WHERE tenant_id = tenant AND id = credential.user_id;
	SELECT json_agg(json_build_object('Role', b.role, 'Scope', b.scope_id,
		'Permissions', (SELECT permissions FROM {schema}.directory_roles WHERE tenant_id = tenant AND id = b.role))) INTO bindings
	FROM (
		SELECT role, scope_id FROM {schema}.directory_bindings WHERE tenant_id = tenant AND user_id = credential.user_id
		UNION
		SELECT g.role, g.scope_id FROM {schema}.directory_members m, LATERAL (
			SELECT role, scope_id FROM {schema}.directory_bindings WHERE tenant_id = tenant AND group_id = m.group_id ORDER BY id
		) g WHERE m.tenant_id = tenant AND m.user_id = credential.user_id
	) b;
END $$;

-- directory_unkeyed names the tenants that still have unkeyed digests, and shows none of those.
CREATE OR REPLACE FUNCTION {schema}.directory_unkeyed() RETURNS SETOF text
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
	IF {schema}.current_tenant() IS DISTINCT FROM '*' THEN
		RAISE insufficient_privilege USING MESSAGE = 'this needs the scope of all tenants';
	END IF;
	RETURN QUERY SELECT DISTINCT tenant_id FROM {schema}.directory_logins WHERE id < 'k1:';
END $$;

-- directory_profile returns a user's profile as identitystore.Attribute describes it, or null if jsonb cannot hold it.
-- An error would put the profile in PostgreSQL's log.
CREATE OR REPLACE FUNCTION {schema}.directory_profile(profile text, address text) RETURNS jsonb LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
	IF profile <> '' THEN
		RETURN profile::jsonb;
	ELSIF address <> '' THEN
		RETURN jsonb_build_object('emails', jsonb_build_array(jsonb_build_object('value', address, 'type', 'work', 'primary', true)));
	END IF;
	RETURN '{}';
EXCEPTION WHEN data_exception OR program_limit_exceeded THEN
	RETURN NULL;
END $$;
