package netdev

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/base/nlmsg"
)

// limitField is where a kind of qdisc keeps its limit among its options.
type limitField struct {
	attr   uint16 // 0 if the options are a bare struct
	offset int
	bytes  bool // else it counts packets
}

// limitFields follows linux/pkt_sched.h.
var limitFields = map[string]limitField{
	"bfifo": {bytes: true}, "pfifo": {}, "pfifo_head_drop": {},
	"tbf": {attr: 1, offset: 24, bytes: true}, "red": {attr: 1, bytes: true},
	"netem": {offset: 4}, "sfq": {offset: 8},
	"codel": {attr: 2}, "fq_codel": {attr: 2}, "pie": {attr: 2}, "fq_pie": {attr: 1},
	"fq": {attr: nl.TCA_FQ_PLIMIT},
}

type qdisc struct {
	kind           string
	handle, parent uint32
	options        []byte
}

// Qdiscs are the egress qdiscs of a namespace, by the index of their interface.
type Qdiscs map[int][]qdisc

// ListQdiscs asks by a NETLINK_ROUTE socket. If a change interrupts it, some may be missing.
func ListQdiscs(route *nlmsg.Socket) (Qdiscs, error) {
	const dumpInvisible = 10 // TCA_DUMP_INVISIBLE: the queues that classes get by default
	all := Qdiscs{}
	err := route.Dump(unix.RTM_GETQDISC, make([]byte, nl.SizeofTcMsg), func(b []byte, a nlmsg.Attrs) {
		if header := nl.DeserializeTcMsg(b); header.Parent != netlink.HANDLE_INGRESS {
			q := qdisc{unix.ByteSliceToString(a[nl.TCA_KIND]), header.Handle, header.Parent, a[nl.TCA_OPTIONS]}
			all[int(header.Ifindex)] = append(all[int(header.Ifindex)], q)
		}
	}, nl.NewRtAttr(dumpInvisible, nil))
	if err != nil {
		return nil, fmt.Errorf("list qdiscs: %w", err)
	}
	return all, nil
}

// plainKinds send as fast as the link does, and put no class of traffic before another by configuration.
var plainKinds = []string{"noqueue", "noop", "mq", "pfifo_fast", "pfifo", "bfifo", "pfifo_head_drop", "codel", "fq_codel", "pie", "fq_pie", "sfq", "fq"}

// Shaper returns the kind of a qdisc in an interface's tree that may shape its traffic, or nothing.
func (all Qdiscs) Shaper(ifindex int) string {
	if i := slices.IndexFunc(all[ifindex], qdisc.shapes); i >= 0 {
		return all[ifindex][i].kind
	}
	return ""
}

func (q qdisc) shapes() bool {
	if q.kind != "fq" {
		return !slices.Contains(plainKinds, q.kind)
	}
	return uint32(nlmsg.Int(nlmsg.Parse(q.options)[nl.TCA_FQ_FLOW_MAX_RATE])) != math.MaxUint32 // what cannot be read may shape
}

// Limit returns the bytes that an interface's root qdisc holds before it drops,
// or 0 if it has no queue. Of several queues below the root, the shortest counts. A limit in
// packets is taken to mean full frames, and a kind that is not in limitFields to hold txqueuelen of them.
func (all Qdiscs) Limit(link *netlink.LinkAttrs) int {
	for _, q := range all[link.Index] {
		if q.parent == netlink.HANDLE_ROOT && q.kind != "noqueue" {
			return int(min(max(all.limit(link, q), 1), math.MaxInt32))
		}
	}
	return 0
}

// FlowLimit returns the least number of packets that an fq in an interface's tree holds of one flow, or 0 if it has no fq.
func (all Qdiscs) FlowLimit(ifindex int) (least int) {
	for _, q := range all[ifindex] {
		if q.kind != "fq" {
			continue
		}
		if limit := nlmsg.Int(nlmsg.Parse(q.options)[nl.TCA_FQ_FLOW_PLIMIT]); least == 0 || limit < least {
			least = limit
		}
	}
	return least
}

func (all Qdiscs) limit(link *netlink.LinkAttrs, q qdisc) uint64 {
	const ethHeader, none = 14, math.MaxUint64
	least := uint64(none)
	// Qdiscs that the kernel made all have handle 0, and only a root among them has children.
	if q.handle != 0 || q.parent == netlink.HANDLE_ROOT {
		for _, child := range all[link.Index] {
			if child.parent != netlink.HANDLE_ROOT && child.parent>>16 == q.handle>>16 {
				least = min(least, all.limit(link, child))
			}
		}
	}
	if least != none {
		return least
	}
	frame := uint64(link.MTU + ethHeader)
	field, known := limitFields[q.kind]
	value := q.options
	if field.attr != 0 {
		value = nlmsg.Parse(value)[field.attr]
	}
	if !known || len(value) < field.offset+4 {
		return uint64(max(link.TxQLen, 1)) * frame
	}
	limit := uint64(binary.NativeEndian.Uint32(value[field.offset:]))
	if field.bytes {
		return limit
	}
	return limit * frame
}
