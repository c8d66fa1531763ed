// Package pathmtu finds the destinations whose path takes less than their interface does,
// by the routes of every table and the MTUs that the kernel has learnt.
package pathmtu

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"math"
	"net/netip"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/base/nlmsg"
)

// restPerRoute keeps dumps to about a fiftieth of the time, however large and restless the routing
// tables are. The kernel walks past a route some hundred times faster than one is read.
const restPerRoute, walkedPerRead = 100 * time.Microsecond, 100

// anyTable stands for the routing table of an MTU that has no single one.
const anyTable = 0

// Destination is a range of addresses, as reached by one interface.
type Destination struct {
	Ifindex int
	Prefix  netip.Prefix
}

// Link is a device that routes may name, and the interface by which its frames leave.
type Link struct {
	Device, DeviceMTU int
	Ifindex, MTU      int // of Device itself, or of the interface below it
}

type entry struct{ mtu, table int }

type table map[Destination]entry

// Paths keeps the last dumps. Its zero value has none.
type Paths struct {
	routes, learnt dump
	mtus           map[Destination]int // of both; nil once either has changed
}

type dump struct {
	found     table
	size      int
	current   bool
	restUntil time.Time
}

// Outdate is for when routes or links may have changed. The kernel announces no learnt MTU, so those are never current.
func (p *Paths) Outdate() { p.routes.current = false }

// Narrow returns, for a lookup by longest prefix, at most limit destinations with their MTUs. It needs
// a socket with strict checks, and room for two entries a link. Wherever it must guess, it gives the smaller MTU.
func (p *Paths) Narrow(socket *nlmsg.Socket, links []Link, limit int) (map[Destination]int, error) {
	p.learnt.current = false
	if err := errors.Join(p.read(&p.routes, socket, links, 0), p.read(&p.learnt, socket, links, unix.RTM_F_CLONED)); err != nil {
		return nil, fmt.Errorf("list routes: %w", err)
	}
	if p.mtus == nil {
		all := table{}
		maps.Copy(all, p.routes.found)
		for d, e := range p.learnt.found {
			all.add(d, entry{e.mtu, anyTable})
		}
		p.mtus = all.within(limit).mtus()
	}
	return p.mtus, nil
}

func (p *Paths) read(d *dump, socket *nlmsg.Socket, links []Link, flags uint32) error {
	found, size := table{}, 0
	if d.current || time.Now().Before(d.restUntil) {
		return nil
	}
	for _, family := range []byte{unix.AF_INET, unix.AF_INET6} {
		request := nl.RtMsg{RtMsg: unix.RtMsg{Family: family, Type: unix.RTN_UNICAST, Flags: flags}}
		err := socket.Dump(unix.RTM_GETROUTE, request.Serialize(), func(header []byte, a nlmsg.Attrs) {
			size++
			mtu := cmp.Or(nlmsg.Int(nlmsg.Parse(a[unix.RTA_METRICS])[unix.RTAX_MTU]), math.MaxInt)
			for _, link := range links {
				// What was learnt of a peer holds by whichever interface it asks.
				if mtu := min(mtu, link.DeviceMTU); mtu < link.MTU && (flags != 0 || leavesBy(a, link.Device)) {
					found.add(Destination{link.Ifindex, nlmsg.Destination(header, a)}, entry{mtu, nlmsg.Int(a[unix.RTA_TABLE])})
				}
			}
		})
		if err != nil {
			return err
		}
	}
	if !maps.Equal(found, d.found) {
		p.mtus = nil
	}
	*d = dump{found, size, true, time.Now().Add(time.Duration(size+p.routes.size/walkedPerRead) * restPerRoute)}
	return nil
}

// leavesBy reports whether a route may use a device. One that names only a next hop object may use any.
func leavesBy(route nlmsg.Attrs, device int) bool {
	for hop := route[unix.RTA_MULTIPATH]; len(hop) >= unix.SizeofRtNexthop; {
		if nlmsg.Int(hop[4:]) == device {
			return true
		}
		hop = hop[min(max(int(binary.NativeEndian.Uint16(hop)), unix.SizeofRtNexthop), len(hop)):]
	}
	return nlmsg.Int(route[unix.RTA_OIF]) == device || route[unix.RTA_OIF] == nil && route[unix.RTA_MULTIPATH] == nil
}

func (t table) add(d Destination, e entry) {
	if old, ok := t[d]; ok {
		if e.mtu = min(e.mtu, old.mtu); e.table != old.table {
			e.table = anyTable
		}
	}
	t[d] = e
}

// within leaves a table that is too large with the least MTU for each interface and family.
func (t table) within(limit int) table {
	if len(t) <= limit {
		return t
	}
	least := table{}
	for d, e := range t {
		least.add(Destination{d.Ifindex, netip.PrefixFrom(d.Prefix.Addr(), 0).Masked()}, e)
	}
	return least
}

// mtus lets a prefix override a shorter one only within its own routing table, since rules choose among tables.
func (t table) mtus() map[Destination]int {
	mtus := make(map[Destination]int, len(t))
	for d, own := range t {
		mtus[d] = own.mtu
		for bits := range d.Prefix.Bits() {
			if e, ok := t[Destination{d.Ifindex, netip.PrefixFrom(d.Prefix.Addr(), bits).Masked()}]; ok && (e.table != own.table || e.table == anyTable) {
				mtus[d] = min(mtus[d], e.mtu)
			}
		}
	}
	return mtus
}
