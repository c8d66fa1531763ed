package bench

import (
	"bytes"
	"encoding/binary"
	"net"
	"net/netip"
	"time"

	"github.com/utilcache/utilcache/internal/base/headers"
	"github.com/utilcache/utilcache/internal/base/policies"
	"github.com/utilcache/utilcache/internal/node/attach"
	"github.com/utilcache/utilcache/internal/node/policyfile"
	"github.com/utilcache/utilcache/loader"
	"github.com/utilcache/utilcache/ndn"
)

const (
	batch     = 1024 // packets that the harness plays of one step, before the next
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
	policy       string      // or the path of one of files
	files        []*policyfile.Policy
	face         string // udp4, udp6, or empty for Ethernet
	size         int    // of a whole Data packet, which is what the bare programs copy
	fragmenting  bool   // large Data crosses a veth in fragments, and not in jumbo frames
	ndnlp        bool   // large Data is fragmented as by ndnd, and not by IP, as by NFD
	store        store
	nameLen      int
	names        int // that hits are spread over; a power of two
}

// store is how a node's store is bounded, and what it has held.
type store int

const (
	inPackets store = iota
	inBytes
	scattered // in bytes, after Data of mixed sizes
)

// packet is the frames that carry one.
type packet [][]byte

func (v variant) inLRUMap() bool {
	policy, _ := policies.Find(v.policy)
	return policy.RankName == policies.LRUMap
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

// reversed is the face as its peer has it, so that what arrives by it is what leaves by f.
func reversed(f loader.Face) loader.Face {
	f.LocalMAC, f.RemoteMAC, f.Local, f.Remote = f.RemoteMAC, f.LocalMAC, f.Remote, f.Local
	return f
}

// token is all ones, so that the harness can write a complement there.
var token = bytes.Repeat([]byte{0xff}, tokenSize)

func (v variant) interest(id uint32) []byte {
	interest := ndn.Interest{Name: v.name(id), Nonce: ndn.Some(uint32(1)), Lifetime: ndn.Some(4 * time.Second)}
	return (&ndn.Link{PitToken: token}).Append(nil, interest.Append(nil))
}

// contentSize returns the content that brings a Data to the variant's size.
func (v variant) contentSize(data ndn.Data) (content int) {
	data.Content = make([]byte, v.size)
	for content = v.size; content > 0; content-- {
		data.Content = data.Content[:content]
		over := len(data.Append(nil)) - v.size
		if over <= 0 {
			break
		}
		content -= max(over-5, 0) // two lengths may each shrink by two bytes
	}
	return max(content, 0)
}

// data has content that is all ones, for the same reason as token.
func (v variant) data(id uint32) []byte {
	data := ndn.Data{Name: v.name(id), Freshness: time.Minute}
	data.Content = bytes.Repeat([]byte{0xff}, v.contentSize(data))
	return data.Append(nil)
}

// costed is what an upstream puts around its Data.
var costed = ndn.Link{ULC: ndn.Some(uint32(0))}

// fetchSteps are what a node sees of one fetch of name 0. A router gets the Interest
// and the Data. A front cache also sees its forwarder send each of them on.
func (v variant) fetchSteps() []packet {
	peer, upstream := v.loaderFace(down), v.loaderFace(up)
	asked := packet{arriving(peer, v.interest(0))}
	if !v.front {
		return []packet{asked, {arriving(upstream, costed.Append(nil, v.data(0)))}}
	}
	answer := costed
	answer.PitToken = token
	return []packet{asked, {arriving(reversed(upstream), v.interest(0))}, v.fragmented(upstream, answer, v.data(0), 0), v.answer(0)}
}

// answer is a name's Data as a forwarder sends it to the peer.
func (v variant) answer(id uint32) packet {
	frames := v.fragmented(reversed(v.loaderFace(down)), ndn.Link{PitToken: token}, v.data(id), uint16(id))
	if v.ndnlp || len(frames) == 1 {
		for _, frame := range frames {
			offloadChecksum(frame)
		}
	}
	return frames
}

func (v variant) mtu() int {
	if v.fragmenting {
		return linkMTU
	}
	return max(linkMTU, v.size+200)
}

// otherFrame is a DNS query's headers: UDP, so that the datapath must look at the port.
func otherFrame() []byte {
	return arriving(loader.Face{
		LocalMAC: nodeMAC, RemoteMAC: peerMACs[down],
		Local: netip.MustParseAddrPort("192.0.2.1:53"), Remote: netip.MustParseAddrPort("192.0.2.2:32768"),
	}, make([]byte, 22))
}

// newTemplate finds where the harness is to write in a frame for name 0.
func newTemplate(frame []byte, isFragment, costlier bool) (t bareTemplate) {
	t.Len = uint32(copy(t.Bytes[:], frame))
	if at := bytes.Index(frame, []byte{8, 8, 0, 0, 0, 0, 0xff, 0xff, 0xff, 0xff}); at >= 0 {
		t.IdAt = uint32(at + 2)
	}
	if at := bytes.Index(frame, []byte{0xfd, 0x03, 0xac, 4}); at >= 0 && costlier {
		ones := uint32(bytes.Index(frame, token) + 1) // the first may be a length
		t.UlcAt = uint32(at + 4)
		t.UlcBalanceAt = ones + (ones^t.UlcAt)&1
	}
	if at := bytes.Index(frame, []byte{81, 8, 0, 0, 0, 0}); isFragment && at >= 0 {
		t.SerialAt, t.SerialBalanceAt = uint32(at+2), uint32(at+4) // in NDNLP's Sequence
	} else if isFragment {
		t.SerialAt, t.SerialBalanceAt = ip4ID, ip4Checksum
	}
	return t
}
