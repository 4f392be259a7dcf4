package fairhttp

import (
	"sync"
	"time"

	"github.com/tenantseal/tenantseal/metering/fairness"
	"github.com/tenantseal/tenantseal/tenant"
)

// The allowance of requests that take access away, in each process. No limit of a tenant's changes it.
const (
	sparedRate = 400
	// sparedHolderRate is one user's or key's part, so that a leaked key's flood leaves room to revoke the key.
	sparedHolderRate = 100
)

// errSparedSpent names the wait of this allowance, as that of a tenant's low limit could hold a directory back for minutes.
var errSparedSpent = fairness.ErrRateLimited.Withf("too many requests that take access away have come at once; try again").After(time.Second)

// holder is a user or key of a tenant. With no name it is the whole tenant.
type holder struct {
	tenant tenant.ID
	name   string
}

type spared struct {
	mu      sync.Mutex
	tenants recent[tenant.ID, bucket]
	holders recent[holder, bucket]
}

func (s *spared) admit(h holder) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return take(claim{s.tenants.get(h.tenant), sparedRate}, claim{s.holders.get(h), sparedHolderRate}) == 0
}
