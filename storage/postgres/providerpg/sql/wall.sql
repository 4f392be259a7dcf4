GRANT SELECT, INSERT, DELETE ON {schema}.provider_tokens TO {provider};
GRANT SELECT, INSERT, UPDATE ON {schema}.operators TO {provider};
GRANT SELECT, INSERT, DELETE ON {schema}.operator_sessions TO {provider};
GRANT SELECT, INSERT, UPDATE, DELETE ON {schema}.operator_attempts TO {provider};
GRANT EXECUTE ON FUNCTION {schema}.operator_guess_count, {schema}.operator_guess_pardon TO {provider};
