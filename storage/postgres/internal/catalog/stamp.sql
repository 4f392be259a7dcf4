-- A digest of the catalogs that read.sql and relations.sql depend on. Each write of a row gives it a new xmin or ctid. Roles have neither in their view.
SELECT concat(current_setting('server_version_num'), ':', count(*), ':', sum(hashtextextended(version, 0))) FROM (
	SELECT concat(oid, rolname, rolcanlogin, rolsuper, rolbypassrls, rolcreaterole, rolreplication, rolinherit) FROM pg_roles
	UNION ALL SELECT concat(tableoid, ':', xmin, ctid) FROM pg_auth_members
	UNION ALL SELECT concat(tableoid, ':', xmin, ctid) FROM pg_database
	UNION ALL SELECT concat(tableoid, ':', xmin, ctid) FROM pg_namespace
	UNION ALL SELECT concat(tableoid, ':', xmin, ctid) FROM pg_class WHERE relpersistence <> 't'
	UNION ALL SELECT concat(tableoid, ':', xmin, ctid) FROM pg_attribute WHERE attrelid >= 16384 AND attnum > 0
	UNION ALL SELECT concat(tableoid, ':', xmin, ctid) FROM pg_policy
	UNION ALL SELECT concat(tableoid, ':', xmin, ctid) FROM pg_proc
	UNION ALL SELECT concat(tableoid, ':', xmin, ctid) FROM pg_operator
	UNION ALL SELECT concat(tableoid, ':', xmin, ctid) FROM pg_rewrite
	UNION ALL SELECT concat(tableoid, ':', xmin, ctid) FROM pg_constraint
	UNION ALL SELECT concat(tableoid, ':', xmin, ctid) FROM pg_inherits
	UNION ALL SELECT concat(tableoid, ':', xmin, ctid) FROM pg_description WHERE objoid >= 16384
	UNION ALL SELECT concat(tableoid, ':', xmin, ctid) FROM pg_depend WHERE deptype = 'e'
) versions (version)
