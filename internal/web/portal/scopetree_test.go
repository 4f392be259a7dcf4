package portal

import (
	"slices"
	"strings"
	"testing"

	"gotest.tools/v3/assert"

	"github.com/tenantseal/tenantseal/identity"
	"github.com/tenantseal/tenantseal/page"
)

func TestATreeOfScopesStopsGrowingAtItsBytes(t *testing.T) {
	full := slices.Repeat([]identity.RoleScope{{ID: "id", Name: strings.Repeat("x", 256)}}, page.MaxLimit())
	for pages, want := range map[int]int{3: 3, 100: 22} {
		read := 0
		tree, err := growTree(func(page.Request) (l page.List[identity.RoleScope], _ error) {
			if read++; read < pages {
				l.Next = "more"
			}
			return page.With(l, full), nil
		})
		assert.NilError(t, err)
		assert.Equal(t, len(tree), want*len(full))
		assert.Equal(t, tree.IsCutShort(), want < pages)
	}
}
