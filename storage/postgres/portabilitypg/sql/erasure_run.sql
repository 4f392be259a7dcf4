-- The deletion itself. Cascades and triggers reach rows that no policy shows, so what a step did is read from
-- PostgreSQL's own count of the transaction's writes to each table. A step that did harm undoes the whole.
-- The sandbox closes every cursor after a write, so none is made inside a loop over a query.

CREATE OR REPLACE FUNCTION {schema}.erasure_stop(kind text, dataset text, key text DEFAULT NULL) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
	RAISE SQLSTATE 'TS003' USING MESSAGE = '', DETAIL = jsonb_build_object('kind', kind, 'dataset', dataset, 'key', key);
END $$;

CREATE OR REPLACE FUNCTION {schema}.erasure_written(relations {schema}.erasure_relation[]) RETURNS {schema}.erasure_writes[]
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
	SELECT ARRAY(SELECT ROW(rel, pg_stat_get_xact_tuples_inserted(rel), pg_stat_get_xact_tuples_updated(rel), pg_stat_get_xact_tuples_deleted(rel),
		pg_relation_filenode(rel))::{schema}.erasure_writes FROM unnest(relations))
$$;

-- erasure_since returns the writes since before. It stops if any went to a retained table, other than the updates that cleared a key.
CREATE OR REPLACE FUNCTION {schema}.erasure_since(relations {schema}.erasure_relation[], before {schema}.erasure_writes[],
	cleared oid DEFAULT 0, cleared_rows bigint DEFAULT 0) RETURNS TABLE (tbl oid, dataset text, inserted bigint, deleted bigint, truncated boolean)
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
	w record;
BEGIN
	FOR w IN SELECT r.root, r.retained IS NOT NULL AS retained, coalesce(min(r.name) FILTER (WHERE r.retained IS NOT NULL AND rel <> r.root AND top.retained IS NULL), min(top.name)) AS name,
			sum(b.inserted - a.inserted) AS inserted, sum(b.updated - a.updated) AS updated, sum(b.deleted - a.deleted) AS deleted, coalesce(bool_or(a.file <> b.file), false) AS truncated
		FROM unnest(before) a JOIN unnest({schema}.erasure_written(relations)) b USING (rel) JOIN unnest(relations) r USING (rel)
		JOIN (SELECT rel AS root, name, retained FROM unnest(relations)) top USING (root) WHERE a <> b GROUP BY 1, 2
	LOOP
		IF w.retained AND (w.deleted > 0 OR w.truncated OR w.updated > CASE w.root WHEN cleared THEN cleared_rows ELSE 0 END) THEN
			PERFORM {schema}.erasure_stop('retained', w.name);
		END IF;
		RETURN QUERY SELECT w.root, w.name, w.inserted::bigint, w.deleted::bigint, w.truncated;
	END LOOP;
END $$;

-- erasure_clear clears a key in the tenant's retained rows that refer to rows which go, and says whether there were any.
CREATE OR REPLACE FUNCTION {schema}.erasure_clear(tenant text, t {schema}.erasure_table, k {schema}.erasure_key, relations {schema}.erasure_relation[])
RETURNS boolean LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
	digest_of_rest text := format('SELECT sum(hashtextextended((to_jsonb(t.*) - %L::text[])::text, 0)) FROM %s', k.clearable, t.source);
	before {schema}.erasure_writes[] := {schema}.erasure_written(relations);
	digest text;
	cleared bigint;
