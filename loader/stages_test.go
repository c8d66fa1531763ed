package loader

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"

	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/internal/node/ewma"
)

func TestXDPStopsAfterEachStage(t *testing.T) {
	t.Parallel()
	const xdpDrop = 1
	type effects struct{ dropped, hit, delivered, stamped, sampled, admitted, stored bool }
	r := newTestNode(t, func(c *Config) { c.Policy = "u-lrumap" })
	r.fetch("/stored", data("/stored", 100))
	sampled := func() bool {
		n, err := r.ReadSamples(make([]ewma.Sample, 8))
		if err != nil {
			t.Fatal(err)
		}
		return n > 0
	}
	for last, want := range []effects{
		datapath.STAGE_PARSE:  {dropped: true},
		datapath.STAGE_LOOKUP: {dropped: true, hit: true},
		datapath.STAGE_PIT:    {hit: true, delivered: true},
		datapath.STAGE_ULC:    {hit: true, delivered: true, stamped: true, sampled: true},
		datapath.STAGE_ADMIT:  {hit: true, delivered: true, stamped: true, sampled: true, admitted: true},
		datapath.STAGE_STORE:  {hit: true, delivered: true, stamped: true, sampled: true, admitted: true, stored: true},
	} {
		program, err := r.XDPUpTo(datapath.Stage(last))
		if err != nil {
			t.Fatal(err)
		}
		defer program.Close()
		run := func(face int, packet []byte) (dropped bool, left []byte) {
			options := ebpf.RunOptions{Data: r.from(face, packet), DataOut: make([]byte, maxFrame)}
			verdict, err := program.Run(&options)
			if err != nil {
				t.Fatal(err)
			}
			return verdict == xdpDrop, options.DataOut
		}
		sampled()
		name, ulc, before := fmt.Sprint("/", last), uint32(last), r.counters().Faces
		run(lan, interest("/stored"))
		interestDropped, _ := run(lan, interest(name))
		dataDropped, left := run(wan, stamped("", ulc, data(name, 100)))
		after := r.counters().Faces
		got := effects{
			dropped:   interestDropped && dataDropped,
			hit:       after[lan].Total(ReasonHit) > before[lan].Total(ReasonHit),
			delivered: after[wan].Total(ReasonDelivered) > before[wan].Total(ReasonDelivered),
			stamped:   bytes.Equal(left, r.to(lan, stamped("", ulc+r.faces[wan].Cost, data(name, 100)))),
			sampled:   sampled(),
			admitted:  after[wan].Admitted > before[wan].Admitted,
			stored:    r.inject(r.from(lan, interest(name))).Reason == ReasonHit,
		}
		if got != want {
			t.Errorf("up to stage %d: got %+v, want %+v", last, got, want)
		}
	}
}

// The verifier removes no-ops, so a node's programs are as long as they would be without the stops.
func TestANodeKeepsNoStop(t *testing.T) {
	t.Parallel()
	for name, program := range newTestNode(t).progs {
		info, err := program.Info()
		if err != nil {
			t.Fatal(err)
		}
		code, err := info.Instructions()
		if err != nil {
			t.Fatal(err)
		}
		for _, ins := range code {
			if ins.OpCode.Class().IsJump() && ins.Dst == asm.R10 || ins.OpCode == asm.Ja.Op(asm.ImmSource) && ins.Offset == 0 {
				t.Errorf("%s has %v", name, ins)
			}
		}
	}
}
