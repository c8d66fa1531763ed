package loader

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/ndn"
)

// tap returns a function that collects the clones, and then the last fragments, that the node has sent since its last call.
func (r *testNode) tap() func() [][]byte {
	clones, last := r.tapOf(unix.PACKET_OUTGOING), new([][]byte)
	r.lastFragments = last
	return func() [][]byte {
		defer func() { *last = nil }()
		return append(clones(), *last...)
	}
}

func (r *testNode) tapOf(packetType uint8) func() [][]byte {
	r.t.Helper()
	var fd int
	err := r.ns.Do(func() (err error) {
		const everyProtocol = unix.ETH_P_ALL << 8
		if fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK, everyProtocol); err != nil {
			return err
		}
		r.t.Cleanup(func() { unix.Close(fd) })
		return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 1<<22)
	})
	if err != nil {
		r.t.Fatal(err)
	}
	return func() (frames [][]byte) {
		for buf := make([]byte, maxFrame); ; {
			n, from, err := unix.Recvfrom(fd, buf, 0)
			if err != nil {
				return frames
			}
			if from.(*unix.SockaddrLinklayer).Pkttype == packetType {
				frames = append(frames, slices.Clone(buf[:n]))
			}
		}
	}
}

// undivided sets Don't Fragment, as the test's own frames have it. A front cache's lack it, and so need an id.
func (r *testNode) undivided(frame []byte) []byte {
	frame = slices.Clone(frame)
	if r.front && len(frame) > ethHeader+20 {
		if ip := frame[ethHeader:]; ip[0] == 0x45 && ip[6] == 0 && wireSum(ip[:20]) == 0xffff {
			setIPv4Word(ip, 0x4000)
		}
	}
	return frame
}

// sentByIP checks that frames are the IP fragments, as large as the face takes, of one datagram for it.
func (r *testNode) sentByIP(face int, frames [][]byte, payload []byte) {
	r.t.Helper()
	id, header := frames[0][ethHeader+4:][:2], ethHeader+20
	if r.faces[face].Remote.Addr().Is6() {
		id, header = frames[0][ethHeader+44:][:4], ethHeader+48
	}
	want := ipFragments(r.to(face, payload), (ethHeader+r.faces[face].MTU-header)&^7)
	for _, fragment := range want {
		if ip := fragment[ethHeader:]; len(id) == 2 {
			setIPv4Word(ip, uint32(binary.BigEndian.Uint16(id))<<16|uint32(binary.BigEndian.Uint16(ip[6:])))
		} else {
			copy(ip[44:], id)
		}
	}
	if !slices.EqualFunc(frames, want, bytes.HasPrefix) {
		r.t.Fatalf("sent %d fragments\n%.100x\nwant %d\n%.100x", len(frames), frames, len(want), want)
	}
}

// reassembled checks that frames are the fragments of one packet for a face, and returns its first link fields and bytes.
func (r *testNode) reassembled(face int, frames [][]byte) (first ndn.Link, whole []byte) {
	r.t.Helper()
	header := int(r.faces[face].address().HeaderLen)
	for i, frame := range frames {
		var p ndn.Packet
		n, err := p.Decode(frame[header:])
		if i == 0 {
			first = p.Link
		}
		if err != nil || !bytes.HasPrefix(r.undivided(frame), r.to(face, frame[header:header+n])) || len(frame) > ethHeader+r.faces[face].MTU ||
			p.Link.FragIndex != uint64(i) || p.Link.FragCount != uint64(len(frames)) ||
			p.Link.Sequence.Value != first.Sequence.Value+uint64(i) ||
			!bytes.Equal(p.Link.PitToken, first.PitToken) || p.Link.ULC.Present != (i == 0) {
			r.t.Fatalf("fragment %d of %d: %v\n%x", i, len(frames), err, frame)
		}
		whole = append(whole, p.Payload...)
	}
	return first, whole
}

// linkFragments splits a packet into NDNLP fragments of about a size.
func linkFragments(packet []byte, size int, first ndn.Link) (fragments [][]byte) {
	chunks, sequence := slices.Collect(slices.Chunk(packet, size)), uint64(nonces.Add(1))<<8
	for i, chunk := range chunks {
		first.Sequence, first.FragIndex, first.FragCount = ndn.Some(sequence+uint64(i)), uint64(i), uint64(len(chunks))
		fragments = append(fragments, first.Append(nil, chunk))
		first = ndn.Link{}
	}
	return fragments
}

