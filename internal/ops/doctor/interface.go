package doctor

import (
	"cmp"
	"fmt"
	"net"
	"slices"
	"strings"

	"github.com/utilcache/utilcache/internal/base/netdev"
	"github.com/utilcache/utilcache/internal/node/attach"
)

const standardMTU = 1500

// check also notes what it learns of the interface.
func (u *use) check(attached []attach.Interface) []Finding {
	d, err := survey(u.name)
	switch {
	case err != nil:
		return []Finding{found(Error, "link", err.Error(), "try again")}
	case d == nil:
		return []Finding{found(Error, "link", "there is no such interface in this network namespace", "name one that ip link shows, or enter the node's namespace with nsenter --net")}
	case d.EncapType != "ether":
		return []Finding{found(Error, "link", "it is of type "+d.EncapType, "use an Ethernet interface or a veth")}
	}
	u.stack = d.stack()
	// The node's own program is no obstacle: the next run takes it over.
	if i := slices.IndexFunc(attached, func(i attach.Interface) bool { return i.Name == d.Name }); i >= 0 {
		u.running, u.mode, u.whyOff = attached[i].Index, attached[i].XDP, attached[i].WhyNoXDP
	}
	findings := append([]Finding{d.link(), u.driverMode(d), u.mtu(d), d.queue()}, u.driverLimits(d)...)
	if d.master != nil && u.faces {
		findings = append(findings, u.master(d))
	}
	if d.offloads == nil {
		return append(findings, found(Note, "offloads", "cannot read them", "see ethtool -k "+d.Name))
	}
	findings = append(findings, u.vlanStripping(d), u.checksum(d), u.merging(d))
	if d.isVeth() && u.whyNoXDP(d) == "" {
		findings = append(findings, u.vethPeer(d))
	}
	return findings
}

func (d *device) link() Finding {
	switch {
	case d.Flags&net.FlagUp == 0:
		return found(Warning, "link", "it is down", "ip link set "+d.Name+" up")
	case d.Flags&net.FlagRunning == 0:
		return found(Warning, "link", "it has no carrier", "plug it in, or bring the other end up")
	default:
		return found(OK, "link", "up, with driver "+d.driver, "")
	}
}

func (u use) master(d *device) Finding {
	if why, fix := netdev.WhyNoFace(d.Name, d.master.Name, d.master.kind, u.udpFaces, u.listens); why != "" {
		return found(Error, "master", why, fix)
	}
	return found(OK, "master", "it is a port of "+d.master.kind+" "+d.master.Name, "")
}

func (u use) generic() bool { return u.mode == attach.Generic }

// whyNoXDP says why the node runs, or would run, at TC alone. It is empty if the node has XDP.
func (u use) whyNoXDP(d *device) string {
	switch obstacle, _ := d.driverObstacle(); {
	case u.mode == attach.Off:
		return cmp.Or(u.whyOff, "it is turned off")
	case u.mode != "":
		return ""
	case d.hasXDP():
		return "it already runs " + d.program()
	case obstacle != "":
		return obstacle
	case d.lacksNative():
		return "driver " + d.driver + " has no native XDP"
	default:
		return netdev.WhyNoXDP(d.kind)
	}
}

func (d *device) lacksNative() bool { return d.xdpKnown && d.xdp&netdev.Native == 0 }

func (u use) driverMode(d *device) Finding {
	ours, why := u.running == d.Index, u.whyNoXDP(d)
	obstacle, remedy := d.driverObstacle()
	refusal, _ := d.nic.WhyRefused()
	switch {
	case u.running != 0 && (!ours || u.mode != attach.Off && !d.hasXDP()):
		return found(Error, "xdp", "the node runs on an interface of this name in another network namespace", "enter that namespace with nsenter --net")
	case !ours && attach.HasNode(d.Index):
		return found(Error, "xdp", "another utilcache node runs on it", "stop that node, or give its --state-dir")
	case why != "" && (d.isVeth() && !d.hasXDP() || u.mode == attach.Off && u.whyOff == ""):
		return found(OK, "xdp", "off, so TC handles every packet: "+why, "")
	case obstacle != "" && obstacle == refusal && u.mode == attach.Native && !ours:
		return found(Error, "xdp", obstacle+", and the configuration demands it", remedy+"; or remove datapath.xdp")
	case obstacle != "" && !u.generic() && (ours || !d.hasXDP()):
		return found(Warning, "xdp", "TC handles every packet: "+obstacle, remedy+"; then reload a node that runs")
	case why != "":
		return found(Note, "xdp", "off, so TC handles every packet: "+why, "none is needed; XDP is faster, on an interface that is free and whose driver has it")
	case d.hasXDP() && !ours:
		return found(Error, "xdp", "it already runs "+d.program()+", which utilcache will not replace", "remove datapath.xdp, to run at TC alone")
	case d.lacksNative() && u.mode == attach.Native && !ours:
		return found(Error, "xdp", "driver "+d.driver+" has no native XDP, which the configuration demands", "remove datapath.xdp")
	case u.generic():
		return found(Warning, "xdp", "generic, which turns GRO off for all traffic", "remove datapath.xdp, then detach and run again")
	case ours:
		return found(OK, "xdp", "the node runs in native mode", "")
	case d.xdpKnown || d.isVeth():
		return found(OK, "xdp", "the driver has native XDP", "")
	default:
		return found(Note, "xdp", "this kernel does not say whether driver "+d.driver+" has native XDP", "start the node, and run doctor again")
	}
}

