package netlab

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/safchain/ethtool"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// End describes one end of a veth pair.
type End struct {
	Namespace *Namespace
	Name      string
	MAC       net.HardwareAddr // random if nil
	Addrs     []netip.Prefix   // IPv4 or IPv6, usable at once
	// Neighbours are permanent entries, which need no ARP and are outside the machine's limit on entries.
	Neighbours map[netip.Addr]net.HardwareAddr
	// GRO lets this end receive frames that the other sends from native XDP.
	GRO bool
}

// Interface is a network interface in a namespace.
type Interface struct {
	Namespace *Namespace
	Name      string
	Index     int
	MAC       net.HardwareAddr
	MTU       int
}

// Veth joins two namespaces, or one to itself, and returns both ends once they
// carry frames. An mtu of 0 stands for 1,500.
func Veth(a, b End, mtu int) (ifaceA, ifaceB *Interface, err error) {
	pair := netlink.NewVeth(netlink.NewLinkAttrs())
	pair.Name, pair.HardwareAddr, pair.MTU = a.Name, a.MAC, mtu
	pair.PeerName, pair.PeerHardwareAddr = b.Name, b.MAC
	pair.PeerNamespace = netlink.NsFd(b.Namespace.fd)
	if err := a.Namespace.netlink.LinkAdd(pair); errors.Is(err, unix.EOPNOTSUPP) {
		return nil, nil, fmt.Errorf("the kernel has no veth module (CONFIG_VETH): %w", err)
	} else if err != nil {
		return nil, nil, fmt.Errorf("create veth pair %s, %s: %w", a.Name, b.Name, err)
	}
	if err = errors.Join(a.configure(), b.configure()); err == nil {
		if ifaceA, err = a.await(); err == nil {
			ifaceB, err = b.await()
		}
	}
	if err != nil {
		err = fmt.Errorf("set up veth pair %s, %s: %w", a.Name, b.Name, err)
		return nil, nil, errors.Join(err, a.Namespace.netlink.LinkDel(pair))
	}
	return ifaceA, ifaceB, nil
}

// MoveFrom takes the end's interface out of another namespace, and sets it up afresh.
func (e End) MoveFrom(old *Namespace) error {
	link, err := old.netlink.LinkByName(e.Name)
	if err == nil {
		err = old.netlink.LinkSetNsFd(link, int(e.Namespace.fd))
	}
	if err == nil {
		err = e.configure()
	}
	if err != nil {
		return fmt.Errorf("move %s: %w", e.Name, err)
	}
	return nil
}

func (e End) configure() error {
	n := e.Namespace
	link, err := n.netlink.LinkByName(e.Name)
	if err != nil {
		return err
	}
	if slices.ContainsFunc(e.Addrs, func(p netip.Prefix) bool { return p.Addr().Is6() }) {
		if err := n.Do(e.enableIPv6); err != nil {
			return fmt.Errorf("enable IPv6: %w", err)
		}
	}
	for _, p := range e.Addrs {
		addr := &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
		flags := 0
		if p.Addr().Is6() {
			flags = unix.IFA_F_NODAD
		}
		if err := n.netlink.AddrAdd(link, &netlink.Addr{IPNet: addr, Flags: flags}); err != nil {
			return fmt.Errorf("add address %s: %w", p, err)
		}
	}
	for addr, mac := range e.Neighbours {
		entry := &netlink.Neigh{LinkIndex: link.Attrs().Index, IP: addr.AsSlice(), HardwareAddr: mac, State: netlink.NUD_PERMANENT}
		if err := n.netlink.NeighSet(entry); err != nil {
			return fmt.Errorf("add neighbour %s: %w", addr, err)
		}
	}
	if err := n.netlink.LinkSetUp(link); err != nil || !e.GRO {
		return err
	}
	// Only a veth that is up tells the kernel that its peer now takes redirects.
	return (&Interface{Namespace: n, Name: e.Name}).SetGRO(true)
}

// enableIPv6 leaves out duplicate address detection and router solicitations. The
// link-local address stays, since the kernel probes neighbours from it.
func (e End) enableIPv6() error {
	conf := "net/ipv6/conf/" + e.Name
	return errors.Join(
		sysctl(conf+"/accept_dad", "0"),
		sysctl(conf+"/router_solicitations", "0"),
		sysctl(conf+"/disable_ipv6", "0"),
	)
}

// routed reports whether the kernel delivers to each IPv6 address, and has the
// link-local and multicast routes that neighbour discovery needs. It adds all of
// them in the background.
func (e End) routed(link netlink.Link) bool {
	filter := &netlink.Route{LinkIndex: link.Attrs().Index, Table: unix.RT_TABLE_LOCAL}
	for _, p := range e.Addrs {
		if !p.Addr().Is6() {
			continue
		}
		routes, _ := e.Namespace.netlink.RouteListFiltered(unix.AF_INET6, filter, netlink.RT_FILTER_OIF|netlink.RT_FILTER_TABLE)
		for _, wanted := range []func(net.IP) bool{net.IP(p.Addr().AsSlice()).Equal, net.IP.IsLinkLocalUnicast, net.IP.IsMulticast} {
			if !slices.ContainsFunc(routes, func(r netlink.Route) bool { return r.Dst != nil && wanted(r.Dst.IP) }) {
				return false
			}
		}
	}
	return true
}

// await waits until the kernel has noticed the carrier, which it does in the
// background. Frames sent before that are dropped.
func (e End) await() (*Interface, error) {
	const patience = 10 * time.Second
	for start := time.Now(); time.Since(start) < patience; time.Sleep(time.Millisecond) {
		link, err := e.Namespace.netlink.LinkByName(e.Name)
		if err != nil {
			return nil, err
		}
		if at := link.Attrs(); at.OperState == netlink.OperUp && e.routed(link) {
			return &Interface{Namespace: e.Namespace, Name: at.Name, Index: at.Index, MAC: at.HardwareAddr, MTU: at.MTU}, nil
		}
	}
	return nil, fmt.Errorf("%s has no carrier after %v", e.Name, patience)
}

func (n *Namespace) up(name string) error {
	link, err := n.netlink.LinkByName(name)
	if err != nil {
		return err
	}
	return n.netlink.LinkSetUp(link)
}

// SetGRO turns generic receive offload on or off. A veth takes frames from its
// peer's native XDP only with GRO on or an XDP program of its own.
func (i *Interface) SetGRO(on bool) error {
	return i.setOffload(map[string]bool{"rx-gro": on})
}

// SetTxChecksum turns transmit checksum offload on or off. While it is on, as
// it is at first, a veth delivers UDP and TCP with unfinished checksums.
func (i *Interface) SetTxChecksum(on bool) error {
	return i.setOffload(map[string]bool{"tx-checksum-ip-generic": on, "tx-checksum-sctp": on})
}

// SetVLANOffload turns the offloads for 802.1Q tags on or off. While they are on,
// as at first, a veth carries a tag beside its frame, where XDP cannot see it.
func (i *Interface) SetVLANOffload(on bool) error {
	return i.setOffload(map[string]bool{"tx-vlan-hw-insert": on, "rx-vlan-hw-parse": on})
}

func (i *Interface) setOffload(features map[string]bool) error {
	return i.Namespace.Do(func() error {
		tool, err := ethtool.NewEthtool()
		if err == nil {
			defer tool.Close()
			err = tool.Change(i.Name, features)
		}
		if err != nil {
			return fmt.Errorf("set %v on %s: %w", features, i.Name, err)
		}
		return nil
	})
}
