-- A row of usage reaches its allowance exactly once, in one of three ways:
--   usage_write notes it, and marks it with the allowance, if it sees one that is open;
--   allowance_open counts and marks the rows that it finds, while none can leave the journal;
--   usage_left_journal notes a row that has no such mark, as its transaction began before the opening,
--   or as it is late for a closed period and is booked to this one.

-- These four have no SET clause, so that the planner inlines them.
CREATE OR REPLACE FUNCTION {schema}.meter_of(series text) RETURNS text LANGUAGE sql IMMUTABLE
RETURN replace(series, '/millionths', '');

CREATE OR REPLACE FUNCTION {schema}.millionths_of(series text, amount bigint) RETURNS numeric LANGUAGE sql IMMUTABLE
RETURN amount::numeric * CASE WHEN series LIKE '%/millionths' THEN 1 ELSE 1000000 END;

CREATE OR REPLACE FUNCTION {schema}.allowance_at(tenant text, counter text, moment timestamptz)
RETURNS TABLE (id bigint, ends timestamptz, millionths numeric, lacks_before timestamptz) LANGUAGE sql STABLE AS $$
	SELECT a.id, a.ends, a.millionths, a.lacks_before FROM {schema}.usage_allowances a
	WHERE a.tenant_id = tenant COLLATE "C" AND a.meter = counter COLLATE "C" AND a.ends > moment AND a.starts <= moment ORDER BY a.ends LIMIT 1
$$;

-- limit_of is plan.Grant.Limit. It gives one row, whose quota is null if there is no limit.
CREATE OR REPLACE FUNCTION {schema}.limit_of(tenant text, meter text, moment timestamptz)
RETURNS TABLE (quota bigint, soft boolean) LANGUAGE sql STABLE AS $$
	SELECT coalesce((SELECT q.limits -> meter FROM {schema}.quotas q WHERE q.tenant_id = tenant COLLATE "default"), p.limits -> meter)::bigint,
		coalesce(meter = ANY (p.soft), false)
	FROM (SELECT t.plan FROM (SELECT) one LEFT JOIN LATERAL (SELECT plan FROM {schema}.usage_plan_terms
		WHERE tenant_id = tenant COLLATE "C" AND valid_from <= moment ORDER BY valid_from DESC LIMIT 1) t ON true) term
	LEFT JOIN LATERAL (SELECT limits, soft FROM {schema}.usage_plans WHERE name = term.plan LIMIT 1) p ON true
$$;

-- allowance_open returns the allowance for a period, and makes it if need be. The caller holds the lock on the tenant's limits.
CREATE OR REPLACE FUNCTION {schema}.allowance_open(tenant text, counter text, since timestamptz, until timestamptz, OUT opened bigint, OUT lacks timestamptz)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
	series CONSTANT text[] := ARRAY[counter, counter || '/millionths'];
	moved boolean;
BEGIN
	PERFORM {schema}.usage_require_scope('{*}');
	SELECT a.id, a.lacks_before INTO opened, lacks FROM {schema}.allowance_at(tenant, counter, since) a;
	IF FOUND THEN
		RETURN;
	END IF;
	UPDATE {schema}.usage_mover SET shipped = shipped RETURNING shipped INTO STRICT moved; -- so a mover with an older snapshot fails
	lacks := CASE WHEN moved THEN clock_timestamp() END;
	INSERT INTO {schema}.usage_allowances (tenant_id, meter, starts, ends, lacks_before) VALUES (tenant, counter, since, until, lacks) RETURNING id INTO opened;
	WITH marked AS (
		UPDATE {schema}.usage_journal SET allowance = opened
		WHERE tenant_id = tenant AND meter = ANY (series) AND start >= since AND start < until RETURNING meter, value
	), found AS (
		SELECT {schema}.millionths_of(meter, value) amount FROM marked
		UNION ALL SELECT {schema}.millionths_of(meter, value) FROM {schema}.usage_buckets
		WHERE tenant_id = tenant AND meter = ANY (series) AND start >= since AND start < until
		UNION ALL SELECT value * 1000000 FROM {schema}.usage_adjustments
		WHERE tenant_id = tenant AND meter = counter AND booked_at >= since AND booked_at < until AND value IS NOT NULL
	)
	UPDATE {schema}.usage_allowances SET millionths = (SELECT coalesce(sum(amount), 0) FROM found) WHERE id = opened;
