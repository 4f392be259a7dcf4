package identitypg

import (
	"testing"

	"gotest.tools/v3/assert"

	"github.com/tenantseal/tenantseal/identity"
)

func TestCredentialsThatComeOnceLeaveRoomForThoseInUse(t *testing.T) {
	var r recent
	var access identity.Access
	access.Tenant.ID = "acme"
	for range 20_000 {
		_, hash := identity.SessionToken.New("acme")
		r.keep(hash, access, "stamp")
	}
	assert.Assert(t, r.bytes < recentBytes/4, r.bytes)

	_, busy := identity.SessionToken.New("acme")
	r.keep(busy, access, "stamp")
	r.keep(busy, access, "stamp")
	_, stamp := r.find("acme", busy)
	assert.Equal(t, stamp, "stamp")
}