BEGIN
	IF {schema}.erasure_held(tenant, t, 1, k.refers) = 0 THEN
		RETURN false;
	END IF;
	digest := {schema}.erasure_value(tenant, t, digest_of_rest);
	IF t.protected THEN
		cleared := {schema}.protect_blank(tenant, t.tbl, k.clearable, k.refers);
	ELSE
		EXECUTE format('UPDATE %s t SET %s WHERE (tableoid, ctid) IN (SELECT tableoid, ctid FROM %s AND %s)', t.tbl::regclass,
			(SELECT string_agg(format('%I = NULL', name), ', ') FROM unnest(k.clearable) name), t.source, k.refers);
		GET DIAGNOSTICS cleared = ROW_COUNT;
	END IF;
	IF EXISTS (SELECT FROM {schema}.erasure_since(relations, before, t.tbl, cleared) HAVING bool_or((deleted > 0 OR truncated) AND dataset <> 'protect_commands'))
		OR {schema}.erasure_value(tenant, t, digest_of_rest) IS DISTINCT FROM digest
	THEN
		PERFORM {schema}.erasure_stop('unclearable', t.dataset, k.name);
	END IF;
	RETURN true;
EXCEPTION WHEN integrity_constraint_violation OR raise_exception OR insufficient_privilege THEN
	RAISE SQLSTATE 'TS003' USING MESSAGE = SQLERRM, DETAIL = jsonb_build_object('kind', 'unclearable', 'dataset', t.dataset, 'key', k.name);
END $$;

-- erasure_is_inert says whether a DELETE on a table removes just the rows that it finds, and does nothing else. A foreign key that
-- refers to a table is a trigger on it.
CREATE OR REPLACE FUNCTION {schema}.erasure_is_inert(t {schema}.erasure_table) RETURNS boolean
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
	SELECT NOT t.protected AND relkind = 'r' AND NOT relhassubclass AND NOT relhasrules
		AND NOT EXISTS (SELECT FROM pg_trigger WHERE tgrelid = t.tbl AND tgtype & 8 <> 0) -- the bit for DELETE
	FROM pg_class WHERE oid = t.tbl
$$;

-- erasure_empty deletes from all but the inert tables in one statement, so that foreign keys among the tables are checked only afterwards.
-- It returns the rows that it found in each, by oid.
CREATE OR REPLACE FUNCTION {schema}.erasure_empty(tenant text, tables {schema}.erasure_table[]) RETURNS jsonb
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
	sandboxed boolean;
	names regclass[];
	deletions text;
	counting text;
	counts jsonb;
	held jsonb := '{}';
	inert {schema}.erasure_table;
	gone bigint;
BEGIN
	FOREACH sandboxed IN ARRAY ARRAY[true, false] LOOP
		-- What such a table held is what its DELETE reports, which spares a scan.
		FOREACH inert IN ARRAY ARRAY(SELECT t FROM unnest(tables) t WHERE NOT sandboxed AND {schema}.erasure_is_inert(t)) LOOP
			CONTINUE WHEN {schema}.erasure_held(tenant, inert, 1) = 0;
			EXECUTE 'DELETE FROM ' || inert.target;
			GET DIAGNOSTICS gone = ROW_COUNT;
			held := held || jsonb_build_object(inert.tbl, gone);
		END LOOP;
		SELECT array_agg(tbl::regclass), string_agg(format('t%s AS (DELETE FROM %s)', tbl, target), ', '),
			format('ARRAY[%s]', string_agg(format('ARRAY[%s, (SELECT count(*) FROM %s)]', tbl, target), ', ')) INTO names, deletions, counting
		FROM unnest(tables) t WHERE CASE WHEN protected = sandboxed AND NOT held ? tbl::text THEN {schema}.erasure_held(tenant, t, 1) > 0 END; -- spares statement triggers an empty run
		CONTINUE WHEN names IS NULL;
		IF sandboxed THEN
			counts := {schema}.protect_write(tenant, names, deletions, counting);
		ELSE
			EXECUTE format('WITH %s SELECT to_jsonb(%s)', deletions, counting) INTO counts;
			SET CONSTRAINTS ALL IMMEDIATE;
		END IF;
		held := held || (SELECT jsonb_object_agg(pair ->> 0, pair -> 1) FROM jsonb_array_elements(counts) pair);
	END LOOP;
	RETURN held;