END $$;

-- allowance_seed adds what the other database holds. Of several that race, only the first counts.
CREATE OR REPLACE FUNCTION {schema}.allowance_seed(opened bigint, whole bigint, fraction bigint) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
	PERFORM {schema}.usage_require_scope('{*}');
	UPDATE {schema}.usage_allowances SET millionths = millionths + whole * 1000000::numeric + fraction, lacks_before = NULL
	WHERE id = opened AND lacks_before IS NOT NULL;
END $$;

-- allowances_close drops the totals whose periods a change from since on may alter, and has the tenant reviewed.
-- One that ends where the change's bucket starts is among them, as the change may undo the one that ended it.
CREATE OR REPLACE FUNCTION {schema}.allowances_close(tenant text, since timestamptz) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
	DELETE FROM {schema}.usage_allowances WHERE id = ANY (ARRAY(
		SELECT id FROM {schema}.usage_allowances WHERE tenant_id = tenant AND ends >= date_bin('15 minutes', since, 'epoch') ORDER BY id FOR UPDATE));
	INSERT INTO {schema}.limit_reviews (tenant_id, due) VALUES (tenant, since), (tenant, '-infinity');
END $$;

-- allowance_balances reads in one snapshot, which has each amount either as a note or in the total.
-- For a spender, it first locks the allowances, in one order so that two groups never deadlock, and reads only those that it holds.
CREATE OR REPLACE FUNCTION {schema}.allowance_balances(tenants text[], counters text[], moment timestamptz, spending boolean DEFAULT false)
RETURNS TABLE (place bigint, allowance_id bigint, notes bigint, used_whole bigint, used_millionths bigint, quota bigint, soft boolean, resets_at timestamptz)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET lock_timeout = '5s'
SET enable_seqscan = off SET enable_bitmapscan = off SET plan_cache_mode = force_generic_plan SET jit = off AS $$
DECLARE
	booked CONSTANT timestamptz := greatest(moment, (SELECT start FROM {schema}.usage_open)); -- a closing can be minutes ahead
	locked bigint[];
BEGIN
	PERFORM {schema}.usage_require_scope('{*}');
	IF spending THEN
		locked := ARRAY(SELECT id FROM {schema}.usage_allowances WHERE id = ANY (ARRAY(
			SELECT a.id FROM unnest(tenants, counters) asked (tenant, counter), {schema}.allowance_at(asked.tenant, asked.counter, booked) a
		)) ORDER BY id FOR UPDATE);
	END IF;
	RETURN QUERY SELECT asked.n, a.id, noted.n, least(div(total.used, 1000000), 9223372036854775806)::bigint, mod(total.used, 1000000)::bigint, l.quota, l.soft, a.ends
	FROM unnest(tenants, counters) WITH ORDINALITY asked (tenant, counter, n),
		{schema}.allowance_at(asked.tenant, asked.counter, booked) a,
		LATERAL (SELECT count(*) n, coalesce(sum(millionths), 0) amount FROM {schema}.allowance_notes WHERE allowance = a.id) noted,
		LATERAL (SELECT greatest(a.millionths + noted.amount, 0) used) total,
		{schema}.limit_of(asked.tenant, asked.counter, moment) l
	WHERE a.lacks_before IS NULL AND (NOT spending OR a.id = ANY (locked));
END $$;

-- allowances_settle moves notes into their totals, whose locks the caller holds.
CREATE OR REPLACE FUNCTION {schema}.allowances_settle(ids bigint[]) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off AS $$
BEGIN
	WITH taken AS (DELETE FROM {schema}.allowance_notes WHERE allowance = ANY (ids) RETURNING *)
	UPDATE {schema}.usage_allowances a SET millionths = a.millionths + noted.amount
	FROM (SELECT allowance, sum(millionths) amount FROM taken GROUP BY allowance) noted WHERE a.id = ANY (ids) AND a.id = noted.allowance;
