-- The codes that were tried against each enrolment's secret. A guesser is a keyed digest that follows from the secret.
-- No row is ever deleted, as the provider login could put its secret back.
CREATE TABLE {schema}.operator_guesses (
	guesser bytea PRIMARY KEY CHECK (length(guesser) = 32),
	count bigint NOT NULL DEFAULT 1,
	pardoned bigint NOT NULL DEFAULT 0,
	proof bytea CHECK (length(proof) <= 64)
);

ALTER TABLE {schema}.operators DROP wrong_codes;
