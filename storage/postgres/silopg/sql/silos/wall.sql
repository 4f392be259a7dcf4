SELECT {schema}.guard('{schema}.silo_scripts'), {schema}.guard('{schema}.silo_version'), {schema}.guard('{schema}.silos');

-- This file runs again when it has changed, or after a restore. Either must reach every silo.
UPDATE {schema}.silo_version SET reached = '';
UPDATE {schema}.silos SET digest = '';

-- silo_upkeep returns the tenant of an upkeep scope, and refuses any other scope.
CREATE OR REPLACE FUNCTION {schema}.silo_upkeep() RETURNS text
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
	tenant text := substring({schema}.current_tenant() FROM '^upkeep\t([0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12})$');
BEGIN
	IF tenant IS NULL THEN
		RAISE insufficient_privilege USING MESSAGE = 'silos are made and dropped in an upkeep scope alone';
	END IF;
	RETURN tenant;
END $$;

-- To find a function, PostgreSQL reads every function of that name, in whatever schema. If each silo had its own current_tenant
-- or isolate, new connections and new silos would pay for them all. So a silo borrows these, and keeps only those that it needs.

-- silo_script points the calls that can mean nothing else at the shared schema, and fills in the placeholders.
CREATE OR REPLACE FUNCTION {schema}.silo_script(script text, place text) RETURNS text
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
	placeholder record;
BEGIN
	script := regexp_replace(script, '[{]schema[}](?=[.](?:current_tenant|caller)[(][)])', '{schema}', 'g');
	FOR placeholder IN SELECT p.* FROM {schema}.wall,
		LATERAL (VALUES ('schema', place), ('tenant', tenant_login), ('provider', provider_login), ('reader', reader_role)) p (name, value)
	LOOP
		script := replace(script, '{' || placeholder.name || '}', '"' || placeholder.value || '"');
	END LOOP;
	RETURN script;
END $$;

-- silo_names says whether code has a name anywhere but behind the shared schema's. A comment counts, which costs only time.
CREATE OR REPLACE FUNCTION {schema}.silo_names(code text, name text) RETURNS boolean LANGUAGE sql IMMUTABLE
RETURN replace(code, '{schema}.', '_') ~* ('\m' || name || '\M');

