package tests

import (
	bin "encoding/binary"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/netlab"
)

func TestUDPOverIPv6(t *testing.T) {
	t.Parallel()
	for name, over := range map[string]transport{"plain": overUDP, "gro": withGRO(overUDP)} {
		t.Run(name, func(t *testing.T) {
			n := newNode(t)
			consumer, old := n.peer("down", over(n.linkOverIP(6)), 1), n.peer("old", over(n.link()), 1)
			producer := n.peer("up", over(n.linkOverIP(6)), upCost)
			n.route("/p", "up")
			// Without offload, the receiving sockets verify each checksum.
			for _, p := range []*peer{consumer, old, producer} {
				must(t, p.link.near.SetTxChecksum(false))
			}
			n.run()
			for _, size := range []int{0, 191, 1000, 1001} {
				name := fmt.Sprint("/p/", size)
				d := consumer.fetch(producer, name, size, upCost)
				consumer.hit(name, d)
				old.hit(name, d)
				consumer.hit(name+"/old", old.fetch(producer, name+"/old", size, upCost))
			}
		})
	}
}

// withOptions puts IPv4 options into a frame that has none.
func withOptions(frame []byte, words int) []byte {
	const noOperation = 1
	ip := slices.Concat(frame[atIP:atUDP], slices.Repeat([]byte{noOperation}, 4*words))
	ip[0] += byte(words)
	copy(ip[2:], u16(len(frame)-atIP+4*words))
	clear(ip[10:12])
	copy(ip[10:], u16(checksum(ip)))
	return slices.Concat(frame[:atIP], ip, frame[atUDP:])
}

func TestOptionsAndPaddingAreNoPartOfThePacket(t *testing.T) {
	t.Parallel()
	eachTransport(t, func(t *testing.T, over transport) {
		_, consumer, producer := router(t, over)
		down, up := tap(t, consumer.link.far, consumer.etherType), tap(t, producer.link.far, producer.etherType)
		// Padding need not be zeros.
		padded := func(frame []byte) []byte { return append(frame, slices.Repeat([]byte{0xa5}, 19)...) }
		changes := []func([]byte) []byte{padded}
		if consumer.etherType == etherTypeIPv4 {
			changes = append(changes,
				func(frame []byte) []byte { return withOptions(frame, 1) },
				func(frame []byte) []byte { return padded(withOptions(frame, 10)) })
		}
		for i, change := range changes {
			name := fmt.Sprint("/p/", i)
			request, d := interest(name), data(name, 301)
			down.send(change(consumer.frame(request)))
			producer.expect(request)
			up.send(change(producer.frame(d)))
			consumer.expect(lp(d, ulc(upCost)))
			down.send(change(consumer.frame(interest(name))))
			consumer.expect(lp(d, ulc(0)))
		}
	})
}

// taggedSocket reads frames as they were on the wire. The kernel takes a VLAN
// tag off, and reports it only beside the frame.
type taggedSocket struct{ *os.File }

func (s taggedSocket) Read(buf []byte) (n int, err error) {
	raw, err := s.SyscallConn()
	if err != nil {
		return 0, err
	}
	var aux unix.TpacketAuxdata
	control := make([]byte, unix.CmsgSpace(bin.Size(aux)))
	if closed := raw.Read(func(fd uintptr) bool {
		n, _, _, _, err = unix.Recvmsg(int(fd), buf, control, 0)
		return err != unix.EAGAIN //nolint:errorlint // a bare errno
	}); closed != nil {
		return 0, closed
	}
	if err == nil {
		_, err = bin.Decode(control[unix.CmsgLen(0):], bin.NativeEndian, &aux)
	}
	if err == nil && aux.Status&unix.TP_STATUS_VLAN_VALID != 0 {
		n = copy(buf, withTag(buf[:n], int(aux.Vlan_tci)))
	}
	return n, err
}

func withTag(frame []byte, tag int) []byte {
	return slices.Concat(frame[:12], u16(0x8100), u16(tag), frame[12:])
}

