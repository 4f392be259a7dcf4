-- A search turns each of its filters into keys of the indexes. It then reads the records of the filter that has the fewest,
-- and tries all the filters on those. The planner cannot choose this, as it knows only what holds for an average stream.

-- audit_actions returns a stream's actions that begin so, with one step through the index for each.
CREATE OR REPLACE FUNCTION {schema}.audit_actions(the_stream text, start text) RETURNS SETOF text LANGUAGE sql STABLE AS $$
	WITH RECURSIVE steps (action) AS (
		(SELECT action COLLATE "C" FROM {schema}.audit_records WHERE stream = the_stream AND action COLLATE "C" >= start ORDER BY 1 LIMIT 1)
		UNION ALL
		SELECT (SELECT r.action COLLATE "C" FROM {schema}.audit_records r WHERE stream = the_stream AND r.action COLLATE "C" > s.action ORDER BY 1 LIMIT 1)
		FROM steps s WHERE starts_with(s.action, start))
	SELECT action FROM steps WHERE starts_with(action, start)
$$;

-- audit_pieces folds what was typed, and splits it at spaces.
CREATE OR REPLACE FUNCTION {schema}.audit_pieces(typed text) RETURNS text[] LANGUAGE sql IMMUTABLE
RETURN array_remove(string_to_array({schema}.search_fold(typed), ' '), '');

-- audit_find returns the numbers of records that match, after or before a given one.
-- If in_order, they are the nearest max_rows. Otherwise they are any, and at least max_rows if so many match.
CREATE OR REPLACE FUNCTION {schema}.audit_find(the_stream text, from_seq bigint, newer boolean, in_order boolean, max_rows integer,
	action_start text, actor text, the_target text, the_tenant text, words text) RETURNS SETOF bigint
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp
SET enable_sort = off SET enable_seqscan = off SET enable_bitmapscan = off SET jit = off AS $$
DECLARE
	many CONSTANT integer := 5000;
	actor_pieces CONSTANT text[] := {schema}.audit_pieces(actor);
	direction CONSTANT text := CASE WHEN newer THEN 'ASC' ELSE 'DESC' END;
	beyond CONSTANT text := CASE WHEN newer THEN '>' ELSE '<' END;
	-- This reads one column's records for each of its keys. Only that column's index has the order that it asks for.
	by_keys CONSTANT text := 'SELECT seq FROM unnest(%2$s) key, LATERAL (SELECT seq FROM {schema}.audit_records WHERE stream = $1 AND %3$s
		AND %1$I COLLATE "C" BETWEEN key AND key AND (%1$I COLLATE "C", seq) ' || beyond || ' (key, $2) AND (%4$s) IS TRUE
		ORDER BY %1$I COLLATE "C" ' || direction || ', seq ' || direction || ' LIMIT $3) r';
	by_mentions CONSTANT text := '(SELECT hit FROM (SELECT DISTINCT hit FROM {schema}.audit_mentioning($1, $9) hit WHERE hit ' || beyond || ' $2
		ORDER BY hit ' || direction || ') hits, LATERAL (SELECT * FROM {schema}.audit_records WHERE stream = $1 AND seq >= hit ORDER BY seq LIMIT 1) r
		WHERE (%1$s) IS TRUE ORDER BY hit ' || direction || ' LIMIT $3)';
	by_all_keys CONSTANT text := concat_ws(' UNION ALL ', format(by_keys, 'action', '$5', 'true', '%1$s'), format(by_keys, 'actor_id', '$6', 'true', '%1$s'),
		format(by_keys, 'target', '$7', 'target <> ''''', '%1$s'), format(by_keys, 'tenant_id', '$8', 'stream = ''''', '%1$s'), by_mentions);
	-- This has the key "WORD ID" for each user, group or key whose name has that word. A test reads it as $4.
	bearers jsonb := '{}';
	way record;
	best record;
	records integer;
	fewest integer;
	test text := 'true';
