package bench

import (
	"bytes"
	"encoding/binary"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/utilcache/utilcache/internal/base/headers"
	"github.com/utilcache/utilcache/internal/node/attach"
	"github.com/utilcache/utilcache/loader"
	"github.com/utilcache/utilcache/ndn"
)

const (
	batch     = 1024 // packets that the harness times together
	room      = 4    // slots for each name that must hit
	tokenSize = 6
	faceCost  = 1
	down, up  = 0, 1 // faces
)

var (
	nodeMAC  = net.HardwareAddr{2, 0, 0, 0, 0, 1}
	peerMACs = []net.HardwareAddr{down: {2, 0, 0, 0, 0, 2}, up: {2, 0, 0, 0, 0, 3}}
)

// variant is what a case can differ in.
type variant struct {
	prefixSearch bool        // a CanBePrefix Interest is pending
	front        bool        // the node is a front cache, and not a router
	xdp          attach.Mode // of a node on veths
	zipf         float64     // the exponent by which hits are spread; 0 for evenly
	policy       string
	face         string // udp4, udp6, or empty for Ethernet
	size         int    // of a whole Data packet, which is what the bare programs copy
	nameLen      int
	names        int // that hits are spread over; a power of two
}

// listLen is the most requests that the harness cycles through.
func (v variant) listLen() int {
	if v.zipf > 0 {
		return 8 * v.names
	}
	return v.names
}

// prefix leaves 10 bytes of the name for its last component.
func (v variant) prefix() ndn.Name {
	name := ndn.Name{}
	for rest := v.nameLen - 10; rest >= 2; rest = v.nameLen - 10 - len(name) {
		name = name.Append(ndn.Generic, bytes.Repeat([]byte{'n'}, min(rest-2, 8)))
	}
	return name
}

// name ends in a number and its complement, as the harness writes them.
func (v variant) name(id uint32) ndn.Name {
	return v.prefix().Append(ndn.Generic, binary.NativeEndian.AppendUint64(nil, uint64(^id)<<32|uint64(id)))
}

func (v variant) loaderFace(i int) loader.Face {
	f := loader.Face{
		Ifindex: 1, MTU: 1500, LocalMAC: nodeMAC, RemoteMAC: peerMACs[i],
		Cost: faceCost, MaxULC: 1<<32 - 1, XDP: loader.XmitRedirect,
	}
	if local, ok := map[string]string{"udp4": "192.0.2.1", "udp6": "2001:db8::1"}[v.face]; ok {
		f.Local = netip.AddrPortFrom(netip.MustParseAddr(local), ndn.UDPPort)
		f.Remote = netip.AddrPortFrom(f.Local.Addr().Next(), uint16(ndn.UDPPort+i))
	}
	return f
}

// arriving frames a packet that comes by a face.
func arriving(f loader.Face, packet []byte) []byte {
	return headers.Frame(nil, &headers.End{MAC: [6]byte(f.RemoteMAC), UDP: f.Remote}, &headers.End{MAC: [6]byte(f.LocalMAC), UDP: f.Local}, packet)
}

func (v variant) interest(id uint32) []byte {
	interest := ndn.Interest{Name: v.name(id), Nonce: ndn.Some(uint32(1)), Lifetime: ndn.Some(4 * time.Second)}
	return (&ndn.Link{PitToken: make([]byte, tokenSize)}).Append(nil, interest.Append(nil))
}

// contentSize returns the content that brings a Data to the variant's size.
func (v variant) contentSize(data ndn.Data) (content int) {
	for content = v.size; content > 0; content-- {
		if data.Content = make([]byte, content); len(data.Append(nil)) <= v.size {
			break
		}
	}
	return content
}

// data has a ULC of 0 and content that is all ones, which is its complement.
func (v variant) data(id uint32) []byte {
	data := ndn.Data{Name: v.name(id), Freshness: time.Minute}
	data.Content = bytes.Repeat([]byte{0xff}, v.contentSize(data))
	return (&ndn.Link{ULC: ndn.Some(uint32(0))}).Append(nil, data.Append(nil))
}

// fetchFrames are name 0's Interest and its Data.
func (v variant) fetchFrames() [][]byte {
	return [][]byte{arriving(v.loaderFace(down), v.interest(0)), arriving(v.loaderFace(up), v.data(0))}
}

// mtu lets a Data cross a veth in one frame.
func (v variant) mtu() int { return max(1500, v.size+200) }

// otherFrame is a DNS query's headers: UDP, so that the datapath must look at the port.
func otherFrame() []byte {
	return arriving(loader.Face{
		LocalMAC: nodeMAC, RemoteMAC: peerMACs[down],
		Local: netip.MustParseAddrPort("192.0.2.1:53"), Remote: netip.MustParseAddrPort("192.0.2.2:32768"),
	}, make([]byte, 22))
}

// newStep finds where the harness is to write in a frame for name 0.
func newStep(frame []byte) (step bareStep) {
	ones := []byte{0xff, 0xff, 0xff, 0xff}
	step.Len = uint32(copy(step.Frame[:], frame))
	step.IdAt = uint32(bytes.Index(frame, slices.Concat([]byte{8, 8, 0, 0, 0, 0}, ones)) + 2)
	if at := bytes.Index(frame, []byte{0xfd, 0x03, 0xac, 4}); at >= 0 {
		content := step.IdAt + 8 + uint32(bytes.Index(frame[step.IdAt+8:], ones))
		step.UlcAt = uint32(at + 4)
		step.BalanceAt = content + (content^step.UlcAt)&1
	}
	return step
}
