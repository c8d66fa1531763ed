package replay

import (
	"encoding/binary"
	"net"
	"net/netip"
	"slices"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/utilcache/utilcache/ndn"
)

const (
	ethernetHeader = 14
	multicastPort  = 56363 // NFD's UDP multicast faces
)

// endpoint is one end of a frame. Over UDP its address identifies it, and
// otherwise its MAC.
type endpoint struct {
	mac  [6]byte
	addr netip.AddrPort
}

// group stands for every multicast or broadcast destination.
var group = endpoint{mac: ndn.MulticastMAC()}

func (e endpoint) String() string {
	switch {
	case e.addr.Addr().Is4():
		return "udp4://" + e.addr.String()
	case e.addr.IsValid():
		return "udp6://" + e.addr.String()
	}
	return "ether://[" + net.HardwareAddr(e.mac[:]).String() + "]"
}

// frame is what a captured frame looks like from outside. It labels packets and
// suggests faces; every verdict is the datapath's own.
type frame struct {
	from, to endpoint
	ndn      bool // it is, or is addressed like, NDN
	faced    bool // and a face could carry it
	kind     string
	name     ndn.Name
	packet   *ndn.Packet // nil unless it decodes
}

var lazily = gopacket.DecodeOptions{Lazy: true, NoCopy: true}

func dissect(data []byte) frame {
	f := frame{kind: "other"}
	decoded := gopacket.NewPacket(data, layers.LayerTypeEthernet, lazily)
	ethernet, ok := decoded.LinkLayer().(*layers.Ethernet)
	if !ok {
		return f
	}
	f.from.mac, f.to.mac = [6]byte(ethernet.SrcMAC), [6]byte(ethernet.DstMAC)
	payload := ethernet.Payload
	if ethernet.EthernetType == ndn.EtherType {
		f.ndn, f.faced = true, true
	} else if udp, partial := udpOf(decoded); udp != nil {
		src, dst := decoded.NetworkLayer().NetworkFlow().Endpoints()
		f.from.addr, f.to.addr = addrPort(src, udp.SrcPort), addrPort(dst, udp.DstPort)
		f.ndn = udp.SrcPort == ndn.UDPPort || udp.DstPort == ndn.UDPPort || udp.DstPort == multicastPort
		f.faced = ethernet.EthernetType == layers.EthernetTypeIPv4 &&
			layers.IPProtocol(data[ethernetHeader+9]) == layers.IPProtocolUDP // not in a tunnel
		payload = udp.Payload
		if partial && f.ndn {
			f.kind = ndn.KindFragment.String()
			return f
		}
	} else {
		return f
	}

	var p ndn.Packet
	size, err := p.Decode(payload)
	whole := err == nil && (size == len(payload) || !f.from.addr.IsValid())
	// On other ports, only a name is evidence enough that this is NDN.
	switch f.ndn = f.ndn || whole && p.Name() != nil; {
	case !f.ndn:
		f.faced = false
	case whole:
		f.kind, f.name, f.packet = p.Kind.String(), p.Name(), &p
	default:
		f.kind = "invalid"
	}
	return f
}

// udpOf finds a UDP header, even in the first fragment of a datagram, where
// gopacket does not look.
func udpOf(p gopacket.Packet) (udp *layers.UDP, partial bool) {
	ip, ok := p.NetworkLayer().(*layers.IPv4)
	if ok && ip.Protocol == layers.IPProtocolUDP && ip.FragOffset == 0 && ip.Flags&layers.IPv4MoreFragments != 0 {
		p, partial = gopacket.NewPacket(ip.Payload, layers.LayerTypeUDP, lazily), true
	} else if p.NetworkLayer() == nil {
		return nil, false
	}
	if udp, ok = p.TransportLayer().(*layers.UDP); !ok || len(udp.Contents) == 0 {
		return nil, false
	}
	return udp, partial
}

func addrPort(ip gopacket.Endpoint, port layers.UDPPort) netip.AddrPort {
	addr, _ := netip.AddrFromSlice(ip.Raw())
	return netip.AddrPortFrom(addr, uint16(port))
}

func (f frame) is(kind ndn.Kind) bool { return f.faced && f.packet != nil && f.packet.Kind == kind }

// readdress returns a copy of a faced frame that goes from its sender to the
// given end. Checksums stay as they were: right, wrong, unfinished or absent.
// Only an IP checksum that the sender left to its NIC, as zero, is filled in.
func (f frame) readdress(data []byte, to endpoint) []byte {
	data = slices.Clone(data)
	copy(data, to.mac[:])
	copy(data[6:], usableMAC(f.from.mac))
	if !f.from.addr.IsValid() {
		return data
	}
	ip := data[ethernetHeader:]
	udp := ip[4*(ip[0]&0xf):]
	pseudo := func() uint16 { return sum(uint16(layers.IPProtocolUDP), ip[12:20], udp[4:6]) }
	oldAddr, oldEnd, oldPseudo := sum(0, ip[16:20]), sum(0, ip[16:20], udp[2:4]), pseudo()
	check := binary.BigEndian.Uint16(udp[6:])

	copy(ip[16:20], to.addr.Addr().AsSlice())
	binary.BigEndian.PutUint16(udp[2:], to.addr.Port())

	if old := binary.BigEndian.Uint16(ip[10:]); old != 0 {
		binary.BigEndian.PutUint16(ip[10:], adjust(old, oldAddr, ip[16:20]))
	} else {
		binary.BigEndian.PutUint16(ip[10:], ^sum(0, ip[:len(ip)-len(udp)]))
	}
	switch check {
	case 0:
	case oldPseudo: // captured before the checksum was offloaded
		check = pseudo()
	default:
		if check = adjust(check, oldEnd, ip[16:20], udp[2:4]); check == 0 {
			check = 0xffff // zero would mean none
		}
	}
	binary.BigEndian.PutUint16(udp[6:], check)
	return data
}

// usableMAC replaces the zero address of loopback and raw IP captures, which
// no face can have.
func usableMAC(mac [6]byte) net.HardwareAddr {
	if mac == [6]byte{} {
		mac[0] = 2
	}
	return mac[:]
}

// adjust updates a checksum for fields whose sum was old (RFC 1624).
func adjust(check, old uint16, fields ...[]byte) uint16 {
	return ^sum(sum(^check, binary.BigEndian.AppendUint16(nil, ^old)), fields...)
}

// sum adds fields of even length to start, in one's complement.
func sum(start uint16, fields ...[]byte) uint16 {
	total := uint32(start)
	for _, field := range fields {
		for word := range slices.Chunk(field, 2) {
			total += uint32(binary.BigEndian.Uint16(word))
			total = total&0xffff + total>>16
		}
	}
	return uint16(total)
}
