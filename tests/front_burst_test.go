package tests

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"golang.org/x/sys/unix"
)

const tCongestionMark = 832

// countingSocket is on the NDN port at the near end of l. It stands for no real peer: it
// holds a whole burst, so that whatever is missing was lost by the node.
func countingSocket(l *link) *peer {
	l.t.Helper()
	p, conn := forwarderSocket(l)
	raw, err := conn.SyscallConn()
	must(l.t, err)
	must(l.t, raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 1<<24) }))
	must(l.t, err)
	p.link, p.uri = l.reversed(), "udp4://"+netip.AddrPortFrom(l.nearIP, ndnPort).String()
	p.listen(conn, asItIs)
	return p
}

// burster sends a front cache bursts of Interests, and accounts for each one.
type burster struct {
	neighbour
	n       *node
	stored  map[string][]byte
	asked   []string // by the number in the PitToken
	passed  map[int]bool
	settled int
}

// newBurster's front cache has no config, unless there are settings: then the consumer is a face.
func newBurster(t *testing.T, settings ...string) *burster {
	t.Helper()
	n := newNode(t, append(settings, fmt.Sprint("front.local_cost: ", localCost))...)
	l := n.link()
	b := &burster{neighbour: neighbour{countingSocket(l.reversed()), countingSocket(l)}, n: n, stored: map[string][]byte{}, passed: map[int]bool{}}
	if len(settings) == 0 {
		n.runFront([]*link{l}, "--local-cost", fmt.Sprint(localCost))
	} else {
		n.peer("down", b.peer, 1)
		n.run()
	}
	return b
}

// storeSmall returns, so many times, the name of a Data that fits a frame.
func (b *burster) storeSmall(count, size int) []string {
	b.t.Helper()
	name := fmt.Sprint("/p/", len(b.stored))
	b.stored[name] = b.fetchFromHost(name, size)
	return slices.Repeat([]string{name}, count)
}

// storeLarge returns the names of so many Data of 8,000 bytes.
func (b *burster) storeLarge(count int) (names []string) {
	b.t.Helper()
	for range count {
		name := fmt.Sprint("/p/", len(b.stored))
		b.stored[name], names = b.fetchByIP(name, 8000), append(names, name)
	}
	return names
}

func numberToken(number int) []byte { return tlv(tPitToken, u64(number)) }

// ask returns, once the node has dealt with them all, how many Interests reached the forwarder.
func (b *burster) ask(names []string) (passed int) {
	b.t.Helper()
	first, last := len(b.asked), interest("/end")
	var burst [][]byte
	for i, name := range names {
		burst = append(burst, lp(interest(name), numberToken(first+i)))
	}
	b.asked = append(b.asked, names...)
	b.sendAll(append(burst, last))
	for got := b.forwarder.receive(); !bytes.Equal(got, last); got = b.forwarder.receive() {
		i := slices.IndexFunc(burst, func(sent []byte) bool { return bytes.Equal(sent, got) })
		if i < 0 || b.passed[first+i] {
			b.t.Fatalf("the forwarder got %x, which was not sent, or not twice", got)
		}
		b.passed[first+i] = true
		passed++
	}
	return passed
}

// settle requires one hit for each Interest that did not reach the forwarder, and no
// other. It returns whether each hit had a congestion mark.
func (b *burster) settle() (marked []bool) {
	b.t.Helper()
	last := interest("/end")
	b.forwarder.send(last)
	for ; b.settled < len(b.asked); b.settled++ {
		if b.passed[b.settled] {
			continue
		}
		got, d, token := b.receive(), b.stored[b.asked[b.settled]], numberToken(b.settled)
		withMark := bytes.Equal(got, lp(d, token, tlv(tCongestionMark, []byte{1}), ulc(0)))
		if !withMark && !bytes.Equal(got, lp(d, token, ulc(0))) {
			b.t.Fatalf("Interest %d of %d was neither answered nor passed up; next came %.40x", b.settled, len(b.asked), got)
		}
		marked = append(marked, withMark)
	}
	b.expect(last)
	return marked
}

func (b *burster) expectMarked(marked []bool) {
	b.t.Helper()
	want := len(slices.DeleteFunc(slices.Clone(marked), func(m bool) bool { return !m }))
	got := decode[struct {
		Total struct {
			Marked int `json:"marked"`
		} `json:"total"`
	}](b.t, b.n.ask("status", "--json")).Total.Marked
	if got != want {
		b.t.Errorf("status counts %d marks, and %d arrived", got, want)
	}
}