END $$;

CREATE OR REPLACE FUNCTION {schema}.spend_known(keys uuid[]) RETURNS SETOF {schema}.spend_verdicts
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET enable_bitmapscan = off SET plan_cache_mode = force_generic_plan AS $$
BEGIN
	PERFORM {schema}.usage_require_scope('{*}');
	RETURN QUERY SELECT * FROM {schema}.spend_verdicts WHERE key = ANY (keys);
END $$;

CREATE OR REPLACE FUNCTION {schema}.spend_record(keys uuid[], fingerprints bigint[], wholes bigint[], fractions bigint[], quotas bigint[],
	resets timestamptz[], softs boolean[], alloweds boolean[], settle bigint[]) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan AS $$
BEGIN
	PERFORM {schema}.usage_require_scope('{*}');
	INSERT INTO {schema}.spend_verdicts (key, fingerprint, used_whole, used_millionths, quota, resets_at, soft, allowed)
	SELECT unnest(keys), unnest(fingerprints), unnest(wholes), unnest(fractions), unnest(quotas), unnest(resets), unnest(softs), unnest(alloweds);
	IF cardinality(settle) > 0 THEN
		PERFORM {schema}.allowances_settle(settle);
	END IF;
END $$;

-- allowances_tidy settles the notes of up to most allowances after the one given, and forgets as many things that have lost their use.
-- It returns the last that it reached, or the one given if only the forgetting is unfinished, or null when all is done.
CREATE OR REPLACE FUNCTION {schema}.allowances_tidy(moment timestamptz, keep_seconds bigint, after bigint, most integer) RETURNS bigint
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
	noted bigint[];
	verdicts bigint;
	ended bigint;
BEGIN
	PERFORM {schema}.usage_require_scope('{*}');
	DELETE FROM {schema}.spend_verdicts WHERE key = ANY (ARRAY(SELECT key FROM {schema}.spend_verdicts
		WHERE written_at < now() - make_interval(secs => keep_seconds) ORDER BY written_at LIMIT most FOR UPDATE SKIP LOCKED));
	GET DIAGNOSTICS verdicts = ROW_COUNT;
	DELETE FROM {schema}.usage_allowances WHERE id = ANY (ARRAY(SELECT id FROM {schema}.usage_allowances
		WHERE ends < moment - interval '1 hour' ORDER BY ends LIMIT most FOR UPDATE SKIP LOCKED));
	GET DIAGNOSTICS ended = ROW_COUNT;
	noted := ARRAY(SELECT DISTINCT allowance FROM {schema}.allowance_notes WHERE allowance > after ORDER BY allowance LIMIT most);
	IF cardinality(noted) > 0 THEN
		PERFORM {schema}.allowances_settle(ARRAY(SELECT id FROM {schema}.usage_allowances WHERE id = ANY (noted) FOR UPDATE SKIP LOCKED)
			|| ARRAY(SELECT gone FROM unnest(noted) gone WHERE NOT EXISTS (SELECT FROM {schema}.usage_allowances WHERE id = gone)));
	END IF;
	RETURN CASE WHEN most IN (verdicts, ended, cardinality(noted)) THEN coalesce(noted[cardinality(noted)], after) END;
END $$;