func (u use) mtu(d *device) Finding {
	is, set := fmt.Sprint(d.MTU), func(mtu int) string { return fmt.Sprintf("ip link set %s mtu %d", d.Name, mtu) }
	switch {
	case d.peer != nil && d.peer.MTU != d.MTU:
		return found(Warning, "mtu", fmt.Sprintf("%d, but %d on its peer %s; frames in between are lost", d.MTU, d.peer.MTU, d.peer.Name), set(d.peer.MTU))
	case d.MTU >= standardMTU && u.whyNoXDP(d) != "":
		return found(OK, "mtu", is, "")
	case d.MTU > netdev.OneBufferMTU() && d.xdpKnown && d.xdp&(netdev.Native|netdev.MultiBuffer) == netdev.Native:
		return found(Warning, "mtu", is+" needs multi-buffer XDP, which driver "+d.driver+" lacks; the node may run at TC alone", set(standardMTU))
	case d.MTU > netdev.OneBufferMTU() && !u.generic():
		return found(Note, "mtu", is+"; frames that take more than one buffer are left to TC", "none is needed if Data is that large; otherwise "+set(standardMTU))
	case d.MTU < standardMTU:
		return found(Note, "mtu", is+"; Data that fits a standard frame is fragmented here", set(standardMTU)+", if the link allows")
	default:
		return found(OK, "mtu", is, "")
	}
}

func (u use) vlanStripping(d *device) Finding {
	switch {
	case !d.offloads["rx-vlan-hw-parse"]:
		return found(OK, "vlan", "tags are not stripped", "")
	case u.whyNoXDP(d) != "":
		return found(OK, "vlan", "tags are stripped, and TC sees them all the same", "")
	case u.vlan || d.vlans != nil || d.master != nil && d.master.kind == "bridge":
		return found(Warning, "vlan", "it carries VLANs or is a bridge's port, and strips their tags before XDP, so all its packets are left to TC", "ethtool -K "+d.Name+" rxvlan off")
	default:
		return found(OK, "vlan", "tags are stripped, but no face or VLAN device here uses one", "")
	}
}

func (u use) checksum(d *device) Finding {
	const unfinished = "UDP with unfinished checksums, which generic XDP must leave to TC"
	switch {
	case !u.udp:
		return found(OK, "checksum", "no face uses UDP", "")
	case d.isVeth() && u.generic() && d.peer == nil:
		return found(Note, "checksum", "its peer may send "+unfinished, d.onPeer("tx off"))
	case d.isVeth() && u.generic() && d.peer.offloads["tx-checksum-ip-generic"]:
		return found(Warning, "checksum", "its peer sends "+unfinished, d.onPeer("tx off"))
	default:
		return found(OK, "checksum", "the node checks and computes UDP checksums itself, whatever the offloads", "")
	}
}

// merging looks for offloads that merge packets. Plain GRO merges UDP only for a socket that asks.
func (u use) merging(d *device) Finding {
	on := func(names ...string) (found []string) {
		for _, name := range names {
			if d.offloads[name] {
				found = append(found, name)
			}
		}
		return found
	}
	fix := func(names []string) string {
		return "ethtool -K " + d.Name + " " + strings.Join(names, " off ") + " off"
	}
	if names := on("rx-lro", "rx-gro-hw"); names != nil && u.mode != attach.Off {
		return found(Warning, "gro", "the hardware merges packets, with which many drivers refuse native XDP", fix(names))
	}
	if names := on("rx-udp-gro-forwarding", "rx-gro-list"); names != nil && u.udp && d.offloads["rx-gro"] {
		return found(Warning, "gro", "GRO merges UDP datagrams before TC, which then cannot handle them", fix(names))
	}
	return found(OK, "gro", "no LRO, and no GRO that merges NDN packets", "")
}

func (d *device) onPeer(setting string) string {
	if d.peer != nil {
		return "ethtool -K " + d.peer.Name + " " + setting
	}
	return fmt.Sprintf("ethtool -K PEER %s, where PEER is interface %d in the peer's namespace", setting, d.ParentIndex)
}

func (u use) vethPeer(d *device) Finding {
	takes := d.xdp&netdev.TakesRedirects != 0
	if !d.xdpKnown && d.peer != nil {
		takes = d.peer.offloads["rx-gro"] || d.peer.hasXDP()
	}
	switch {
	case u.generic():
		return found(OK, "veth", "generic XDP needs nothing of the peer", "")
	case takes && d.xdpKnown:
		return found(OK, "veth", "its peer takes XDP frames", "")
	case takes:
		return found(Note, "veth", "its peer takes XDP frames, but this kernel does not tell the node so", "set xdp_reach: redirect on its faces")
	case !d.xdpKnown:
		return found(Note, "veth", "the node cannot tell on this kernel whether the peer takes XDP frames, and sends from TC", d.onPeer("gro on")+"; then set xdp_reach: redirect on its faces")
	default:
		return found(Warning, "veth", "its peer has neither GRO nor XDP and would lose XDP frames, so the node sends from TC, which is slower", d.onPeer("gro on"))
	}
}
