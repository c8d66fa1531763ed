package tests

import (
	"bytes"
	bin "encoding/binary"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/netlab"
	"github.com/utilcache/utilcache/internal/testenv"
)

// link is a veth from a node (near) to a neighbour (far), with offloads as they come.
type link struct {
	t             *testing.T
	near, far     *netlab.Interface
	nearIP, farIP netip.Addr
	peers         int
}

// link joins the node to a new namespace.
func (n *node) link() *link { return n.linkTo(testenv.Namespace(n.t)) }

func (n *node) linkTo(far *netlab.Namespace) *link {
	n.t.Helper()
	n.links++
	id := byte(n.id<<4 | n.links)
	l := &link{t: n.t, nearIP: netip.AddrFrom4([4]byte{198, 18, id, 1}), farIP: netip.AddrFrom4([4]byte{198, 18, id, 2})}
	end := func(ns *netlab.Namespace, name string, ip netip.Addr) netlab.End {
		return netlab.End{Namespace: ns, Name: fmt.Sprint(name, id), Addrs: []netip.Prefix{netip.PrefixFrom(ip, 24)}}
	}
	var err error
	l.near, l.far, err = netlab.Veth(end(n.ns, "near", l.nearIP), end(far, "far", l.farIP), 0)
	must(n.t, err)
	return l
}

// reversed is the link as a node at its far end sees it.
func (l *link) reversed() *link {
	return &link{t: l.t, near: l.far, far: l.near, nearIP: l.farIP, farIP: l.nearIP}
}

// udpURI is the remote of a face to port 6363 at the far end.
func (l *link) udpURI() string { return "udp4://" + netip.AddrPortFrom(l.farIP, ndnPort).String() }

// peer is a socket that a test sends and receives by.
type peer struct {
	t     *testing.T
	link  *link
	uri   string // as a face's remote
	write func([]byte) (int, error)
	inbox chan []byte
	// frame returns a frame, as the peer would send it, that carries packet. Not over IPv6.
	frame     func(packet []byte) []byte
	etherType int
	gro       bool // it takes frames from XDP
}

// transport makes a peer at the far end of a link.
type transport func(*link) *peer

// eachTransport runs a test with Ethernet and with UDP faces, each with peers
// that take frames from XDP and with peers that do not.
func eachTransport(t *testing.T, test func(*testing.T, transport)) {
	for name, over := range map[string]transport{"ether": overEther, "udp": overUDP} {
		t.Run(name, func(t *testing.T) { test(t, over) })
		t.Run(name+"+gro", func(t *testing.T) { test(t, withGRO(over)) })
	}
}

func withGRO(over transport) transport {
	return func(l *link) *peer {
		must(l.t, l.far.SetGRO(true))
		p := over(l)
		p.gro = true
		return p
	}
}

// overUDP is an ordinary socket, so what it sends has an unfinished checksum.
func overUDP(l *link) *peer {
	l.t.Helper()
	local, remote := netip.AddrPortFrom(l.farIP, uint16(ndnPort+l.peers)), netip.AddrPortFrom(l.nearIP, ndnPort)
	l.peers++
	var conn *net.UDPConn
	must(l.t, l.far.Namespace.Do(func() (err error) {
		conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(local))
		return err
	}))
	// Over a veth, each fragment of a jumbo frame is charged for the whole frame's buffer.
	must(l.t, conn.SetReadBuffer(1<<20))
	p := &peer{t: l.t, link: l, uri: "udp4://" + local.String(), etherType: etherTypeIPv4}
	if l.farIP.Is6() {
		p.uri, p.etherType = "udp6://"+local.String(), etherTypeIPv6
	}
	p.write = func(packet []byte) (int, error) { return conn.WriteToUDPAddrPort(packet, remote) }
	p.frame = func(packet []byte) []byte {
		return etherFrame(l.far.MAC, l.near.MAC, etherTypeIPv4, udpPacket(local, remote, packet))
	}
	p.listen(conn, func(packet []byte) []byte { return packet })
	return p
}

