package protect_test

import (
	"strings"
	"testing"

	"gotest.tools/v3/assert"

	"github.com/tenantseal/tenantseal/audit"
	"github.com/tenantseal/tenantseal/fault"
	"github.com/tenantseal/tenantseal/storage/postgres/tenantpg"
	"github.com/tenantseal/tenantseal/tenant/external"
)

func TestANewIDMustBeSpeltAsItsColumnPrintsIt(t *testing.T) {
	const uuid = "0a0a0a0a-0000-4000-8000-00000000000b"
	for column, c := range map[string]struct {
		right           string
		wrong, accepted []string
	}{
		"bigint": {"7", []string{"007", "+7"}, []string{"7", strings.ToUpper(uuid)}},
		"uuid":   {uuid, []string{strings.ToUpper(uuid), "{" + uuid + "}", strings.ReplaceAll(uuid, "-", "")}, []string{uuid, strings.ToUpper(uuid), "007"}},
		"text":   {accepted: []string{"007", strings.ToUpper(uuid)}},
	} {
		t.Run(column, func(t *testing.T) {
			w := newWorld(t, `CREATE TABLE notes ("TenantId" `+column+`, body text); GRANT ALL ON notes TO {app}`)
			put := func(id string) error {
				_, _, err := external.New(tenantpg.New(w.Tenant), external.Options{}).Put(t.Context(), audit.Actor{Kind: audit.Service, ID: "s"}, external.Draft{ExternalID: id})
				return err
			}
			assert.NilError(t, put("008"))
			assert.Equal(t, w.protect(), "")
			for _, id := range c.wrong {
				err := put(id)
				assert.ErrorIs(t, err, fault.Field("", ""), id)
				assert.ErrorContains(t, err, "write it as "+c.right)
			}
			for _, id := range append(c.accepted, "008") {
				assert.NilError(t, put(id), id)
			}
		})
	}
}
