-- tenant_check_spelling refuses a number or a uuid that is not spelt as a protected tenant column of that type prints it.
-- It would match no row, and would keep the right spelling from being registered for good.
CREATE OR REPLACE FUNCTION {schema}.tenant_check_spelling(external text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
	key CONSTANT text := {schema}.tenant_key(external);
	right_way record;
BEGIN
	FOR right_way IN SELECT * FROM (VALUES
		('a uuid', 'as_uuid', CASE WHEN key ~ '^[0-9a-f]{32}$' THEN key::uuid::text END),
		('an integer', 'as_bigint', CASE WHEN external ~ '^[+-]?[0-9]+$' THEN external::numeric::text END)
	) ways (kind, cast_name, printed) WHERE printed <> external LOOP
		IF EXISTS (SELECT FROM pg_depend d, LATERAL (SELECT * FROM pg_policy WHERE oid = d.objid OFFSET 0) p
			WHERE d.refclassid = 'pg_proc'::regclass AND d.refobjid = to_regprocedure('{schema}.' || right_way.cast_name || '(text)')
				AND d.classid = 'pg_policy'::regclass AND polname = 'tenantseal_protect_tenant'
				AND strpos(pg_get_expr(polqual, polrelid), format('%s(%s)', right_way.cast_name, to_regprocedure('{schema}.protected_id()'))) > 0)
		THEN
			PERFORM {schema}.refuse('invalid', 'invalid_field',
				format('external_id %s would match no row, as your tenant column is %s; write it as %s', external, right_way.kind, right_way.printed));
		END IF;
	END LOOP;
END $$;

-- tenant_register gives an external id a tenant of its own, or returns the one that has it. The provider login cannot call it.
CREATE OR REPLACE FUNCTION {schema}.tenant_register(actor_kind text, actor_id text, actor_name text,
	external text, new_name text, renames boolean, new_slug text, spare_slug text, OUT made json, OUT outcome text)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
	key text := {schema}.tenant_key(external);
	t {schema}.tenants;
	try_slug text;
BEGIN
	IF ({schema}.caller() = 'host' AND actor_kind IN ('service', 'host')
		OR {schema}.caller() = 'tenant' AND actor_kind = 'service' AND {schema}.current_tenant() = '*') IS NOT TRUE
	THEN
		PERFORM {schema}.refuse('forbidden', 'permission_denied', 'only the product''s backend or the host sets an external id');
	ELSIF greatest(octet_length(actor_id), octet_length(actor_name)) > 1024 THEN
		RAISE invalid_parameter_value USING MESSAGE = 'the actor is too long';
	END IF;

	-- Looking again after each insert finds the tenant of a call that raced with this one.
	FOREACH try_slug IN ARRAY ARRAY[new_slug, nullif(spare_slug, ''), NULL] LOOP
		SELECT * INTO t FROM {schema}.tenants WHERE external_id IS NOT NULL AND {schema}.tenant_key(external_id) = key;
		EXIT WHEN FOUND OR try_slug IS NULL;
		INSERT INTO {schema}.tenants (slug, name, external_id) VALUES (try_slug, new_name, external) ON CONFLICT DO NOTHING RETURNING * INTO t;
		IF FOUND THEN
			outcome := 'created';
			EXIT;
		END IF;
	END LOOP;

	IF outcome = 'created' THEN
		PERFORM {schema}.tenant_check_spelling(external);
		PERFORM {schema}.audit_stage(ARRAY[t.id, ''], t.id, ROW(actor_kind, actor_id, actor_name, 'tenant.register', t.id,
			{schema}.audit_json(json_build_object('slug', t.slug, 'external_id', external)), {schema}.audit_json(json_build_object('name', t.name))));
	ELSIF t.id IS NULL THEN
		PERFORM {schema}.refuse('conflict', 'slug_taken', format('slug %s is another tenant''s, so %s cannot have it; give another, or none', new_slug, external));
	ELSIF t.external_id <> external AND lower(t.external_id) <> lower(external) THEN
		PERFORM {schema}.refuse('conflict', 'external_id_taken', format('external_id %s is another spelling of %s', external, t.external_id));
	ELSIF t.status = 'erased' THEN
		outcome := 'erased';
	ELSIF spare_slug = '' AND t.slug <> new_slug THEN
		PERFORM {schema}.refuse('conflict', 'slug_fixed', format('slug of %s is %s, and slugs never change', external, t.slug));
	ELSIF renames AND t.name <> new_name THEN
		PERFORM {schema}.tenant_live(t.id, true);
		UPDATE {schema}.tenants SET name = new_name WHERE id = t.id RETURNING * INTO t;
		PERFORM {schema}.audit_stage(ARRAY[t.id, ''], t.id, ROW(actor_kind, actor_id, actor_name, 'tenant.rename', t.id,
			'', {schema}.audit_json(json_build_object('name', t.name))));
		outcome := 'renamed';
	ELSE
		outcome := 'unchanged';
	END IF;
	made := to_json(t);
END $$;