END $$;

-- erasure_step empties the tables of one step, and stops unless every row that went was the tenant's to lose.
-- By oid, steps has the step of each table in this run, and remaining the rows of those still to come.
-- It returns remaining less what went, and the step to take next: an earlier one, if a trigger has added rows there.
CREATE OR REPLACE FUNCTION {schema}.erasure_step(tenant text, tables {schema}.erasure_table[], relations {schema}.erasure_relation[], steps jsonb,
	INOUT step integer, INOUT remaining jsonb)
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
	current CONSTANT integer := step;
	these {schema}.erasure_table[] := ARRAY(SELECT t FROM unnest(tables) t WHERE (steps ->> t.tbl::text)::integer = current);
	before {schema}.erasure_writes[] := {schema}.erasure_written(relations);
	held jsonb := {schema}.erasure_empty(tenant, these);
	w record;
BEGIN
	step := current + 1;
	FOR w IN WITH written AS (SELECT * FROM {schema}.erasure_since(relations, before))
		SELECT tbl, coalesce(s.dataset, t.dataset) AS dataset, t AS whole, (steps ->> tbl::text)::integer AS turn, coalesce((held ->> tbl::text)::bigint, 0) AS held,
			coalesce(inserted, 0) AS inserted, coalesce(deleted, 0) AS deleted, truncated,
			(SELECT min(conname::text) FROM unnest(relations) below JOIN pg_constraint ON conrelid = below.rel JOIN unnest(relations) above ON above.rel = confrelid
				WHERE below.root = tbl AND confdeltype = 'c' AND above.root IN (SELECT tbl FROM written WHERE deleted > 0 AND steps ? tbl::text)) AS cascade
		FROM written s FULL JOIN unnest(tables) t USING (tbl) WHERE s.tbl IS NOT NULL OR held ? tbl::text
	LOOP
		IF w.turn IS NULL THEN -- what the product's triggers do to a table that is not erased is its own affair
			IF w.deleted > 0 AND w.cascade IS NOT NULL THEN
				PERFORM {schema}.erasure_stop('key', w.dataset, w.cascade);
			END IF;
			CONTINUE;
		END IF;
		remaining := remaining || jsonb_build_object(w.tbl, coalesce((remaining ->> w.tbl::text)::bigint, w.held) + w.inserted - w.deleted);
		IF w.truncated OR w.deleted > w.held AND (w.turn <= current OR w.cascade IS NOT NULL OR {schema}.erasure_held(tenant, w.whole) > (remaining ->> w.tbl::text)::bigint) THEN
			PERFORM {schema}.erasure_stop(CASE WHEN w.cascade IS NULL THEN 'others' ELSE 'key' END, w.dataset, w.cascade);
		ELSIF w.deleted < w.held AND {schema}.erasure_held(tenant, w.whole, 1) > 0 THEN
			PERFORM {schema}.erasure_stop('kept', w.dataset);
		ELSIF w.inserted > 0 THEN
			step := least(step, w.turn);
		END IF;
	END LOOP;
END $$;

-- erasure_spills returns the datasets in which triggers have left rows since before, where no count of the tenant's finds them:
-- rows that they added to a table which is not erased, and rows of an erased one that are no longer the tenant's but did not go.
CREATE OR REPLACE FUNCTION {schema}.erasure_spills(tables {schema}.erasure_table[], relations {schema}.erasure_relation[], before {schema}.erasure_writes[],
	remaining jsonb) RETURNS text[] LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
	SELECT ARRAY(SELECT top.name FROM (
			SELECT root, sum(b.inserted - a.inserted) AS inserted, sum(b.updated - a.updated) AS updated
			FROM unnest(before) a JOIN unnest({schema}.erasure_written(relations)) b USING (rel) JOIN unnest(relations) USING (rel) WHERE a <> b GROUP BY root
		) w JOIN unnest(relations) top ON top.rel = w.root JOIN pg_class c ON c.oid = w.root LEFT JOIN unnest(tables) t ON t.tbl = w.root
		WHERE top.retained IS NULL AND CASE WHEN t.tbl IS NULL THEN inserted > 0 AND relnamespace <> '{schema}'::regnamespace
			ELSE (remaining ->> t.tbl::text)::bigint > 0 AND (inserted > 0 OR updated > 0 AND pointers = '{}') END)