-- silo_equip lends a silo the functions that code expects in its schema.
-- Its isolate also pins the table to the tenant, so that no other tenant's row can land there.
CREATE OR REPLACE FUNCTION {schema}.silo_equip(tenant text, code text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET check_function_bodies = off AS $equip$
DECLARE
	place text := {schema}.silo_schema(tenant);
	f record;
BEGIN
	FOR f IN SELECT * FROM (VALUES
		('current_tenant', true, '() RETURNS text LANGUAGE sql STABLE PARALLEL SAFE RETURN {schema}.current_tenant()'),
		('caller', true, '() RETURNS text LANGUAGE sql STABLE PARALLEL SAFE RETURN {schema}.caller()'),
		('refuse', true, '(kind text, code text, message text) RETURNS void LANGUAGE sql AS $$SELECT {schema}.refuse(kind, code, message)$$'),
		('guard', false, '(tbl regclass) RETURNS void LANGUAGE sql AS $$SELECT {schema}.guard(tbl)$$'),
		('expose', false, '(tbl regclass) RETURNS void LANGUAGE sql AS $$SELECT {schema}.expose(tbl)$$'),
		('isolate', false, format($sql$(tbl regclass, privileges text DEFAULT 'SELECT, INSERT, UPDATE, DELETE',
			tenant_column text DEFAULT 'tenant_id', all_tenants boolean DEFAULT false, provider text DEFAULT '',
			bookkeeping boolean DEFAULT false) RETURNS void LANGUAGE sql AS $$
			SELECT {schema}.isolate(tbl, privileges, tenant_column, bookkeeping => bookkeeping OR provider <> '');
			SELECT {schema}.silo_pin(tbl, tenant_column, %L)
		$$$sql$, tenant))
	) lent (name, serves, definition) WHERE {schema}.silo_names(code, name) LOOP
		EXECUTE format('CREATE OR REPLACE FUNCTION %I.%I %s', place, f.name, f.definition);
		IF f.serves THEN
			EXECUTE format('GRANT EXECUTE ON FUNCTION %I.%I(%s) TO {tenant}', place, f.name, CASE f.name WHEN 'refuse' THEN 'text, text, text' END);
		END IF;
	END LOOP;
END $equip$;
DROP FUNCTION IF EXISTS {schema}.silo_equip(text);

-- silo_unequip takes back what was lent, and the silo_in_use of older silos, unless the silo's own objects need it.
CREATE OR REPLACE FUNCTION {schema}.silo_unequip(place text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
	routines oid[] := {schema}.close_members(place::regnamespace, 'pg_proc');
	spare text;
BEGIN
	WITH own AS MATERIALIZED (
		SELECT oid, proname::text AS name, prosrc, format('%s(%s)', proname, oidvectortypes(proargtypes)) AS signature FROM pg_proc WHERE oid = ANY (routines)
	)
	SELECT string_agg(format('%I.%s', place, signature), ', ') INTO spare FROM own f
	WHERE signature IN ('current_tenant()', 'caller()', 'refuse(text, text, text)', 'guard(regclass)', 'expose(regclass)',
			'isolate(regclass, text, text, boolean, text, boolean)', 'silo_in_use()')
		AND NOT EXISTS (SELECT FROM pg_depend WHERE refclassid = 'pg_proc'::regclass AND refobjid = f.oid OFFSET 0)
		AND NOT EXISTS (SELECT FROM own other WHERE {schema}.silo_names(other.prosrc, f.name));
	IF spare IS NOT NULL THEN
		EXECUTE 'DROP FUNCTION ' || spare;
	END IF;
END $$;

CREATE OR REPLACE FUNCTION {schema}.silo_pin(tbl regclass, tenant_column text, tenant text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
	IF NOT EXISTS (SELECT FROM pg_constraint WHERE conrelid = tbl AND conname || '' = 'tenantseal_silo') THEN -- not by name, which every silo shares
		EXECUTE format('ALTER TABLE %s ADD CONSTRAINT tenantseal_silo CHECK (%I = %L)', tbl, tenant_column, tenant);
	END IF;
END $$;

-- silo_build makes a silo or brings it up to date, by the rules of the migrator. Only the owner may call it.
CREATE OR REPLACE FUNCTION {schema}.silo_build(tenant text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET client_min_messages = warning AS $$
DECLARE
	place text := {schema}.silo_schema(tenant);
	built {schema}.silos;
	version text;
	s {schema}.silo_scripts;
	scripts text;
BEGIN
	SELECT wanted INTO version FROM {schema}.silo_version FOR SHARE; -- new scripts wait for this silo, and then find it
	IF version = '' THEN
		RAISE object_not_in_prerequisite_state USING MESSAGE = 'no product has been installed for silos';
	END IF;
	INSERT INTO {schema}.silos (silo) VALUES (tenant) ON CONFLICT DO NOTHING;
	SELECT * INTO built FROM {schema}.silos WHERE silo = tenant FOR UPDATE;
	IF built.digest = version THEN
		RETURN;
	END IF;
	SELECT coalesce(string_agg(script, E'\n;\n'), '') INTO scripts FROM {schema}.silo_scripts;
	EXECUTE format('CREATE SCHEMA IF NOT EXISTS %1$I; GRANT USAGE ON SCHEMA %1$I TO {tenant}, {reader}', place);
	PERFORM {schema}.silo_equip(tenant, {schema}.silo_script(scripts, place));
	FOR s IN SELECT * FROM {schema}.silo_scripts WHERE name <> ALL (built.applied) ORDER BY position LOOP
		EXECUTE {schema}.silo_script(s.script, place);
		IF s.once THEN
			built.applied := built.applied || s.name;
		END IF;
	END LOOP;
	PERFORM {schema}.silo_unequip(place);
	IF {schema}.close_members(place::regnamespace, 'pg_proc') <> '{}' THEN -- this statement reads the whole catalog of functions
		EXECUTE format('REVOKE ALL ON ALL ROUTINES IN SCHEMA %I FROM PUBLIC', place);
	END IF;
	PERFORM {schema}.close_schema(place::regnamespace, scripts);

	DELETE FROM {schema}.silo_tables WHERE silo = tenant;
	WITH moved AS (
		DELETE FROM {schema}.isolated_tables i WHERE i.name = ANY ({schema}.close_members(place::regnamespace, 'pg_class')::regclass[]) RETURNING i.*
	)
	INSERT INTO {schema}.silo_tables SELECT tenant, name, tenant_column, tenant_type, bookkeeping FROM moved;
	UPDATE {schema}.silos SET digest = version, applied = built.applied WHERE silo = tenant;
END $$;

-- The three functions below are all that serving needs. None takes an argument: the tenant comes from
-- the signed scope, and the SQL from silo_scripts. silo_permit is the database's own say in each.

CREATE OR REPLACE FUNCTION {schema}.silo_make() RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
	PERFORM {schema}.silo_permit({schema}.silo_upkeep(), 'make');
	PERFORM {schema}.silo_build({schema}.silo_upkeep());
END $$;

-- silo_count counts every row of every table in the silo, and the tenant's rows in a region's shared tables.
CREATE OR REPLACE FUNCTION {schema}.silo_count() RETURNS TABLE (table_name text, row_count bigint)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
	tenant text := {schema}.silo_upkeep();
	relations oid[] := {schema}.close_members(to_regnamespace({schema}.silo_schema(tenant)), 'pg_class');
	source text;
BEGIN
	FOR table_name, source IN
		SELECT c.relname, c.oid::regclass::text FROM pg_class c
		WHERE c.oid = ANY (relations) AND c.relkind IN ('r', 'p') AND NOT c.relispartition
		UNION ALL SELECT * FROM {schema}.silo_shared_rows(tenant)
	LOOP
		EXECUTE 'SELECT count(*) FROM ' || source INTO row_count;
		RETURN NEXT;
	END LOOP;
END $$;

-- silo_drop drops the silo, which waits for its open transactions, and then empties a region's shared tables of the tenant.
-- It leaves the outbox, which takes no more messages now, to be delivered.
CREATE OR REPLACE FUNCTION {schema}.silo_drop() RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET client_min_messages = warning AS $$
DECLARE
	tenant text := {schema}.silo_upkeep();
	source text;
BEGIN
	PERFORM {schema}.silo_permit(tenant, 'drop');
	INSERT INTO {schema}.silos (silo) VALUES (tenant) ON CONFLICT DO NOTHING; -- waits for a silo that is still being made
	DELETE FROM {schema}.silos WHERE silo = tenant;
	DELETE FROM {schema}.silo_tables WHERE silo = tenant;
	EXECUTE format('DROP SCHEMA IF EXISTS %I CASCADE', {schema}.silo_schema(tenant));
	FOR source IN SELECT r.source FROM {schema}.silo_shared_rows(tenant) r WHERE r.table_name <> 'outbox' LOOP
		EXECUTE 'DELETE FROM ' || source;
	END LOOP;
END $$;

-- silo_in_use says whether the scope's tenant has data in this database. It is null if the tenant has no silo here.
CREATE OR REPLACE FUNCTION {schema}.silo_in_use() RETURNS boolean
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
AS 'SELECT {schema}.holds_rows(silo) FROM {schema}.silos WHERE silo = (SELECT {schema}.current_tenant())';

CREATE OR REPLACE FUNCTION {schema}.silo_reached() RETURNS text
LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp
AS 'SELECT reached FROM {schema}.silo_version WHERE reached = wanted';

GRANT EXECUTE ON FUNCTION {schema}.silo_make, {schema}.silo_count, {schema}.silo_drop, {schema}.silo_in_use, {schema}.silo_reached TO {tenant};
