// Package pathmtu finds the destinations whose path takes less than their interface does.
package pathmtu

import (
	"maps"
	"net/netip"
)

// Destination is a range of addresses, as reached by one interface.
type Destination struct {
	Ifindex int
	Prefix  netip.Prefix
}

// AnyTable stands for the routing table of an MTU that has no single one.
const AnyTable = 0

type entry struct {
	mtu   int
	table uint32
}

// Table gathers MTUs for a lookup by longest prefix that has room for only so
// many. Wherever it must guess, it gives the smaller MTU.
type Table struct {
	limit   int
	longest map[int]int // the prefix length that is kept, by the bits in an address
	entries map[Destination]entry
}

// NewTable returns an empty table. The limit must allow two entries an interface.
func NewTable(limit int) *Table {
	return &Table{limit, map[int]int{32: 32, 128: 128}, map[Destination]entry{}}
}

// Clone returns a copy that can be added to.
func (t *Table) Clone() *Table { return &Table{t.limit, maps.Clone(t.longest), maps.Clone(t.entries)} }

// Add notes an MTU from a routing table. With no room left, neighbouring prefixes merge.
func (t *Table) Add(d Destination, mtu int, table uint32) {
	t.put(d, entry{mtu, table})
	for len(t.entries) > t.limit && t.longest[32]+t.longest[128] > 0 {
		t.coarsen()
	}
}

func (t *Table) put(d Destination, e entry) {
	if longest := t.longest[d.Prefix.Addr().BitLen()]; d.Prefix.Bits() > longest {
		d.Prefix, e.table = netip.PrefixFrom(d.Prefix.Addr(), longest), AnyTable
	}
	d.Prefix = d.Prefix.Masked()
	if old, ok := t.entries[d]; ok {
		if e.mtu = min(e.mtu, old.mtu); e.table != old.table {
			e.table = AnyTable
		}
	}
	t.entries[d] = e
}

// coarsen takes a bit off the longest prefixes of the family that has more.
func (t *Table) coarsen() {
	count := map[int]int{}
	for d := range t.entries {
		count[d.Prefix.Addr().BitLen()]++
	}
	if t.longest[128] == 0 || count[32] > count[128] && t.longest[32] > 0 {
		t.longest[32]--
	} else {
		t.longest[128]--
	}
	old := t.entries
	t.entries = make(map[Destination]entry, len(old))
	for d, e := range old {
		t.put(d, e)
	}
}

// MTU returns that of the longest prefix which holds all of d, or 0 if none does.
// A prefix overrides a shorter one only within its own routing table, since rules choose among tables.
func (t *Table) MTU(d Destination) int {
	var found entry
	for bits := d.Prefix.Bits(); bits >= 0; bits-- {
		e, ok := t.entries[Destination{d.Ifindex, netip.PrefixFrom(d.Prefix.Addr(), bits).Masked()}]
		switch {
		case !ok:
		case found.mtu == 0:
			found = e
		case e.table != found.table || e.table == AnyTable:
			found.mtu = min(found.mtu, e.mtu)
		}
	}
	return found.mtu
}

// All returns each prefix with its MTU.
func (t *Table) All() map[Destination]int {
	all := make(map[Destination]int, len(t.entries))
	for d := range t.entries {
		all[d] = t.MTU(d)
	}
	return all
}
