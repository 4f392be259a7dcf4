package catalog_test

import (
	"testing"

	"github.com/jackc/pgx/v5"
	"gotest.tools/v3/assert"

	"github.com/tenantseal/tenantseal/internal/testkit/pgtest"
	"github.com/tenantseal/tenantseal/storage/postgres/internal/catalog"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func TestTablesWithTheSamePolicyShareOneTree(t *testing.T) {
	conn, err := pgx.Connect(t.Context(), pgtest.OwnerURL(t))
	assert.NilError(t, err)
	defer conn.Close(t.Context())
	for table, limit := range map[string]string{"a": "1", "b": "1", "c": "2"} {
		_, err = conn.Exec(t.Context(), `CREATE TABLE `+table+` (n integer); CREATE POLICY p ON `+table+` USING (n > `+limit+`)`)
		assert.NilError(t, err)
	}
	c, err := catalog.Read(t.Context(), conn)
	assert.NilError(t, err)
	a, b, other := c.Relations[0].Policies[0], c.Relations[1].Policies[0], c.Relations[2].Policies[0]
	assert.Assert(t, a.Name == "p" && a.Using.Is("OPEXPR") && a.Check == nil)
	assert.Assert(t, a.Using == b.Using && a.Using != other.Using)
}
