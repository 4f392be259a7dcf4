package providerpg_test

import (
	"testing"

	"gotest.tools/v3/assert"

	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/internal/testkit/pgtest"
	"github.com/tenantseal/tenantseal/internal/testkit/walltest"
	"github.com/tenantseal/tenantseal/provider"
	"github.com/tenantseal/tenantseal/storage/postgres/auditpg"
	"github.com/tenantseal/tenantseal/storage/postgres/providerpg"
	"github.com/tenantseal/tenantseal/storage/storagetest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func TestOperators(t *testing.T) {
	storagetest.OperatorStore(t, func(t *testing.T) (provider.OperatorStore, audit.Log) {
		w := walltest.New(t, providerpg.Module())
		return providerpg.New(w.Provider), auditpg.New(w.Provider)
	})
}

func TestTheProviderLoginCannotLowerACountOfGuesses(t *testing.T) {
	w := walltest.New(t, providerpg.Module())
	for _, sql := range []string{`UPDATE {schema}.operator_guesses SET count = 0`, `DELETE FROM {schema}.operator_guesses`, `TRUNCATE {schema}.operator_guesses`} {
		_, err := w.Provider.Unscoped().Exec(t.Context(), sql)
		assert.ErrorContains(t, err, "permission denied", sql)
	}
}