// setIPv4Word sets the id, flags and offset.
func setIPv4Word(ip []byte, word uint32) {
	binary.BigEndian.PutUint32(ip[4:], word)
	clear(ip[10:12])
	binary.NativeEndian.PutUint16(ip[10:], ^wireSum(ip[:20]))
}

// ipFragments splits a UDP frame into IP fragments of a size, which is a multiple of 8.
func ipFragments(frame []byte, size int) (fragments [][]byte) {
	id, header := nonces.Add(1), ethHeader+40
	if frame[ethHeader] == 0x45 {
		header = ethHeader + 20
	}
	for offset := 0; header+offset < len(frame); offset += size {
		chunk, more := frame[header+offset:], 0
		if len(chunk) > size {
			chunk, more = chunk[:size], 1
		}
		fragment := slices.Clone(frame[:header])
		if ip := fragment[ethHeader:]; len(ip) == 20 {
			binary.BigEndian.PutUint16(ip[2:], uint16(20+len(chunk)))
			setIPv4Word(ip, id<<16|uint32(more<<13|offset/8))
		} else {
			binary.BigEndian.PutUint16(ip[4:], uint16(8+len(chunk)))
			ip[6] = unix.IPPROTO_FRAGMENT
			fragment = binary.BigEndian.AppendUint16(append(fragment, protoUDP, 0), uint16(offset|more))
			fragment = binary.BigEndian.AppendUint32(fragment, id)
		}
		fragments = append(fragments, append(fragment, chunk...))
	}
	return fragments
}

// A fragmenter makes the frames in which Data with ULC 5 comes by a face.
type fragmenter func(r *testNode, face int, packet []byte) [][]byte

func byLink(r *testNode, face int, packet []byte) (frames [][]byte) {
	for _, fragment := range linkFragments(packet, 1300, ndn.Link{ULC: ndn.Some(uint32(5))}) {
		frames = append(frames, r.from(face, fragment))
	}
	return frames
}

func byIP(r *testNode, face int, packet []byte) [][]byte {
	return ipFragments(r.from(face, stamped("", 5, packet)), 1448)
}

func byBoth(r *testNode, face int, packet []byte) (frames [][]byte) {
	for _, frame := range byLink(r, face, packet) {
		frames = append(frames, ipFragments(frame, 800)...)
	}
	return frames
}

var ways = []struct {
	prefix   string
	face     int
	fragment fragmenter
}{
	{"/link", wan, byLink}, {"/far/link", far, byLink}, {"/six/link", six, byLink},
	{"/far/ip", far, byIP}, {"/six/ip", six, byIP}, {"/far/both", far, byBoth},
}

func dataOfSize(name string, size int) []byte {
	return freshData(name, size-len(freshData(name, 1000))+1000)
}

func TestLargeDataIsReassembledStoredAndFragmentedToTheMTU(t *testing.T) {
	t.Parallel()
	// In so few blocks, chains are soon scattered.
	for policy, store := range map[string]func(*Config){"slots": storing("lce-lru", 4096), "lrumap": storing("lce-lrumap", 4096), "blocks": sized("lce-lru", minSize)} {
		r := newTestNode(t, store, func(c *Config) { c.Faces[lan2].MTU = 300 })
		sent := r.tap()
		for _, way := range ways {
			for _, size := range []int{1500, slotData + 4, 2801, 8001, 8590, MaxPacket} {
				name, token := fmt.Sprint(way.prefix, "/", size), strings.Repeat("t", 1+size%32)
				packet := dataOfSize(name, size)
				r.expect(app, withToken(token, interest(name)), ReasonForwarded)
				for _, frame := range way.fragment(r, way.face, packet) {
					r.inject(frame)
				}
				if link, got := r.reassembled(app, sent()); !bytes.Equal(got, packet) || string(link.PitToken) != token ||
					link.ULC.Value != 5+r.faces[way.face].Cost {
					t.Fatalf("%s, %s: delivered %d bytes with %+v", policy, name, len(got), link)
				}
				for _, face := range []int{lan, app, lan2, six} {
					r.wait(time.Second) // or the hits would be one burst, and paced
					r.expect(face, withToken(token, interest(name)), ReasonHit)
					if link, got := r.reassembled(face, sent()); !bytes.Equal(got, packet) || link.ULC.Value != 0 {
						t.Fatalf("%s, %s: face %d got %d bytes with %+v", policy, name, face, len(got), link)
					}
				}
			}
		}
	}
}