CREATE OR REPLACE FUNCTION {schema}.usage_left_journal() RETURNS trigger
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET jit = off AS $$
BEGIN
	IF EXISTS (SELECT FROM {schema}.usage_allowances) THEN
		INSERT INTO {schema}.allowance_notes
		SELECT a.id, sum(l.millionths) FROM (
			SELECT tenant_id, meter, start, allowance, sum({schema}.millionths_of(meter, value)) millionths FROM taken GROUP BY 1, 2, 3, 4
		) l, {schema}.allowance_at(l.tenant_id, {schema}.meter_of(l.meter),
			greatest(l.start, (SELECT closed_through FROM {schema}.usage_accounts WHERE tenant_id = l.tenant_id))) a -- as usage_take books it
		WHERE a.id IS DISTINCT FROM l.allowance GROUP BY a.id;
	END IF;
	BEGIN
		INSERT INTO {schema}.limit_reviews (tenant_id)
		SELECT tenant_id FROM (SELECT tenant_id, array_agg(DISTINCT {schema}.meter_of(meter)) meters FROM taken GROUP BY tenant_id) l
		WHERE (EXISTS (SELECT FROM {schema}.quotas q WHERE q.tenant_id = l.tenant_id COLLATE "default" AND q.limits ?| l.meters)
			OR EXISTS (SELECT FROM {schema}.usage_plan_terms t JOIN {schema}.usage_plans p ON p.name = t.plan WHERE t.tenant_id = l.tenant_id AND p.limits ?| l.meters))
			AND NOT EXISTS (SELECT FROM {schema}.closed_tenants c WHERE c.id = l.tenant_id COLLATE "default");
	EXCEPTION WHEN OTHERS THEN -- limits that cannot be read must not stop reports
		RAISE WARNING 'usage could not be held against limits: %', SQLERRM;
	END;
	RETURN NULL;
END $$;
CREATE OR REPLACE TRIGGER usage_left_journal AFTER DELETE ON {schema}.usage_journal
REFERENCING OLD TABLE AS taken FOR EACH STATEMENT EXECUTE FUNCTION {schema}.usage_left_journal();

-- An adjustment is stored under usage_mover's lock, so either allowance_open finds it, or it finds the allowance.
CREATE OR REPLACE FUNCTION {schema}.usage_adjusted() RETURNS trigger
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
	INSERT INTO {schema}.allowance_notes
	SELECT id, NEW.value * 1000000 FROM {schema}.allowance_at(NEW.tenant_id, NEW.meter, NEW.booked_at) WHERE NEW.value IS NOT NULL;
	INSERT INTO {schema}.limit_reviews (tenant_id)
	SELECT NEW.tenant_id WHERE NOT EXISTS (SELECT FROM {schema}.closed_tenants WHERE id = NEW.tenant_id COLLATE "default");
	RETURN NULL;
END $$;
CREATE OR REPLACE TRIGGER usage_adjusted AFTER INSERT ON {schema}.usage_adjustments FOR EACH ROW EXECUTE FUNCTION {schema}.usage_adjusted();

-- limits_changed has the tenants reviewed whose quotas, or whose plan's limits, have changed.
CREATE OR REPLACE FUNCTION {schema}.limits_changed() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
	IF TG_TABLE_NAME = 'quotas' THEN
		INSERT INTO {schema}.limit_reviews (tenant_id) VALUES (NEW.tenant_id);
	ELSIF (NEW.limits, NEW.soft) <> (OLD.limits, OLD.soft) THEN
		INSERT INTO {schema}.limit_reviews (tenant_id)
		SELECT DISTINCT tenant_id FROM {schema}.usage_plan_terms t WHERE plan = NEW.name AND valid_until > now()
			AND NOT EXISTS (SELECT FROM {schema}.closed_tenants c WHERE c.id = t.tenant_id COLLATE "default");
	END IF;
	RETURN NULL;
END $$;
CREATE OR REPLACE TRIGGER limits_changed AFTER INSERT OR UPDATE ON {schema}.quotas FOR EACH ROW EXECUTE FUNCTION {schema}.limits_changed();
CREATE OR REPLACE TRIGGER limits_changed AFTER UPDATE ON {schema}.usage_plans FOR EACH ROW EXECUTE FUNCTION {schema}.limits_changed();

CREATE OR REPLACE FUNCTION {schema}.limit_reviews_done(moment timestamptz, done bigint[]) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
	PERFORM {schema}.usage_require_scope('{*}');
	DELETE FROM {schema}.limit_reviews WHERE due <= moment AND seq = ANY (done);
END $$;