$$;

-- erasure_run empties each of oids at its turn, or raises TS003, whose detail says what stopped it at which step.
-- It returns the keys that it cleared, the rows that stay because another tenant points at them too, and what erasure_spills finds.
CREATE OR REPLACE FUNCTION {schema}.erasure_run(tenant text, tables {schema}.erasure_table[], oids oid[], turns integer[],
	OUT cleared jsonb, OUT shared jsonb, OUT spilled text[])
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
	max_returns CONSTANT integer := 20;
	lock_timeout CONSTANT text := current_setting('lock_timeout');
	steps jsonb := (SELECT jsonb_object_agg(tbl, turn) FROM unnest(oids, turns) asked (tbl, turn) JOIN unnest(tables) t USING (tbl) WHERE retained IS NULL);
	relations {schema}.erasure_relation[] := ARRAY(SELECT r FROM {schema}.erasure_relations(tables) r);
	keys {schema}.erasure_key[] := ARRAY(SELECT k FROM {schema}.erasure_keys(tables) k WHERE clearable IS NOT NULL);
	before {schema}.erasure_writes[] := {schema}.erasure_written(relations);
	remaining jsonb;
	step integer := 1;
	next integer;
	returns integer := 0;
	link {schema}.erasure_key;
	child {schema}.erasure_table;
	detail text;
	key text;
	culprit text;
	its_schema text;
BEGIN
	cleared := '{}';
	IF NOT current_setting('track_counts')::boolean THEN
		PERFORM {schema}.erasure_stop('uncounted', '');
	END IF;
	remaining := (SELECT coalesce(jsonb_object_agg(tbl, {schema}.erasure_held(tenant, t)), '{}') FROM unnest(tables) t
		WHERE (steps ->> tbl::text)::integer > 1 OR steps ? tbl::text AND pointers <> '{}' OR retained IS NOT NULL AND through <> '{}' AND NOT pointed_at);
	WHILE step <= ANY (turns) LOOP
		PERFORM set_config('lock_timeout', lock_timeout, true), set_config('jit', 'off', true); -- the sandbox resets them
		FOREACH link IN ARRAY ARRAY(SELECT k FROM unnest(keys) k WHERE (steps ->> k.parent::text)::integer = step) LOOP
			SELECT * INTO child FROM unnest(tables) WHERE tbl = link.child;
			IF {schema}.erasure_clear(tenant, child, link, relations) THEN
				cleared := jsonb_set(cleared, ARRAY[child.dataset], coalesce(cleared -> child.dataset, '[]') || to_jsonb(link.clearable));
			END IF;
		END LOOP;
		BEGIN
			SELECT * INTO next, remaining FROM {schema}.erasure_step(tenant, tables, relations, steps, step, remaining);
		EXCEPTION WHEN foreign_key_violation OR restrict_violation OR SQLSTATE 'TS003' THEN
			-- The application may have added a child since its table was emptied.
			next := (SELECT min((steps ->> tbl::text)::integer) FROM unnest(tables) t
				WHERE CASE WHEN (steps ->> tbl::text)::integer < step THEN {schema}.erasure_held(tenant, t, 1) > 0 END);
			IF next IS NULL THEN
				RAISE;
			ELSIF returns = max_returns THEN
				RAISE serialization_failure USING MESSAGE = 'the tenant''s rows keep changing';
			END IF;
		END;
		returns := returns + (next <= step)::integer;
		IF returns > max_returns THEN
			PERFORM {schema}.erasure_stop('refilled', '');
		END IF;
		step := next;
	END LOOP;
	PERFORM {schema}.erasure_stop('disowned', dataset) FROM unnest(tables) t WHERE CASE WHEN retained IS NOT NULL AND remaining ? tbl::text
		THEN {schema}.erasure_held(tenant, t) < (remaining ->> tbl::text)::bigint END;
	shared := (SELECT coalesce(jsonb_object_agg(dataset, remaining -> tbl::text), '{}') FROM unnest(tables)
		WHERE steps ? tbl::text AND pointers <> '{}' AND (remaining ->> tbl::text)::bigint > 0);
	spilled := {schema}.erasure_spills(tables, relations, before, remaining);
	IF EXISTS (SELECT FROM unnest(tables) WHERE protected AND steps ? tbl::text) THEN
		PERFORM {schema}.protect_forget(tenant);
	END IF;
