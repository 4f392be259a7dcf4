-- Neither login has any privilege on these tables, so both can only append and list.
SELECT {schema}.guard('{schema}.audit_heads'), {schema}.guard('{schema}.audit_records'), {schema}.guard('{schema}.audit_pending'),
	{schema}.guard('{schema}.audit_once'), {schema}.guard('{schema}.audit_rewinds'), {schema}.guard('{schema}.audit_readers'), {schema}.guard('{schema}.audit_names'),
	{schema}.guard('{schema}.audit_mentions');

GRANT EXECUTE ON FUNCTION {schema}.audit_record, {schema}.audit_list, {schema}.audit_search, {schema}.audit_count, {schema}.audit_waiting TO {tenant}, {provider};
GRANT EXECUTE ON FUNCTION {schema}.audit_rewinds_of, {schema}.audit_pass_rewind TO {tenant}, {provider};
GRANT EXECUTE ON FUNCTION {schema}.audit_append, {schema}.audit_record_once TO {tenant};

-- The provider login cannot reach the signing key, even sealed, and no login can replace it.
SELECT {schema}.guard('{schema}.audit_checkpoints');
GRANT SELECT, INSERT ON {schema}.audit_key TO {tenant};
GRANT EXECUTE ON FUNCTION {schema}.audit_checkpoint, {schema}.audit_unsigned, {schema}.audit_provider_chain, {schema}.audit_keep_checkpoint, {schema}.audit_forget TO {tenant};

SELECT {schema}.retain('{schema}.audit_records',
	'who did what and when, by opaque id; of names and detail, only operators'' names and their reasons for break-glass');
SELECT {schema}.retain('{schema}.audit_pending', 'audit events on their way to the audit log');
