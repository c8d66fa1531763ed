package pktgen

import (
	"encoding/binary"
	"math/bits"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/ndn"
)

const (
	etherHeader = 14
	ipv4Header  = 20
	ipv6Header  = 40
	udpHeader   = 8
	minFrame    = 60
	hopLimit    = 64
)

var groupMAC = ndn.MulticastMAC()

// framing writes and reads the headers that a socket would leave to the kernel.
type framing struct {
	mac    [6]byte
	local  netip.AddrPort // of the first flow; zero for Ethernet
	remote Peer
	flows  int
	mtu    int
}

func (f *framing) headerLen() int {
	switch ip := f.local.Addr(); {
	case ip.Is4():
		return etherHeader + ipv4Header + udpHeader
	case ip.Is6():
		return etherHeader + ipv6Header + udpHeader
	}
	return etherHeader
}

// wrap writes msg as a frame, and returns its length.
func (f *framing) wrap(frame []byte, msg *Message, flow int) int {
	to := &msg.Peer
	if to.MAC == [6]byte{} {
		to = &f.remote
	}
	*(*[6]byte)(frame), *(*[6]byte)(frame[6:]) = to.MAC, f.mac
	header := f.headerLen()
	n := header + copy(frame[header:], msg.Packet)
	if header == etherHeader {
		binary.BigEndian.PutUint16(frame[12:], ndn.EtherType)
	} else {
		f.wrapUDP(frame[:n], to.UDP, f.local.Port()+uint16(flow))
	}
	if n < minFrame {
		clear(frame[n:minFrame])
	}
	return max(n, minFrame)
}

func (f *framing) wrapUDP(frame []byte, to netip.AddrPort, port uint16) {
	be, ip, udp := binary.BigEndian, frame[etherHeader:], frame[f.headerLen()-udpHeader:]
	var summed []byte // both addresses, and the datagram that follows them
	if from := f.local.Addr(); from.Is4() {
		const dontFragment = 0x4000
		be.PutUint16(frame[12:], unix.ETH_P_IP)
		be.PutUint64(ip, 0x45<<56|uint64(len(ip))<<32|dontFragment)
		be.PutUint32(ip[8:], hopLimit<<24|unix.IPPROTO_UDP<<16)
		*(*[4]byte)(ip[12:]), *(*[4]byte)(ip[16:]) = from.As4(), to.Addr().As4()
		be.PutUint16(ip[10:], checksum(0, ip[:ipv4Header]))
		summed = ip[12:]
	} else {
		be.PutUint16(frame[12:], unix.ETH_P_IPV6)
		be.PutUint64(ip, 6<<60|uint64(len(udp))<<16|unix.IPPROTO_UDP<<8|hopLimit)
		*(*[16]byte)(ip[8:]), *(*[16]byte)(ip[24:]) = from.As16(), to.Addr().As16()
		summed = ip[8:]
	}
	be.PutUint64(udp, uint64(port)<<48|uint64(to.Port())<<32|uint64(len(udp))<<16)
	sum := checksum(unix.IPPROTO_UDP+uint64(len(udp)), summed)
	if sum == 0 { // which would mean that there is none
		sum = 0xffff
	}
	be.PutUint16(udp[6:], sum)
}

// checksum is the Internet checksum of b, on top of sum.
func checksum(sum uint64, b []byte) uint16 {
	var carry uint64
	for ; len(b) >= 8; b = b[8:] {
		sum, carry = bits.Add64(sum, binary.BigEndian.Uint64(b), carry)
	}
	var rest [8]byte
	copy(rest[:], b)
	sum, carry = bits.Add64(sum, binary.BigEndian.Uint64(rest[:]), carry)
	for sum = sum>>32 + sum&0xffffffff + carry; sum > 0xffff; {
		sum = sum>>16 + sum&0xffff
	}
	return ^uint16(sum)
}

// unwrap reads a frame that the redirector chose, and returns its flow. It does
// not verify checksums, which a veth leaves unfinished.
func (f *framing) unwrap(frame []byte, msg *Message) (flow int) {
	header := f.headerLen()
	*msg = Message{Packet: frame[header:], Peer: Peer{MAC: [6]byte(frame[6:])}}
	if header == etherHeader {
		if frame[0]&1 != 0 { // what came to the group is answered to the group
			msg.Peer = Peer{}
		}
		return 0
	}
	from := netip.AddrFrom4([4]byte(frame[etherHeader+12:]))
	if !f.local.Addr().Is4() {
		from = netip.AddrFrom16([16]byte(frame[etherHeader+8:]))
	}
	be, udp := binary.BigEndian, frame[header-udpHeader:]
	msg.Peer.UDP = netip.AddrPortFrom(from, be.Uint16(udp))
	msg.Packet = udp[udpHeader:min(max(int(be.Uint16(udp[4:])), udpHeader), len(udp))]
	return int(be.Uint16(udp[2:]) - f.local.Port())
}