func trunkTap(t *testing.T, iface *netlab.Interface) *peer {
	t.Helper()
	conn := packetSocket(t, iface, unix.ETH_P_ALL)
	raw, err := conn.SyscallConn()
	must(t, err)
	must(t, raw.Control(func(fd uintptr) { must(t, unix.SetsockoptInt(int(fd), unix.SOL_PACKET, unix.PACKET_AUXDATA, 1)) }))
	p := &peer{t: t, uri: "the trunk on " + iface.Name, write: conn.Write}
	p.listen(taggedSocket{conn}, func(frame []byte) []byte { return frame })
	return p
}

// faceOption adds a key to the face that was added last.
func (n *node) faceOption(option string) {
	last := &n.faces[len(n.faces)-1]
	*last = strings.TrimSuffix(*last, "}") + ", " + option + "}"
}

func TestVLANTags(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"native", "generic"} {
		t.Run(mode, func(t *testing.T) {
			n := newNode(t, "datapath.xdp: "+mode)
			l := n.link()
			must(t, l.far.SetGRO(true))
			tagged, plain := net.HardwareAddr{2, 0, 0, 0, 0, 1}, net.HardwareAddr{2, 0, 0, 0, 0, 2}
			n.face("plain", l, fmt.Sprintf("ether://[%s]", plain), 1)
			for _, tag := range []int{7, 4094} {
				n.face(fmt.Sprint("vlan", tag), l, fmt.Sprintf("ether://[%s]", tagged), upCost)
				n.faceOption(fmt.Sprint("vlan: ", tag))
			}
			n.route("/p", "vlan4094")
			n.run()
			trunk := trunkTap(t, l.far)
			from := func(mac net.HardwareAddr, packet []byte) []byte {
				return etherFrame(mac, l.near.MAC, etherTypeNDN, packet)
			}
			to := func(mac net.HardwareAddr, packet []byte) []byte {
				return etherFrame(l.near.MAC, mac, etherTypeNDN, packet)
			}

			name := "/p/long-enough-to-need-no-padding-in-a-frame"
			request, d := interest(name), data(name, 1000)
			trunk.send(withTag(from(tagged, request), 7))
			trunk.expect(withTag(to(tagged, request), 4094))
			trunk.send(withTag(from(tagged, d), 4094))
			trunk.expect(withTag(to(tagged, lp(d, ulc(upCost))), 7))
			for _, spare := range [][]byte{nil, room(len(d))} {
				trunk.send(withTag(from(tagged, lp(interest(name), spare)), 7))
				trunk.expect(withTag(to(tagged, lp(d, ulc(0))), 7))
				trunk.send(from(plain, lp(interest(name), spare)))
				trunk.expect(to(plain, lp(d, ulc(0))))
			}

			trunk.send(withTag(from(plain, lp(interest(name), room(len(d)))), 7))
			trunk.send(withTag(from(tagged, interest(name)), 8))
			trunk.send(from(tagged, interest(name)))
			n.expectCount(noFace, "no_face", 3)
			expectNothing(trunk)
		})
	}
}

func TestLongestNames(t *testing.T) {
	t.Parallel()
	eachTransport(t, func(t *testing.T, over transport) {
		n, consumer, producer := router(t, over)
		// Components take two bytes besides their text.
		for _, stem := range []string{
			"/p" + strings.Repeat("/fourteen-bytes", 30) + "/" + strings.Repeat("x", 26),
			"/p" + strings.Repeat("/x", 168) + "/xx",
		} {
			if value, _ := cutTLV(nameTLV(stem + "a")); len(value) != 512 {
				t.Fatalf("the name has %d bytes", len(value))
			}
			a, b := consumer.fetch(producer, stem+"a", 500, upCost), consumer.fetch(producer, stem+"b", 500, upCost)
			consumer.hit(stem+"a", a)
			consumer.hit(stem+"b", b)
		}
		// A longer one is routed each time, or left to a forwarder on the host.
		longer := "/p" + strings.Repeat("/x", 170)
		consumer.fetch(producer, longer, 500, upCost)
		consumer.fetch(producer, longer, 500, upCost)
		if consumer.etherType == etherTypeIPv4 {
			consumer.absorbAtHost()
			n.expectAtHost(consumer, consumer.frame(interest(longer)), "down", "unsupported")
		}
	})
}
