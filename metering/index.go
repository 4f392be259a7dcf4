package metering

import (
	"hash/maphash"
	"math/bits"

	"github.com/tenantseal/tenantseal/tenant"
)

// slotsPerTenant keeps a tenantIndex so sparse that the first slot tried is nearly always the right one.
const slotsPerTenant = 4

// tenantIndex finds a tenant's cells, and never changes. Looking them up in a map was most of the cost of an add.
type tenantIndex struct {
	seed  maphash.Seed
	slots []*account // the length is a power of two
}

func newTenantIndex(accounts map[tenant.ID]*account) *tenantIndex {
	x := &tenantIndex{maphash.MakeSeed(), make([]*account, 1<<bits.Len(uint(slotsPerTenant*len(accounts))))}
	mask := uint64(len(x.slots) - 1)
	for id, a := range accounts {
		at := maphash.String(x.seed, string(id))
		for x.slots[at&mask] != nil {
			at++
		}
		x.slots[at&mask] = a
	}
	return x
}

// find returns nil for a tenant that has no cells.
func (x *tenantIndex) find(id tenant.ID) cells {
	mask := uint64(len(x.slots) - 1)
	for at := maphash.String(x.seed, string(id)); ; at++ {
		if a := x.slots[at&mask]; a == nil {
			return nil
		} else if a.id == id {
			return a.cells
		}
	}
}

// counterIndex finds a counter's cell. A map would hash the whole name, and double the cost of an add.
type counterIndex struct {
	names []Counter
	slots [4 * maxMeters]uint16 // an index of names, plus one
}

func newCounterIndex(names []Counter) counterIndex {
	x := counterIndex{names: names}
	for i, c := range names {
		at := roughHash(c)
		for x.slots[at%uint(len(x.slots))] != 0 {
			at++
		}
		x.slots[at%uint(len(x.slots))] = uint16(i + 1)
	}
	return x
}

// find returns -1 for a name that is no counter.
func (x *counterIndex) find(c Counter) int {
	if c == "" {
		return -1
	}
	for at := roughHash(c); ; at++ {
		if i := int(x.slots[at%uint(len(x.slots))]) - 1; i < 0 || x.names[i] == c {
			return i
		}
	}
}

func roughHash(c Counter) uint {
	return uint(len(c))*131 + uint(c[0])*31 + uint(c[len(c)/2])*7 + uint(c[len(c)-1])
}
