package loader

import (
	"bytes"
	"net"
	"slices"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/node/datapath"
)

// watchedNode shows all that comes of a frame: what leaves, clones included, and what the host gets.
type watchedNode struct {
	*testNode
	clones, copies func() [][]byte
}

type effects struct{ out, host [][]byte }

func (r *testNode) watched() watchedNode {
	return watchedNode{r, r.tap(), r.tapOf(unix.PACKET_OTHERHOST)}
}

// arrive runs frames through the hooks in turn.
func (w watchedNode) arrive(frames ...[]byte) (e effects) {
	w.t.Helper()
	const xdpDrop, tcShot, tcRedirect = 1, 2, 7
	for _, frame := range frames {
		run := ebpf.RunOptions{Data: frame, DataOut: make([]byte, len(frame)+maxFrame)}
		var dropped, sent bool
		err := w.ns.Do(func() error {
			verdict, err := w.progs[datapath.ProgXdpIngress].Run(&run)
			dropped, sent = verdict == xdpDrop, verdict > xdpPass
			if err == nil && verdict == xdpPass {
				run.Data, run.DataOut = run.DataOut, make([]byte, len(frame)+maxFrame)
				verdict, err = w.progs[datapath.ProgTcIngress].Run(&run)
				dropped, sent = verdict == tcShot, verdict == tcRedirect
			}
			return err
		})
		if err != nil {
			w.t.Fatal(err)
		}
		e.out = append(e.out, w.clones()...)
		// Loopback also brings back the clones that left.
		e.host = append(e.host, slices.DeleteFunc(w.copies(), func(f []byte) bool { return !bytes.HasPrefix(f, w.faces[lan].LocalMAC) })...)
		if sent {
			e.out = append(e.out, run.DataOut)
		} else if !dropped {
			e.host = append(e.host, run.DataOut)
		}
	}
	return e
}

// yields checks all the effects of frames.
func (w watchedNode) yields(in [][]byte, want effects) {
	w.t.Helper()
	got := w.arrive(in...)
	if !w.sameFrames(got.out, want.out) {
		w.t.Errorf("sent\n%x\nwant\n%x", got.out, want.out)
	}
	if !w.sameFrames(got.host, want.host) {
		w.t.Errorf("the host got\n%x\nwant\n%x", got.host, want.host)
	}
}

// sameFrames compares frames in any order.
func (r *testNode) sameFrames(got, want [][]byte) bool {
	sorted := func(frames [][]byte) (s [][]byte) {
		for _, frame := range frames {
			s = append(s, r.undivided(frame))
		}
		slices.SortFunc(s, bytes.Compare)
		return s
	}
	return slices.EqualFunc(sorted(got), sorted(want), bytes.Equal)
}

func (r *testNode) allFrom(face int, payloads ...[]byte) (frames [][]byte) {
	for _, payload := range payloads {
		frames = append(frames, r.from(face, payload))
	}
	return frames
}

func (r *testNode) allTo(face int, payloads ...[]byte) (frames [][]byte) {
	for _, payload := range payloads {
		frames = append(frames, r.to(face, payload))
	}
	return frames
}

// payload is what follows the headers of a frame on a face.
func (r *testNode) payload(face int, frame []byte) []byte {
	return frame[min(len(frame), int(r.faces[face].address().HeaderLen)):]
}

func noForwarder(c *Config) { c.Forwarder = ForwarderAbsent }

// listen opens a socket on NDN's port, in the node's namespace.
func (r *testNode) listen() {
	r.t.Helper()
	err := r.ns.Do(func() error {
		socket, err := net.ListenPacket("udp", ":6363")
		if err == nil {
			r.t.Cleanup(func() { socket.Close() })
		}
		return err
	})
	if err != nil {
		r.t.Fatal(err)
	}
}
