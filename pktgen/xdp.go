package pktgen

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync/atomic"

	"github.com/safchain/ethtool"

	"github.com/utilcache/utilcache/internal/base/headers"
)

// XDPConfig describes a face for OpenXDP: UDP if Local or Remote.UDP is set, and
// otherwise Ethernet. The addresses mean what they do to OpenUDP and OpenEthernet.
type XDPConfig struct {
	Interface string
	Local     netip.AddrPort
	// Remote.MAC is, for UDP, the next hop; the host's tables supply it if zero.
	Remote Peer
	// Queues is the number of ports, each sending on a queue of its own; 0 stands
	// for 1. Together they hear every queue of the interface, so all must be read.
	//
	// With a remote UDP end, port i is a face of its own at Local's port plus i,
	// and gets its packets whichever queue they come by. Otherwise the ports are
	// one face, and each gets what comes by its queues, which suits a Producer.
	Queues int
}

// XDPMode says how frames travel between a driver and AF_XDP: zero-copy, copy or generic.
type XDPMode string

// The modes, fastest first.
const (
	xdpZeroCopy XDPMode = "zero-copy"
	xdpCopy     XDPMode = "copy"
	xdpGeneric  XDPMode = "generic"
)

// xdpDevice is what the ports of one interface share.
type xdpDevice struct {
	framing
	ports []*xdpPort
	open  atomic.Int32
	held  []io.Closer
}

// OpenXDP opens AF_XDP ports in the fastest mode that the driver has. Its XDP
// program takes only the face's packets, never replaces another, and comes off
// with the last port or the process. A UDP face's next hop is resolved only here, so a run does
// not follow a change of route. IP fragments, IP options and tagged frames go to the host.
func OpenXDP(config XDPConfig) ([]Port, XDPMode, error) {
	d := new(xdpDevice)
	mode, err := d.setUp(config)
	if errors.Is(err, os.ErrPermission) {
		err = fmt.Errorf("it needs root, or CAP_NET_RAW, CAP_NET_ADMIN, CAP_BPF and CAP_IPC_LOCK: %w", err)
	}
	if err != nil {
		return nil, "", errors.Join(fmt.Errorf("AF_XDP on %s: %w", config.Interface, err), d.release())
	}
	ports := make([]Port, len(d.ports))
	for i, p := range d.ports {
		ports[i] = p
	}
	d.open.Store(int32(len(ports)))
	return ports, mode, nil
}

func (d *xdpDevice) setUp(config XDPConfig) (XDPMode, error) {
	dev, err := upInterface(config.Interface)
	if err != nil {
		return "", err
	}
	if len(dev.HardwareAddr) != len(d.mac) {
		return "", errors.New("it is not an Ethernet interface")
	}
	count := cmp.Or(config.Queues, 1)
	rx, tx := queuesOf(dev.Name)
	if count < 1 || count > min(rx, tx) {
		return "", fmt.Errorf("cannot use %d queues of %d; see ethtool -L", count, min(rx, tx))
	}
	d.framing = framing{mac: [6]byte(dev.HardwareAddr), local: config.Local, remote: config.Remote, flows: 1}
	if config.Local.IsValid() || config.Remote.UDP.IsValid() {
		err = d.claimUDP(dev, count)
	} else {
		err = d.claimEthernet(dev)
	}
	if err != nil {
		return "", err
	}
	frameSize := smallFrame
	if dev.MTU+headers.Ethernet+frameSlack > smallFrame-frameHeadroom {
		frameSize = largeFrame
	}
	d.mtu = min(dev.MTU+headers.Ethernet, frameSize-frameHeadroom) - d.headerLen()

	// The program goes first: an interface that has one is refused untouched,
	// and some drivers set up zero-copy queues only once there is one.
	sockets, mode, err := d.attach(dev.Index, rx)
	if err != nil {
		return "", err
	}
	queues := make([][]*xsk, count)
	zeroCopy := mode != xdpGeneric
	for queue := range rx {
		s, err := openXSK(dev.Index, queue, frameSize, mode == xdpGeneric)
		if err == nil {
			d.held = append(d.held, s)
			err = sockets.Put(uint32(queue), uint32(s.fd))
		}
		if err != nil {
			return "", fmt.Errorf("queue %d: %w", queue, err)
		}
		queues[queue%count] = append(queues[queue%count], s)
		zeroCopy = zeroCopy && s.zeroCopy
	}
	for i := range count {
		p, err := newXDPPort(d, i%d.flows, queues[i])
		if err != nil {
			return "", err
		}
		d.ports, d.held = append(d.ports, p), append(d.held, &p.inbox)
	}
	if zeroCopy {
		mode = xdpZeroCopy
	}
	return mode, nil
}

// claimEthernet holds a packet socket, for its membership of the multicast group.
func (d *xdpDevice) claimEthernet(dev *net.Interface) error {
	var remote net.HardwareAddr
	if d.remote.MAC != [6]byte{} {
		remote = d.remote.MAC[:]
	}
	member, err := OpenEthernet(dev.Name, remote)
	if err == nil {
		d.held = append(d.held, member)
	}
	d.remote.MAC = cmp.Or(d.remote.MAC, groupMAC)
	return err
}

// claimUDP binds the face's ports, so that no other program's packets are taken.
func (d *xdpDevice) claimUDP(dev *net.Interface, count int) error {
	if d.remote.UDP.IsValid() {
		d.flows = count
	}
	if d.flows > 1 && d.local.Port() == 0 {
		return errors.New("several queues need a local address and port to count from")
	}
	for i := range d.flows {
		local, err := FlowEnd(d.local, i)
		if err != nil {
			return err
		}
		conn, err := openUDP(local, d.remote.UDP)
		if err != nil {
			return err
		}
		d.held = append(d.held, conn)
		if bound, ok := conn.LocalAddr().(*net.UDPAddr); ok && i == 0 {
			d.local = plain(bound.AddrPort())
		}
	}
	d.remote.UDP = plain(d.remote.UDP)
	if !d.remote.UDP.IsValid() || d.remote.MAC != [6]byte{} {
		return nil
	}
	var err error
	d.remote.MAC, err = nextHop(dev, d.remote.UDP.Addr())
	return err
}

// plain is an address as a packet has it.
func plain(end netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(end.Addr().Unmap().WithZone(""), end.Port())
}

func (d *xdpDevice) release() (err error) {
	for _, c := range slices.Backward(d.held) {
		err = errors.Join(err, c.Close())
	}
	return err
}

// queuesOf counts the queues in use. A driver that does not say has one.
func queuesOf(iface string) (rx, tx int) {
	var c ethtool.Channels
	if tool, err := ethtool.NewEthtool(); err == nil {
		defer tool.Close()
		c, _ = tool.GetChannels(iface)
	}
	return max(int(c.RxCount+c.CombinedCount), 1), max(int(c.TxCount+c.CombinedCount), 1)
}
