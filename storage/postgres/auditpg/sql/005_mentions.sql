-- The users and groups that a record is about although its target is something else, such as a binding. Facts are never erased, and nor is this.
CREATE TABLE {schema}.audit_mentions (
	stream text COLLATE "C" NOT NULL,
	id text COLLATE "C" NOT NULL,
	seq bigint NOT NULL,
	PRIMARY KEY (stream, id, seq)
);

-- It does not parse the facts, as jsonb refuses some JSON, and one such record would stop its stream for good.
CREATE FUNCTION {schema}.audit_mentions_in(action text, facts text) RETURNS SETOF text LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
	SELECT id FROM string_to_table(translate(substring(facts FROM '"(?:user_id|users|group_id)":(\[[^]]*\]|"[^"]*")'), '[]"', ''), ',') id
	WHERE (starts_with(action, 'directory.') OR starts_with(action, 'breakglass.')) AND octet_length(id) BETWEEN 1 AND 255
$$;

INSERT INTO {schema}.audit_mentions SELECT stream, id, seq FROM {schema}.audit_records, {schema}.audit_mentions_in(action, facts) id ON CONFLICT DO NOTHING;

-- A name leads to all records about its holder, so an identity provider's address must not count as a user's name.
CREATE OR REPLACE FUNCTION {schema}.audit_subject(action text, target text, detail text) RETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN target <> '' AND detail <> '' AND starts_with(action, 'directory.') AND action NOT IN ('directory.user_link', 'directory.user_unlink')
	THEN replace(replace(replace(replace(replace(
	regexp_replace(detail, '"[a-z_]+":', '', 'g'), E'\\u0026', '&'), E'\\u003c', '<'), E'\\u003e', '>'), E'\\"', '"'), E'\\\\', E'\\') ELSE '' END;

DELETE FROM {schema}.audit_names WHERE is_target;
INSERT INTO {schema}.audit_names SELECT stream, {schema}.audit_name_hash(name), true, target, {schema}.search_fold(name) FROM (
	SELECT DISTINCT stream, target, {schema}.audit_subject(action, target, detail) AS name FROM {schema}.audit_records
) named WHERE name <> '' ON CONFLICT DO NOTHING;