// overEther has a MAC address of its own, so that several can share a link.
func overEther(l *link) *peer {
	l.t.Helper()
	l.peers++
	mac := net.HardwareAddr{2, 0, 0, 0, l.nearIP.As4()[2], byte(l.peers)}
	conn := packetSocket(l.t, l.far, etherTypeNDN)
	p := &peer{t: l.t, link: l, uri: fmt.Sprintf("ether://[%s]", mac), etherType: etherTypeNDN}
	p.frame = func(packet []byte) []byte { return etherFrame(mac, l.near.MAC, etherTypeNDN, packet) }
	p.write = func(packet []byte) (int, error) { return conn.Write(p.frame(packet)) }
	header := etherFrame(l.near.MAC, mac, etherTypeNDN, nil)
	p.listen(conn, func(frame []byte) []byte {
		if packet, ours := bytes.CutPrefix(frame, header); ours {
			return unpad(packet)
		}
		return nil
	})
	return p
}

// tap sends and receives whole frames. Being bound to one EtherType, it gets
// only those that XDP and TC have let through to the host.
func tap(t *testing.T, iface *netlab.Interface, etherType int) *peer {
	t.Helper()
	conn := packetSocket(t, iface, etherType)
	p := &peer{t: t, uri: "the tap on " + iface.Name, write: conn.Write}
	p.listen(conn, func(frame []byte) []byte { return frame })
	return p
}

func packetSocket(t *testing.T, iface *netlab.Interface, etherType int) (conn *os.File) {
	t.Helper()
	must(t, iface.Namespace.Do(func() error {
		fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			return err
		}
		conn = os.NewFile(uintptr(fd), iface.Name)
		return unix.Bind(fd, &unix.SockaddrLinklayer{Ifindex: iface.Index, Protocol: bin.NativeEndian.Uint16(u16(etherType))})
	}))
	return conn
}

// listen fills the inbox with what unwrap makes of each arrival, unless nil.
func (p *peer) listen(conn io.ReadCloser, unwrap func([]byte) []byte) {
	p.inbox = make(chan []byte, 256)
	// Closing a packet socket waits for the kernel's RCU; the test need not.
	p.t.Cleanup(func() { go conn.Close() })
	ended := p.t.Context().Done()
	go func() {
		buf := make([]byte, 1<<16)
		for {
			n, err := conn.Read(buf)
			if err != nil {
				return
			}
			if packet := unwrap(buf[:n]); packet != nil {
				select {
				case p.inbox <- slices.Clone(packet):
				case <-ended:
					return
				}
			}
		}
	}()
}

func (p *peer) send(packet []byte) {
	p.t.Helper()
	_, err := p.write(packet)
	must(p.t, err)
}

func (p *peer) receive() []byte {
	p.t.Helper()
	select {
	case packet := <-p.inbox:
		return packet
	case <-time.After(patience):
		p.t.Fatalf("nothing reached %s", p.uri)
		return nil
	}
}

// expect requires that the next arrival is exactly want.
func (p *peer) expect(want []byte) {
	p.t.Helper()
	if got := p.receive(); !bytes.Equal(got, want) {
		p.t.Fatalf("%s received %d bytes, want %d\n got %x\nwant %x", p.uri, len(got), len(want), got, want)
	}
}

// expectNothing requires that nothing more has reached the peers. Call it once
// a reply or a counter shows that the node has dealt with the packet.
func expectNothing(peers ...*peer) {
	time.Sleep(20 * time.Millisecond)
	for _, p := range peers {
		p.t.Helper()
		if len(p.inbox) > 0 {
			p.t.Fatalf("%s received %x, want nothing", p.uri, <-p.inbox)
		}
	}
}

// forward sends an Interest and requires that it reaches producer unchanged.
func (p *peer) forward(producer *peer, interest []byte) {
	p.t.Helper()
	p.send(interest)
	producer.expect(interest)
}

// fetch gets new Data from producer, and requires that it arrives with cost as its ULC.
func (p *peer) fetch(producer *peer, name string, size int, cost uint32) []byte {
	p.t.Helper()
	return p.fetchData(producer, name, data(name, size), cost)
}

// fetchLocal is fetch for Data that a front cache's forwarder has of its own.
func (p *peer) fetchLocal(forwarder *peer, name string, size int) []byte {
	p.t.Helper()
	return p.fetchData(forwarder, name, freshData(name, size), localCost)
}

func (p *peer) fetchData(producer *peer, name string, d []byte, cost uint32) []byte {
	p.t.Helper()
	p.forward(producer, interest(name))
	producer.send(d)
	p.expect(lp(d, ulc(cost)))
	return d
}

// hit requires that the neighbouring node answers name with want from its store.
func (p *peer) hit(name string, want []byte) {
	p.t.Helper()
	p.send(interest(name))
	p.expect(lp(want, ulc(0)))
}
