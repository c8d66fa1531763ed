package loader

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/cilium/ebpf"

	"github.com/utilcache/utilcache/internal/node/datapath"
)

const xdpPass = 2

// Outcome is what became of an injected frame.
type Outcome struct {
	Hook   string // xdp or tc
	Reason Reason
	Face   int    // that it came by, or -1
	Frame  []byte // that the node sent in its place, if any
	Pricing
}

// Inject runs a frame through XDP and then, if XDP passes it, through TC, as
// if it had arrived on loopback, whose index the faces must have. Outcome.Frame
// is not sent, but copies for further faces do leave by the caller's loopback.
// The node must see no other packet meanwhile.
func (n *Node) Inject(frame []byte) (Outcome, error) {
	if len(frame) < ethHeader {
		return Outcome{}, fmt.Errorf("a frame of %d bytes has no Ethernet header", len(frame))
	}
	if err := n.openEvents(); err != nil {
		return Outcome{}, err
	}
	if err := n.maps.Set(datapath.SETTING_TRACE, traceAll); err != nil {
		return Outcome{}, err
	}
	outcome, err := n.inject(frame)
	return outcome, errors.Join(err, n.maps.Set(datapath.SETTING_TRACE, 0))
}

func (n *Node) inject(frame []byte) (Outcome, error) {
	outcome := Outcome{Hook: datapath.HookNames[datapath.HOOK_XDP], Reason: ReasonNotNDN, Face: -1}
	run := ebpf.RunOptions{Data: frame, DataOut: make([]byte, len(frame)+maxFrame)}
	verdict, err := n.progs[datapath.ProgXdpIngress].Run(&run)
	if err == nil && verdict == xdpPass {
		run.Data, run.DataOut = run.DataOut, make([]byte, len(frame)+maxFrame)
		_, err = n.progs[datapath.ProgTcIngress].Run(&run)
	}
	if err != nil {
		return outcome, fmt.Errorf("run a frame of %d bytes: %w", len(frame), err)
	}
	var event datapath.Event
	drainErr := n.events.read(func(record []byte) bool {
		_, err = binary.Decode(record, binary.NativeEndian, &event)
		outcome = Outcome{Hook: datapath.HookNames[event.Hook], Reason: Reason(event.Reason), Face: n.faceIndex(inFace(event)), Pricing: pricingOf(event)}
		if outFace(event) != 0 {
			outcome.Frame = run.DataOut
		}
		return err == nil
	})
	return outcome, errors.Join(err, drainErr)
}
