-- One JSON document in the shape of Catalog, without its relations. An oid is cast to int8, or JSON would take it for text.
WITH schemas AS (SELECT oid FROM pg_namespace WHERE nspname !~ '^(pg_|information_schema$)')
SELECT json_build_object(
'Version', current_setting('server_version_num')::int,
'Database', quote_ident(current_database()),
'DatabaseOwner', (SELECT datdba::int8 FROM pg_database WHERE datname = current_database()),
'FileReaders', (SELECT json_agg(DISTINCT grantee::int8) FROM pg_proc, aclexplode(proacl)
	WHERE pronamespace = 'pg_catalog'::regnamespace AND proname IN ('pg_read_file', 'pg_read_binary_file', 'lo_import')),
'SampleReaders', (SELECT json_agg(DISTINCT grantee::int8) FROM pg_class, aclexplode(relacl)
	WHERE oid IN ('pg_statistic'::regclass, 'pg_statistic_ext_data'::regclass) AND privilege_type = 'SELECT'),

'Roles', (SELECT json_object_agg(r.oid, json_build_object('ID', r.oid::int8, 'Name', quote_ident(rolname),
	'Login', rolcanlogin, 'Superuser', rolsuper, 'BypassRLS', rolbypassrls, 'CreateRole', rolcreaterole, 'Replication', rolreplication,
	-- From PostgreSQL 16 each membership has its own options, and its admin can give itself the others.
	'MemberOf', (SELECT json_agg(json_build_object('Role', roleid::int8, 'Grantor', grantor::int8,
			'Inherit', coalesce((to_jsonb(m) -> 'inherit_option')::bool, rolinherit),
			'Set', admin_option OR coalesce((to_jsonb(m) -> 'set_option')::bool, true)) ORDER BY roleid)
		FROM pg_auth_members m WHERE member = r.oid))) FROM pg_roles r),

'Schemas', (SELECT json_object_agg(oid, json_build_object('Name', quote_ident(nspname), 'Owner', nspowner::int8,
	'Grants', (SELECT json_agg(json_build_object('Grantee', grantee::int8, 'Grantor', grantor::int8, 'Privilege', privilege_type))
		FROM aclexplode(coalesce(nspacl, acldefault('n', nspowner)))))) FROM pg_namespace),

'Operators', (SELECT json_object_agg(o.oid, oprname) FROM pg_operator o
	WHERE oprname IN ('=', '->', '->>', '#>>') AND oprnamespace = 'pg_catalog'::regnamespace
		OR oprname = '=' AND EXISTS (SELECT FROM pg_proc p WHERE p.oid = oprcode AND probin = '$libdir/citext')),

'Functions', (SELECT json_object_agg(oid, json_build_object('ID', oid::int8, 'Schema', pronamespace::int8, 'Owner', proowner::int8,
	'Name', format('%s.%I', pronamespace::regnamespace, proname), 'Signature', oid::regprocedure::text, 'BareName', proname,
	'Arguments', pronargs, 'BuiltIn', pronamespace = 'pg_catalog'::regnamespace, 'Definer', prosecdef, 'Immutable', provolatile = 'i',
	'Trigger', prorettype IN ('trigger'::regtype, 'event_trigger'::regtype), 'Body', prosqlbody::text, 'Source', prosrc,
	'Grants', (SELECT json_agg(json_build_object('Grantee', grantee::int8, 'Grantor', grantor::int8, 'Privilege', privilege_type))
		FROM aclexplode(coalesce(proacl, acldefault('f', proowner))) WHERE prosecdef)))
	FROM pg_proc WHERE pronamespace IN (TABLE schemas) OR proname IN ('current_setting', 'sha256', 'sha512', 'nextval', 'gen_random_uuid', 'uuidv4', 'uuidv7', 'random')
		AND pronamespace = 'pg_catalog'::regnamespace)
)::text
