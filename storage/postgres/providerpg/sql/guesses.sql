-- The provider login reaches operator_guesses through these two alone, so it cannot lower a count. The server checks a pardon's proof.
CREATE OR REPLACE FUNCTION {schema}.operator_guess_count(the_guesser bytea, OUT count bigint, OUT pardoned bigint, OUT proof bytea)
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
	INSERT INTO {schema}.operator_guesses AS g (guesser) VALUES (the_guesser)
	ON CONFLICT (guesser) DO UPDATE SET count = g.count + 1 RETURNING g.count, g.pardoned, g.proof
$$;

CREATE OR REPLACE FUNCTION {schema}.operator_guess_pardon(the_guesser bytea, how_many bigint, the_proof bytea) RETURNS void
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
	UPDATE {schema}.operator_guesses SET pardoned = how_many, proof = the_proof WHERE guesser = the_guesser
$$;
