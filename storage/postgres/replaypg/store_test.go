package replaypg_test

import (
	"testing"
	"time"

	"gotest.tools/v3/assert"

	"github.com/tenantseal/tenantseal/httpapi"
	"github.com/tenantseal/tenantseal/internal/testkit/walltest"
	"github.com/tenantseal/tenantseal/storage/postgres/replaypg"
	"github.com/tenantseal/tenantseal/storage/storagetest"
)

func TestReplays(t *testing.T) {
	w := walltest.New(t, replaypg.Module())
	t.Run("tenant", func(t *testing.T) { storagetest.ReplayStore(t, replaypg.New(w.Tenant)) })
	t.Run("provider", func(t *testing.T) { storagetest.ReplayStore(t, replaypg.NewProvider(w.Provider)) })
	t.Run("memory", func(t *testing.T) { storagetest.ReplayStore(t, new(httpapi.MemoryReplays)) })

	_, _, err := replaypg.New(w.Provider).Answer(t.Context(), httpapi.ReplayID{1})
	assert.ErrorContains(t, err, "permission denied")

	store := replaypg.New(w.Tenant)
	_, err = store.Claim(t.Context(), httpapi.ReplayID{9}, httpapi.ReplayID{9}, -time.Second)
	assert.NilError(t, err)
	_, err = w.OwnerPool.Exec(t.Context(), `INSERT INTO tenantseal.replays SELECT int4send(n), '', now() FROM generate_series(1, 2500) n`)
	assert.NilError(t, err)
	assert.NilError(t, store.Prune(t.Context()))
	var expired int
	assert.NilError(t, w.OwnerPool.QueryRow(t.Context(), `SELECT count(*) FROM tenantseal.replays WHERE expires_at < now()`).Scan(&expired))
	assert.Equal(t, expired, 0)
}
