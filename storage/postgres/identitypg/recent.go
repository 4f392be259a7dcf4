package identitypg

import (
	"encoding/binary"
	"slices"
	"sync"
	"time"

	"github.com/tenantseal/tenantseal/identity"
	"github.com/tenantseal/tenantseal/tenant"
	"github.com/tenantseal/tenantseal/token"
)

const (
	// recentFor bounds how long a person stays in memory, and how long a change made by hand in SQL goes unseen.
	recentFor   = time.Minute
	recentBytes = 16 << 20
	// Beyond eagerBytes, a credential is kept only when it comes again. Most of a crowd's do not, and would take the room of those in use.
	eagerBytes = 2 << 20
	seenBytes  = 32
)

// recent remembers what credentials stood for. An entry is of use only while its stamp is the tenant's.
type recent struct {
	mu      sync.RWMutex
	tenants map[tenant.ID]*stamped
	seen    map[uint64]struct{}
	bytes   int
}

type stamped struct {
	stamp  string
	access map[token.Hash]*identity.Access
}

func (r *recent) find(id tenant.ID, hash token.Hash) (_ identity.Access, stamp string) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	if t := r.tenants[id]; t != nil && t.access[hash] != nil {
		return *copyOf(*t.access[hash]), t.stamp
	}
	return identity.Access{}, ""
}

func (r *recent) keep(hash token.Hash, a identity.Access, stamp string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	size, t := sizeOf(a), r.tenants[a.Tenant.ID]
	if r.bytes+size > recentBytes {
		return
	}
	if r.tenants == nil {
		r.tenants, r.seen = map[tenant.ID]*stamped{}, map[uint64]struct{}{}
		time.AfterFunc(recentFor, r.clear)
	}
	mark := binary.BigEndian.Uint64(hash[:])
	if _, again := r.seen[mark]; !again {
		if r.seen[mark], r.bytes = struct{}{}, r.bytes+seenBytes; r.bytes > eagerBytes {
			return
		}
	}
	if t == nil || t.stamp != stamp {
		t = &stamped{stamp: stamp, access: map[token.Hash]*identity.Access{}}
		r.tenants[a.Tenant.ID] = t
	}
	t.access[hash], r.bytes = copyOf(a), r.bytes+size
}

// outdate drops all of a tenant's entries, so that a change wastes one read and not one for each session.
func (r *recent) outdate(id tenant.ID) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.tenants, id)
}

func (r *recent) clear() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.tenants, r.seen, r.bytes = nil, nil, 0
}

// copyOf copies the one part that the directory writes to.
func copyOf(a identity.Access) *identity.Access {
	a.Bindings = slices.Clone(a.Bindings)
	return &a
}

// sizeOf is a generous estimate, in bytes.
func sizeOf(a identity.Access) int {
	const fixed, overhead = 1500, 100
	size := fixed + len(a.User.UserName) + len(a.User.DisplayName) + len(a.User.ExternalID) + overhead*len(a.Credential.Permissions)
	for name, value := range a.User.Attributes {
		size += overhead + len(name) + len(value)
	}
	for _, b := range a.Bindings {
		size += overhead * (2 + len(b.Permissions))
	}
	return size
}
