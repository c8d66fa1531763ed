package tests

import (
	"fmt"
	"testing"
	"time"
)

// stayBelowPace pauses for as long as 16 frames take at pacing's least rate, so that no Interest waits.
func stayBelowPace() { time.Sleep(2 * time.Millisecond) }

// fetchByIP has the forwarder send Data as one datagram that IP fragments, as NFD does.
func (c neighbour) fetchByIP(name string, size int) []byte {
	c.t.Helper()
	d := dataOfSize(name, size)
	c.passUp(interest(name))
	c.forwarder.forward(c.peer, d)
	return d
}

// fetchByNDNLP has the forwarder send Data in fragments that fill the link, as ndnd does.
func (c neighbour) fetchByNDNLP(name string, size int) []byte {
	c.t.Helper()
	const overhead = 24
	d := dataOfSize(name, size)
	c.passUp(interest(name))
	for _, fragment := range inFragments(d, c.mtu()-overhead, uint64(lastNonce.Add(1))<<8) {
		c.forwarder.forward(c.peer, fragment)
	}
	return d
}

// neighbourOverIP knows what its link takes.
func (l *link) neighbourOverIP() neighbour {
	l.t.Helper()
	c := l.neighbour()
	if c.etherType = etherTypeIPv4; l.farIP.Is6() {
		c.etherType = etherTypeIPv6
	}
	return c
}

func TestFrontHitsTakeTheForwardersFragmentationMode(t *testing.T) {
	t.Parallel()
	eachIPVersion(t, func(t *testing.T, version int) {
		n, l, _ := frontCache(t, version)
		byIP, byNDNLP, afterIP, afterNDNLP := l.neighbourOverIP(), l.neighbourOverIP(), l.neighbourOverIP(), l.neighbourOverIP()
		expectNDNLP := func(c neighbour, name string, d []byte) {
			t.Helper()
			c.send(lp(interest(name), pitToken(6)))
			c.expectFragments(d, pitToken(6), 0)
		}

		// A peer that has had only small Data gets the mode that was last seen.
		a := byIP.fetchByIP("/p/a", 8000)
		afterIP.fetchFromHost("/p/small/1", 10)
		afterIP.hit("/p/a", a)
		b := byNDNLP.fetchByNDNLP("/p/b", 8000)
		afterNDNLP.fetchFromHost("/p/small/2", 10)
		expectNDNLP(afterNDNLP, "/p/a", a)

		// The others keep their own, whichever mode the Data was stored from.
		byIP.fetchFromHost("/p/small/3", 10)
		byIP.hit("/p/b", b)
		byIP.fetchByIP("/p/c", 8000)
		byNDNLP.fetchFromHost("/p/small/4", 10)
		expectNDNLP(byNDNLP, "/p/a", a)
		n.expectCount(anyFace, "hit", 4)
		expectNothing(byIP.peer, byNDNLP.peer, afterIP.peer, afterNDNLP.peer)
	})
}

// The socket reassembles each hit, and checks its checksum.
func TestFrontFragmentsByIPAtEveryLength(t *testing.T) {
	t.Parallel()
	eachIPVersion(t, func(t *testing.T, version int) {
		_, l, _ := frontCache(t, version)
		c := l.neighbourOverIP()
		hit := func(size int) {
			t.Helper()
			name := fmt.Sprint("/p/", size)
			d := c.fetchByIP(name, size)
			stayBelowPace()
			c.hit(name, d)
			c.send(lp(interest(name), pitToken(32)))
			c.expect(lp(d, pitToken(32), ulc(0)))
		}
		hit(c.mtu() + 1)
		hit(8700)
		// From a last fragment that is full to one of a single byte, and beyond.
		for size := 2*c.mtu() - 56; size < 2*c.mtu(); size++ {
			hit(size)
		}
	})
}
