-- A JSON document in the shape of Relation for each, as thousands of silos would make a single one huge.
WITH schemas AS (SELECT oid FROM pg_namespace WHERE nspname !~ '^(pg_|information_schema$)'),
actions AS (SELECT '{"a": "NO ACTION", "r": "RESTRICT", "c": "CASCADE", "n": "SET NULL", "d": "SET DEFAULT"}'::jsonb AS named)
SELECT json_build_object('ID', c.oid::int8, 'Schema', relnamespace::int8, 'Owner', relowner::int8,
	'Name', c.oid::regclass::text, 'Kind', relkind, 'RowSecurity', relrowsecurity, 'Forced', relforcerowsecurity,
	'Comment', CASE WHEN relname = 'data_map' THEN obj_description(c.oid, 'pg_class') END,
	'Extension', (SELECT extname FROM pg_depend JOIN pg_extension e ON e.oid = refobjid WHERE classid = 'pg_class'::regclass AND objid = c.oid AND deptype = 'e'),
	'SecurityInvoker', (SELECT option_value::bool FROM pg_options_to_table(reloptions) WHERE option_name = 'security_invoker'),

	'Columns', (SELECT json_agg(json_build_object('Number', attnum, 'Name', quote_ident(attname), 'NotNull', attnotnull,
			'Inexact', attcollation IN (SELECT oid FROM pg_collation WHERE NOT collisdeterministic),
			'Equals', (SELECT format('OPERATOR(%s.=)', oprnamespace::regnamespace) FROM pg_operator JOIN pg_amop ON amopopr = pg_operator.oid
				WHERE base >= 16384 AND oprname = '=' AND oprleft = base AND oprright = base LIMIT 1),
			'Category', category, 'Type', format_type(base, -1), 'Identity', attidentity <> '',
			'Default', (SELECT adbin::text FROM pg_attrdef WHERE atthasdef AND adrelid = attrelid AND adnum = attnum)) ORDER BY attnum)
		FROM pg_attribute, LATERAL (SELECT coalesce(nullif(typbasetype, 0), oid) AS base, typcategory AS category FROM pg_type WHERE oid = atttypid OFFSET 0) t
		WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped),

	'Grants', (SELECT json_agg(json_build_object('Grantee', grantee::int8, 'Grantor', grantor::int8, 'Privilege', privilege_type, 'Column', name))
		FROM (SELECT '' AS name, coalesce(relacl, acldefault('r', relowner)) AS acl
			UNION ALL SELECT quote_ident(attname), attacl FROM pg_attribute WHERE attrelid = c.oid AND attacl IS NOT NULL AND NOT attisdropped
		) acls, aclexplode(acl)),

	'Policies', (SELECT json_agg(json_build_object('Name', quote_ident(polname), 'Permissive', polpermissive, 'Roles', polroles::int8[],
			'Command', CASE polcmd WHEN 'r' THEN 'SELECT' WHEN 'a' THEN 'INSERT' WHEN 'w' THEN 'UPDATE' WHEN 'd' THEN 'DELETE' ELSE 'ALL' END,
			'Using', polqual::text, 'Check', polwithcheck::text) ORDER BY polname)
		FROM pg_policy WHERE polrelid = c.oid),

	'Indexes', (SELECT json_agg(json_build_object('Name', indexrelid::regclass::text, 'Columns', (indkey::int2[])[0:indnkeyatts - 1],
			'Expressions', CASE WHEN indisunique THEN indexprs::text END,
			'Unique', indisunique OR indisexclusion, 'Exclusion', indisexclusion, 'Valid', indisvalid, 'Primary', indisprimary,
			'Referable', indisunique AND indisvalid AND indimmediate AND indpred IS NULL,
			'Inherited', (SELECT relispartition FROM pg_class WHERE oid = indexrelid), 'Constraint', quote_ident(k.conname),
			'Definition', CASE WHEN k.oid IS NOT NULL THEN pg_get_constraintdef(k.oid) WHEN indisunique THEN pg_get_indexdef(indexrelid) END
		) ORDER BY indexrelid)
		FROM pg_index LEFT JOIN pg_constraint k ON conrelid = c.oid AND conindid = indexrelid AND contype IN ('p', 'u', 'x') WHERE indrelid = c.oid),

	-- A key that points at a partitioned table has a copy for each partition, left out here.
	'ForeignKeys', (SELECT json_agg(json_build_object('Name', quote_ident(conname), 'Parent', confrelid::int8, 'Columns', conkey,
			'ParentColumns', confkey, 'ParentIndex', conindid::regclass::text, 'OnUpdate', named ->> confupdtype::text,
			'OnDelete', named ->> confdeltype::text, 'Deferrable', condeferrable, 'Deferred', condeferred, 'Inherited', conparentid <> 0,
			'Valid', convalidated
		) ORDER BY conname)
		FROM pg_constraint k, actions WHERE conrelid = c.oid AND contype = 'f'
			AND (conparentid = 0 OR (SELECT conrelid FROM pg_constraint WHERE oid = k.conparentid) <> c.oid)),

	'Inherits', (SELECT json_agg(inhparent::int8) FROM pg_inherits WHERE inhrelid = c.oid),

	'Reads', (SELECT json_agg(DISTINCT refobjid::int8) FROM pg_rewrite w JOIN pg_depend ON classid = 'pg_rewrite'::regclass AND objid = w.oid
		WHERE relkind IN ('v', 'm') AND ev_class = c.oid AND refclassid = 'pg_class'::regclass AND refobjid <> c.oid),

	'Query', (SELECT ev_action::text FROM pg_rewrite WHERE relkind = 'v' AND ev_class = c.oid AND rulename = '_RETURN'),

	'Sequences', (SELECT json_agg(objid::regclass::text) FROM pg_depend
		WHERE refclassid = 'pg_class'::regclass AND refobjid = c.oid AND classid = 'pg_class'::regclass AND deptype = 'a'
			AND (SELECT s.relkind FROM pg_class s WHERE s.oid = objid) = 'S')
)::text FROM pg_class c WHERE relnamespace IN (TABLE schemas) AND relkind IN ('r', 'p', 'v', 'm', 'f')
