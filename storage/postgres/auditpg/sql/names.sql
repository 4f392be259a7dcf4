-- audit_names and audit_mentions are filled at each 256th record of a stream, so that an append hardly pays for them. Readers add the records since.

CREATE OR REPLACE FUNCTION {schema}.audit_note_names() RETURNS trigger
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
	INSERT INTO {schema}.audit_names SELECT NEW.stream, {schema}.audit_name_hash(name), is_target, id, {schema}.search_fold(name)
	FROM (SELECT DISTINCT is_target, id, name FROM (
		SELECT * FROM {schema}.audit_records WHERE stream = NEW.stream AND seq > NEW.seq - 256 ORDER BY seq LIMIT 256
	) latest, {schema}.audit_names_in(actor_id, actor_name, action, target, detail)) named ON CONFLICT DO NOTHING;
	INSERT INTO {schema}.audit_mentions SELECT NEW.stream, id, seq FROM (
		SELECT seq, action, facts FROM {schema}.audit_records WHERE stream = NEW.stream AND seq > NEW.seq - 256 ORDER BY seq LIMIT 256
	) latest, {schema}.audit_mentions_in(action, facts) id
	WHERE starts_with(action, 'directory.') OR starts_with(action, 'breakglass.') ON CONFLICT DO NOTHING;
	RETURN NULL;
END $$;

CREATE OR REPLACE TRIGGER note_names AFTER INSERT ON {schema}.audit_records
FOR EACH ROW WHEN (NEW.seq % 256 = 0) EXECUTE FUNCTION {schema}.audit_note_names();

-- audit_known_names returns every name that a stream holds, some more than once.
CREATE OR REPLACE FUNCTION {schema}.audit_known_names(the_stream text) RETURNS TABLE (name_hash bigint, is_target boolean, id text, folded text)
LANGUAGE sql STABLE AS $$
	SELECT name_hash, is_target, id COLLATE "default", folded COLLATE "default" FROM {schema}.audit_names WHERE stream = the_stream
	UNION ALL
	SELECT {schema}.audit_name_hash(name), is_target, id, {schema}.search_fold(name) FROM (
		SELECT * FROM {schema}.audit_records WHERE stream = the_stream ORDER BY seq DESC LIMIT 255
	) latest, {schema}.audit_names_in(actor_id, actor_name, action, target, detail)
$$;

-- audit_mentioning returns the numbers of the records whose facts name any of these users or groups, some more than once.
CREATE OR REPLACE FUNCTION {schema}.audit_mentioning(the_stream text, ids text[]) RETURNS SETOF bigint LANGUAGE sql STABLE AS $$
	SELECT seq FROM unnest(ids) wanted, LATERAL (SELECT seq FROM {schema}.audit_mentions WHERE stream = the_stream AND id = wanted OFFSET 0) noted
	UNION ALL
	SELECT seq FROM (
		SELECT seq, action, facts FROM {schema}.audit_records WHERE stream = the_stream
			AND seq > (SELECT seq - seq % 256 FROM {schema}.audit_heads WHERE stream = the_stream) ORDER BY seq LIMIT 255
	) latest, {schema}.audit_mentions_in(action, facts) id WHERE cardinality(ids) > 0 AND id = ANY (ids)
$$;

-- Only erasure updates a record. The head's lock keeps audit_note_names from noting again what is being erased.
-- Each id's records are read once at most, however many names it had, and only until all of those are seen to be still in use.
CREATE OR REPLACE FUNCTION {schema}.audit_drop_names() RETURNS trigger
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET enable_sort = off SET jit = off AS $$
DECLARE
	gone record;
	unused bigint[];
	unused_hash bigint;
	name text;
	last_name text;
BEGIN
	PERFORM FROM {schema}.audit_heads WHERE stream = ANY (ARRAY(SELECT DISTINCT stream FROM erased)) ORDER BY stream DESC FOR UPDATE;
	FOR gone IN SELECT stream, is_target, id, array_agg({schema}.audit_name_hash(named.name)) AS hashes
		FROM (SELECT DISTINCT stream, n.* FROM erased, {schema}.audit_names_in(actor_id, actor_name, action, target, detail) n) named
		GROUP BY stream, is_target, id
	LOOP
		unused := gone.hashes;
		last_name := '';
		FOR name IN
			(SELECT actor_name FROM {schema}.audit_records WHERE NOT gone.is_target AND stream = gone.stream
				AND actor_id COLLATE "C" BETWEEN gone.id AND gone.id AND actor_name <> '' ORDER BY actor_id COLLATE "C" DESC)
			UNION ALL
			(SELECT {schema}.audit_subject(action, target, detail) FROM {schema}.audit_records WHERE gone.is_target AND stream = gone.stream
				AND target <> '' AND target COLLATE "C" BETWEEN gone.id AND gone.id AND detail <> '' ORDER BY target COLLATE "C" DESC)
		LOOP
			CONTINUE WHEN name = last_name;
			last_name := name;
			unused := array_remove(unused, {schema}.audit_name_hash(name));
			EXIT WHEN cardinality(unused) = 0;
		END LOOP;
		FOREACH unused_hash IN ARRAY unused LOOP -- with = ANY, PostgreSQL 15 would read all of the stream's names
			DELETE FROM {schema}.audit_names WHERE (stream, name_hash, is_target, id) = (gone.stream, unused_hash, gone.is_target, gone.id);
		END LOOP;
	END LOOP;
	RETURN NULL;
END $$;

CREATE OR REPLACE TRIGGER drop_names AFTER UPDATE ON {schema}.audit_records
REFERENCING OLD TABLE AS erased FOR EACH STATEMENT EXECUTE FUNCTION {schema}.audit_drop_names();
