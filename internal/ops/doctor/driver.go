package doctor

import (
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/base/netdev"
	"github.com/utilcache/utilcache/internal/base/nlmsg"
)

// driverObstacle says which settings keep the driver from running the node's XDP, or make that useless.
func (d *device) driverObstacle() (why, fix string) {
	// A program that is attached shows that the driver does not refuse.
	if why, fix = d.nic.WhyNoHeaders(); why != "" || d.hasXDP() {
		return why, fix
	}
	return d.nic.WhyRefused()
}

// driverLimits has a finding for each limit that applies to a node with native XDP.
func (u use) driverLimits(d *device) (findings []Finding) {
	if u.generic() || u.whyNoXDP(d) != "" {
		return nil
	}
	if why, fix := d.nic.WhyNoRedirects(); why != "" {
		findings = append(findings, found(Note, "redirect", why+", so packets from other interfaces leave by it from TC unless xdp_reach is set; hits are not affected", fix))
	}
	if d.nic.ResetsOnAttach() {
		findings = append(findings, found(Note, "reset",
			"driver "+d.driver+" drops the link for a moment when XDP is attached or detached, and run waits for it; a reload or a takeover keeps the link up",
			"to restart with no gap, use stop --keep; to leave the link alone, set datapath.xdp or --xdp to off"))
	}
	return findings
}

func (d *device) queue() Finding {
	route, err := nlmsg.Dial(unix.NETLINK_ROUTE, true)
	var qdiscs netdev.Qdiscs
	if err == nil {
		defer route.Close()
		qdiscs, err = netdev.ListQdiscs(route)
	}
	if err != nil {
		return found(Note, "queue", err.Error(), "see tc qdisc show dev "+d.Name)
	}
	return found(OK, "queue", describeQueue(qdiscs.Limit(d.LinkAttrs), qdiscs.FlowLimit(d.Index)), "")
}

// describeQueue says what hits from TC must fit into.
func describeQueue(bytes, flowPackets int) string {
	if bytes == 0 {
		return "it has none"
	}
	holds := fmt.Sprintf("a transmit queue holds %d bytes", bytes)
	if flowPackets != 0 {
		holds += fmt.Sprintf(", and %d packets of one flow", flowPackets)
	}
	return holds + "; a hit heeds the one that XPS or its receive queue picks"
}