EXCEPTION
	WHEN transaction_rollback OR lock_not_available OR insufficient_resources OR operator_intervention OR system_error OR internal_error THEN
		RAISE; -- these say nothing of the tenant's rows
	WHEN OTHERS THEN
		GET STACKED DIAGNOSTICS detail = PG_EXCEPTION_DETAIL, key = CONSTRAINT_NAME, culprit = TABLE_NAME, its_schema = SCHEMA_NAME;
		RAISE SQLSTATE 'TS003' USING MESSAGE = SQLERRM, DETAIL = jsonb_build_object('step', step) || CASE SQLSTATE WHEN 'TS003' THEN detail::jsonb
			ELSE jsonb_build_object('kind', CASE WHEN SQLSTATE IN ('23001', '23503') THEN 'key' ELSE 'failed' END, 'key', key, 'dataset',
				(SELECT name FROM unnest(relations) JOIN pg_class c ON c.oid = rel JOIN pg_namespace n ON n.oid = relnamespace WHERE relname = culprit AND nspname = its_schema)) END;
END $$;

-- erasure_try is the erasure of any tenant, rolled back. The tenant is closed meanwhile, so that triggers meet the same fences.
CREATE OR REPLACE FUNCTION {schema}.erasure_try(tenant text, oids oid[], turns integer[],
	OUT cleared jsonb, OUT shared jsonb, OUT spilled text[])
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
	tables {schema}.erasure_table[] := {schema}.erasure_reach(tenant);
BEGIN
	BEGIN
		INSERT INTO {schema}.closed_tenants VALUES (tenant) ON CONFLICT DO NOTHING;
		SELECT * INTO cleared, shared, spilled FROM {schema}.erasure_run(tenant, tables, oids, turns);
		RAISE SQLSTATE 'TS002';
	EXCEPTION WHEN SQLSTATE 'TS002' THEN NULL;
	END;
END $$;

CREATE OR REPLACE FUNCTION {schema}.erasure_delete(oids oid[], turns integer[]) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
	tenant text := {schema}.erasure_subject();
	run record;
BEGIN
	PERFORM FROM {schema}.erasures WHERE tenant_id = tenant FOR NO KEY UPDATE; -- two servers would deadlock
	SELECT * INTO run FROM {schema}.erasure_run(tenant, ARRAY(SELECT t FROM {schema}.erasure_tables(tenant) t), oids, turns);
	UPDATE {schema}.erasures e SET shared = e.shared || run.shared, spilled = ARRAY(SELECT DISTINCT unnest(e.spilled || run.spilled)), cleared = e.cleared || (
		SELECT coalesce(jsonb_object_agg(key, coalesce(e.cleared -> key, '[]') || value), '{}') FROM jsonb_each(run.cleared))
	WHERE tenant_id = tenant AND (run.cleared <> '{}' OR run.shared <> '{}' OR run.spilled <> '{}');
END $$;
