package lab

import (
	"context"
	"encoding/binary"
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/netlab"
	"github.com/utilcache/utilcache/ndn"
	"github.com/utilcache/utilcache/pktgen"
)

// probe is one host's part in measuring the paths between all. It trusts only frames that have
// come out of a real tunnel, so it sees a firewall, and a narrow link that sends no ICMP.
type probe struct {
	tunnels Tunnels
	self    int
	longest []atomic.Int32 // by peer, of the frames heard
	close   func() error
}

// pairLink numbers the tunnel between two hosts.
func pairLink(a, b, hosts int) int { return min(a, b)*hosts + max(a, b) }

func openProbe(tunnels Tunnels, self int) (_ *probe, err error) {
	p := &probe{tunnels: tunnels, self: self, longest: make([]atomic.Int32, len(tunnels.Peers))}
	home, err := netlab.New()
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			home.Close()
		}
	}()
	peers := map[pktgen.Peer]int{}
	for peer := range tunnels.Peers {
		if peer != self {
			end, err := tunnels.open(netlab.End{Namespace: home, Name: interfaceName(peer)}, peer, pairLink(self, peer, len(tunnels.Peers)))
			if err != nil {
				return nil, err
			}
			peers[peerOn(end.Index)] = peer
		}
	}
	port, err := openPort(home, anyCPU, Ethernet)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	var listening sync.WaitGroup
	listening.Go(func() {
		for frames := make([]pktgen.Message, batch); ctx.Err() == nil; {
			n, _ := port.Receive(frames, 20*time.Millisecond) // what is not heard is reported
			for _, frame := range frames[:n] {
				longest := &p.longest[peers[frame.Peer]]
				longest.Store(max(longest.Load(), int32(len(frame.Packet))))
			}
		}
	})
	p.close = func() error {
		cancel()
		listening.Wait()
		return errors.Join(port.Close(), home.Close())
	}
	return p, nil
}

func (p *probe) heard() []int {
	lengths := make([]int, len(p.longest))
	for peer := range lengths {
		lengths[peer] = int(p.longest[peer].Load())
	}
	return lengths
}

// send tries lengths above those that each peer has heard: every one close by, and then a coarse ladder.
// It returns by peer why none could be sent.
func (p *probe) send(heard []int) []string {
	refusals := make([]string, len(heard))
	for peer, longest := range heard {
		if peer == p.self || longest == mtu {
			continue
		}
		if err := p.sendTo(peer, longest); err != nil {
			refusals[peer] = err.Error()
		}
	}
	return refusals
}

func (p *probe) sendTo(peer, heard int) error {
	const step, vxlanHeader, etherHeader = 40, 8, 14
	remote := p.tunnels.Peers[peer].Remote
	family, level, option := "udp4", unix.IPPROTO_IP, unix.IP_MTU_DISCOVER
	if remote.Addr().Is6() {
		family, level, option = "udp6", unix.IPPROTO_IPV6, unix.IPV6_MTU_DISCOVER
	}
	// The kernel's tunnel would fragment what does not fit, so these are written by hand, and may not be.
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) (err error) {
		return errors.Join(raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), level, option, unix.IP_PMTUDISC_DO) }), err)
	}}
	conn, err := config.ListenPacket(context.Background(), family, "")
	if err != nil {
		return err
	}
	defer conn.Close()

	const hasVNI, localMAC = 0x08, 0x02
	packet, group := make([]byte, vxlanHeader+etherHeader+mtu), ndn.MulticastMAC()
	packet[0] = hasVNI
	binary.BigEndian.PutUint32(packet[4:], uint32(p.tunnels.FirstVNI+pairLink(p.self, peer, len(p.longest)))<<8)
	copy(packet[vxlanHeader:], append(group[:], localMAC))
	binary.BigEndian.PutUint16(packet[vxlanHeader+etherHeader-2:], ndn.EtherType)
	for length := heard + 1; length <= mtu; length++ {
		if length > heard+step && (mtu-length)%step != 0 {
			continue
		}
		if _, err := conn.WriteTo(packet[:vxlanHeader+etherHeader+length], net.UDPAddrFromAddrPort(remote)); errors.Is(err, unix.EMSGSIZE) {
			break
		} else if err != nil {
			return errors.Unwrap(err) // the caller names the address
		}
	}
	return nil
}