func TestOnlyLargeDataHoldsATail(t *testing.T) {
	t.Parallel()
	r := newTestNode(t, storing("lce-lru", 1))
	for i, size := range []int{1400, 8000, 3000, slotData + 1, slotData, 1400} {
		name := fmt.Sprint("/", i)
		r.expect(lan, interest(name), ReasonForwarded)
		for _, frame := range byLink(r, wan, dataOfSize(name, size)) {
			r.inject(frame)
		}
		r.expect(lan, interest(name), ReasonHit)
		if tail, err := r.maps[datapath.MapTails].LookupBytes(uint32(0)); err != nil || (tail != nil) != (size > slotData) {
			t.Errorf("%d bytes: a tail of %d, %v", size, len(tail), err)
		}
	}
}

func TestFragmentsOfUnaskedDataGoToTheHost(t *testing.T) {
	t.Parallel()
	r := newTestNode(t)
	for _, way := range ways {
		for i, frame := range way.fragment(r, way.face, data(way.prefix, 4000)) {
			if got := r.inject(frame).Reason; got.Verdict() != "host" {
				t.Errorf("%s, fragment %d: %v", way.prefix, i, got)
			}
		}
		r.expect(lan, interest(way.prefix), ReasonForwarded)
	}
}

func TestMangledFragmentsNeverYieldWrongData(t *testing.T) {
	t.Parallel()
	r := newTestNode(t, func(c *Config) { c.Pending = 1 << 15 })
	sent := r.tap()
	round := func(seed uint64, lossy bool) {
		random := rand.New(rand.NewPCG(seed, 0))
		var frames [][]byte
		packets, whole := map[string][]byte{}, map[string]bool{}
		for _, way := range ways {
			name := fmt.Sprint(way.prefix, "/", seed)
			packets[name], whole[name] = data(name, 1600+random.IntN(7000)), true
			r.expect(lan, interest(name), ReasonForwarded)
			for _, frame := range way.fragment(r, way.face, packets[name]) {
				switch n := random.IntN(12); {
				case n == 0 && lossy:
					whole[name] = false
				case n < 3:
					frames = append(frames, frame, frame)
				default:
					frames = append(frames, frame)
				}
			}
		}
		random.Shuffle(len(frames), func(i, j int) { frames[i], frames[j] = frames[j], frames[i] })
		for _, frame := range frames {
			if r.inject(frame).Reason != ReasonDelivered {
				continue
			}
			var p ndn.Packet
			_, got := r.reassembled(lan, sent())
			if _, err := p.Decode(got); err != nil || !whole[p.Name().String()] || !bytes.Equal(got, packets[p.Name().String()]) {
				t.Fatalf("seed %d: delivered %x", seed, got)
			}
			delete(whole, p.Name().String())
		}
		for name, complete := range whole {
			if complete && !lossy {
				t.Fatalf("seed %d: %s was not delivered", seed, name)
			}
		}
	}
	// Enough losses to fill the table several times over; once they are old, all of it serves again.
	for seed := range uint64(600) {
		round(seed, true)
	}
	r.wait(550 * time.Millisecond)
	for seed := range uint64(20) {
		round(1000+seed, false)
	}
}

func TestFragmentsThatDisagreeOrComeLateAreDiscarded(t *testing.T) {
	t.Parallel()
	r := newTestNode(t)
	r.expect(lan, interest("/a"), ReasonForwarded)
	fragments := linkFragments(data("/a", 3000), 1300, ndn.Link{})
	var second ndn.Packet
	if _, err := second.Decode(fragments[1]); err != nil {
		t.Fatal(err)
	}
	r.expect(wan, fragments[0], ReasonReassembling)
	r.expect(wan, fragments[1], ReasonReassembling)
	r.expect(wan, second.Link.Append(nil, second.Payload[1:]), ReasonFragment)
	r.expect(wan, fragments[2], ReasonFragment)

	r.expect(wan, fragments[0], ReasonReassembling)
	r.wait(550 * time.Millisecond)
	r.expect(wan, fragments[1], ReasonFragment)
	r.expect(lan2, fragments[0], ReasonFragment)
	r.expect(wan, fragments[2], ReasonFragment)
	r.expect(wan, fragments[0], ReasonDelivered)
}
