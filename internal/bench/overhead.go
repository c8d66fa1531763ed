package bench

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net"

	"github.com/cilium/ebpf"

	"github.com/utilcache/utilcache/loader"
)

const (
	passRepeats = 4 << 20
	hitBatches  = 128
	missBatches = 32 // their samples must fit the ring
	down, up    = 0, 1
)

var (
	nodeMAC  = net.HardwareAddr{2, 0, 0, 0, 0, 1}
	peerMACs = []net.HardwareAddr{down: {2, 0, 0, 0, 0, 2}, up: {2, 0, 0, 0, 0, 3}}
)

// overhead times a node's XDP program in test runs, with no driver around it.
type overhead struct {
	bare           *bareObjects
	node           *loader.Node
	xdp            *ebpf.Program
	interest, data []byte
	fresh          uint32  // the first name not used yet
	empty          float64 // ns a run of the empty program

	pass, hit, miss, delivery series
}

func measureOverhead(ctx context.Context, bare *bareObjects, opts Options) ([]*series, error) {
	o := &overhead{
		bare:     bare,
		interest: ethernet(peerMACs[down], nodeMAC, interestPacket()),
		data:     ethernet(peerMACs[up], nodeMAC, dataPacket()),
		pass:     series{name: "pass", unit: unitTime},
		hit:      series{name: "hit", unit: unitTime},
		miss:     series{name: "miss", unit: unitTime},
		delivery: series{name: "data", unit: unitTime},
	}
	err := o.onNewNode(ctx, opts, 4*names, o.timePass, o.timeHit)
	if err == nil {
		err = o.onNewNode(ctx, opts, names, o.timeMissAndData)
	}
	return []*series{&o.pass, &o.hit, &o.miss, &o.delivery}, err
}

// onNewNode runs the rounds of some cases. Hits and misses each get a node,
// since the names that hits make popular would keep newcomers out.
func (o *overhead) onNewNode(ctx context.Context, opts Options, capacity int, cases ...func() error) (err error) {
	config := loader.Config{Policy: opts.Policy, Capacity: capacity, Routes: []loader.Route{{Prefix: prefix, Face: up}}}
	for _, mac := range peerMACs {
		config.Faces = append(config.Faces, loader.Face{
			Ifindex: 1, MTU: 1500, LocalMAC: nodeMAC, RemoteMAC: mac, Cost: 1, MaxULC: math.MaxUint32, XDP: loader.ReachRedirect,
		})
	}
	if o.node, err = loader.Load(config); err != nil {
		return err
	}
	defer o.node.Close()
	o.xdp, _ = o.node.Ingress()
	o.fresh = 0
	for range opts.Rounds {
		for _, round := range cases {
			if err := errors.Join(ctx.Err(), undisturbed(round)); err != nil {
				return err
			}
		}
	}
	return nil
}

// tally is what the timed cases are checked by.
type tally struct{ other, hits, forwarded, delivered, admitted, samplesLost uint64 }

func (o *overhead) tally() (tally, error) {
	c, err := o.node.Counters(len(peerMACs))
	if err != nil {
		return tally{}, err
	}
	return tally{
		c.NoFace.Total(loader.ReasonNotNDN),
		c.Faces[down].Total(loader.ReasonHit), c.Faces[down].Total(loader.ReasonForwarded),
		c.Faces[up].Total(loader.ReasonDelivered), c.Faces[up].Admitted, c.Faces[up].SamplesLost,
	}, nil
}

// checked runs f, and fails unless every packet took the path that it was meant to.
func (o *overhead) checked(want tally, f func() error) error {
	a, errBefore := o.tally()
	errRun := f()
	b, errAfter := o.tally()
	if err := errors.Join(errBefore, errRun, errAfter); err != nil {
		return err
	}
	got := tally{
		b.other - a.other, b.hits - a.hits, b.forwarded - a.forwarded,
		b.delivered - a.delivered, b.admitted - a.admitted, b.samplesLost - a.samplesLost,
	}
	if got != want {
		return fmt.Errorf("packets left the path being timed: counted %+v, not %+v", got, want)
	}
	for samples := make([]loader.Sample, 4096); ; {
		if n, err := o.node.ReadSamples(samples); n == 0 || err != nil {
			return err
		}
	}
}

func (o *overhead) timePass() (err error) {
	if o.empty, err = timeUnchanged(o.bare.BarePass, otherFrame(), passRepeats); err != nil {
		return err
	}
	return o.checked(tally{other: passRepeats}, func() error {
		ns, err := timeUnchanged(o.xdp, otherFrame(), passRepeats)
		o.pass.add(ns, o.empty)
		return err
	})
}

// net times programs under the harness, less what the harness adds to a test run.
func (o *overhead) net(p play, programs ...*ebpf.Program) ([]float64, error) {
	idle, err := p.time(o.bare, o.bare.BarePass, o.bare.BarePass)
	if err != nil {
		return nil, err
	}
	times, err := p.time(o.bare, programs...)
	for i := range times {
		times[i] += o.empty - idle[i]
	}
	return times, err
}

// fetches plays Interests and then their Data, for names never seen before.
func (o *overhead) fetches(batches int) (play, tally) {
	p := play{frames: [][]byte{o.interest, o.data}, first: o.fresh, batches: batches}
	o.fresh += uint32(batches+1) * names
	n := uint64(batches * names)
	return p, tally{forwarded: n + 1, delivered: n, admitted: n}
}

func (o *overhead) timeHit() error {
	if o.fresh == 0 {
		fill, _ := o.fetches(1)
		if _, err := fill.time(o.bare, o.xdp, o.xdp); err != nil {
			return err
		}
	}
	p := play{frames: [][]byte{o.interest}, cycle: true, batches: hitBatches}
	baseline, err := o.net(p, o.bare.BareHit)
	if err != nil {
		return err
	}
	return o.checked(tally{hits: hitBatches*names + 1}, func() error {
		ns, err := o.net(p, o.xdp)
		if err == nil {
			o.hit.add(ns[0], baseline[0])
		}
		return err
	})
}

func (o *overhead) timeMissAndData() error {
	p, want := o.fetches(missBatches)
	bareMiss, err := o.net(play{frames: p.frames[:1], first: p.first, batches: p.batches}, o.bare.BareMiss)
	if err != nil {
		return err
	}
	bareData, err := o.net(p, o.bare.BareAwait, o.bare.BareData)
	if err != nil {
		return err
	}
	return o.checked(want, func() error {
		ns, err := o.net(p, o.xdp, o.xdp)
		if err == nil {
			o.miss.add(ns[0], bareMiss[0])
			o.delivery.add(ns[1], bareData[1])
		}
		return err
	})
}