BEGIN
	IF the_stream <> '' AND the_tenant NOT IN ('', the_stream) THEN
		RETURN;
	END IF;
	FOR way IN
		SELECT format('starts_with(action, %L)', action_start) AS test, ARRAY(SELECT {schema}.audit_actions(the_stream, action_start)) AS actions,
			'{}'::text[] AS actors, '{}'::text[] AS targets, '{}'::text[] AS tenants, '{}'::text[] AS mentioned, '' AS word WHERE action_start <> ''
		UNION ALL
		SELECT format('target = %L', the_target), '{}', '{}', ARRAY[the_target], '{}', '{}', '' WHERE the_target <> ''
		UNION ALL
		SELECT format('tenant_id = %L', the_tenant), '{}', '{}', '{}', ARRAY[the_tenant], '{}', '' WHERE the_tenant <> '' AND the_stream = ''
		UNION ALL
		SELECT format('actor_id = %L OR %s', actor, coalesce(
				(SELECT string_agg(format('strpos({schema}.search_fold(actor_name), %L) > 0', p), ' AND ') FROM unnest(actor_pieces) p), 'false')), '{}',
			ARRAY(SELECT actor UNION SELECT id FROM {schema}.audit_known_names(the_stream) WHERE NOT is_target AND strpos(folded, actor_pieces[1]) > 0
				AND NOT EXISTS (SELECT FROM unnest(actor_pieces) p WHERE strpos(folded, p) = 0)), '{}', '{}', '{}', '' WHERE actor <> ''
		UNION ALL
		SELECT format('strpos(action, %1$L) > 0 OR strpos({schema}.search_fold(actor_name), %1$L) > 0 OR $4 ? (%2$L || target)
				OR EXISTS (SELECT FROM {schema}.audit_mentions_in(action, facts) id WHERE $4 ? (%2$L || id))', piece, piece || ' '),
			ARRAY(SELECT a FROM {schema}.audit_actions(the_stream, '') a WHERE strpos(a, piece) > 0), coalesce(actors, '{}'), coalesce(targets, '{}'), '{}',
			coalesce(targets, '{}'), piece
		FROM unnest({schema}.audit_pieces(words)) piece, LATERAL (
			SELECT array_agg(id) FILTER (WHERE NOT is_target) AS actors, array_agg(id) FILTER (WHERE is_target) AS targets
			FROM (SELECT DISTINCT is_target, id FROM {schema}.audit_known_names(the_stream) WHERE strpos(folded, piece) > 0) known) named
	LOOP
		test := test || ' AND (' || way.test || ')';
		bearers := bearers || coalesce((SELECT jsonb_object_agg(way.word || ' ' || id, true) FROM unnest(way.mentioned) id), '{}');
		EXECUTE 'SELECT count(*) FROM (' || format(by_all_keys, 'true') || ' LIMIT $3) few' INTO records
		USING the_stream, from_seq, many, NULL::jsonb, way.actions, way.actors, way.targets, way.tenants, way.mentioned;
		IF records = 0 THEN
			RETURN;
		-- A filter with many records under very many keys is met sooner by reading the stream in order.
		ELSIF (records < many OR cardinality(way.actions || way.actors || way.targets) < many / 5) AND (records < fewest) IS NOT FALSE THEN
			best := way;
			fewest := records;
		END IF;
	END LOOP;
	IF fewest IS NULL THEN
		RETURN QUERY EXECUTE format('SELECT seq FROM {schema}.audit_records WHERE stream = $1 AND seq %s $2 AND (%s) IS TRUE ORDER BY seq %s LIMIT $3',
			beyond, test, direction) USING the_stream, from_seq, max_rows, bearers;
	ELSE -- a record can come by its action, its actor, its target and its facts
		RETURN QUERY EXECUTE 'SELECT DISTINCT seq FROM (' || format(by_all_keys, test)
			|| CASE WHEN in_order THEN ') hits ORDER BY seq ' || direction || ' LIMIT $3' ELSE ' LIMIT 4 * $3) hits' END
		USING the_stream, from_seq, max_rows, bearers, best.actions, best.actors, best.targets, best.tenants, best.mentioned;
	END IF;
END $$;

CREATE OR REPLACE FUNCTION {schema}.audit_search(the_stream text, from_seq bigint, newer boolean, max_rows integer,
	action_start text, actor text, the_target text, the_tenant text, words text)
RETURNS SETOF {schema}.audit_records LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
	PERFORM FROM {schema}.audit_list(the_stream, 0, 0); -- checks the login, and chains what is pending
	RETURN QUERY SELECT r.* FROM {schema}.audit_find(the_stream, from_seq, newer, true, max_rows, action_start, actor, the_target, the_tenant, words)
		WITH ORDINALITY hit (seq, place),
		LATERAL (SELECT * FROM {schema}.audit_records WHERE stream = the_stream AND seq >= hit.seq ORDER BY seq LIMIT 1) r ORDER BY place;
END $$;

-- audit_count stops at about max_rows, unless there is no filter.
CREATE OR REPLACE FUNCTION {schema}.audit_count(the_stream text, max_rows integer, action_start text, actor text, the_target text, the_tenant text, words text)
RETURNS bigint LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
	PERFORM FROM {schema}.audit_list(the_stream, 0, 0);
	IF concat(action_start, actor, the_target, the_tenant, words) = '' THEN
		RETURN coalesce((SELECT seq FROM {schema}.audit_heads WHERE stream = the_stream), 0);
	END IF;
	RETURN (SELECT count(*) FROM {schema}.audit_find(the_stream, 0, true, false, max_rows, action_start, actor, the_target, the_tenant, words));
END $$;
