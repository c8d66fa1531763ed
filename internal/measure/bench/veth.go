package bench

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/cilium/ebpf"
	bpflink "github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/measure/traffic"
	"github.com/utilcache/utilcache/internal/netlab"
	"github.com/utilcache/utilcache/loader"
	"github.com/utilcache/utilcache/ndn"
	"github.com/utilcache/utilcache/pktgen"
)

const vethRound = 150 * time.Millisecond

// subject is something that answers a consumer.
type subject struct {
	port     pktgen.Port
	workload pktgen.Workload
	producer *pktgen.Producer // which must be spared every request, if set
}

// run drives a subject for one round. Every reply must be sound.
func (s subject) run(ctx context.Context, config pktgen.ConsumerConfig) (pktgen.ConsumerStats, error) {
	var served uint64
	if s.producer != nil {
		served = s.producer.Stats().Served
	}
	config.Workload, config.Duration, config.Timeout = s.workload, vethRound, vethRound
	stats, err := pktgen.Consume(ctx, s.port, config)
	switch {
	case err != nil:
	case stats.Corrupt > 0 || stats.Data == 0:
		err = fmt.Errorf("%d sound replies and %d corrupt", stats.Data, stats.Corrupt)
	case stats.Unexpected > 0: // late for an earlier round
		err = fmt.Errorf("%w: %d unexpected replies", errOffPath, stats.Unexpected)
	case s.producer != nil && s.producer.Stats().Served != served:
		err = fmt.Errorf("%w: some Interests were not hits", errOffPath)
	}
	return stats, err
}

// compare runs a baseline and a subject in turn, and hands over each round's pair.
func compare(ctx context.Context, rounds int, config pktgen.ConsumerConfig, value, baseline subject, add func(value, baseline pktgen.ConsumerStats)) error {
	return repeat(ctx, rounds, func() error {
		b, errBaseline := baseline.run(ctx, config)
		v, err := value.run(ctx, config)
		if err = errors.Join(errBaseline, err); err == nil {
			add(v, b)
		}
		return err
	})
}

func (s *series) addRates(value, baseline pktgen.ConsumerStats) {
	s.add(float64(value.Data)/value.Elapsed.Seconds(), float64(baseline.Data)/baseline.Elapsed.Seconds())
}

// router starts a node between a consumer and a producer.
func (v variant) router(s *site, udp bool) (transit, error) {
	t, err := s.transit(v, udp)
	if err != nil {
		return t, err
	}
	config := agent.Config{
		Cache:    agent.Cache{Policy: v.policy, Capacity: new(room * v.names)},
		Datapath: agent.Datapath{XDP: v.xdp},
		Faces:    []agent.Face{t.down.face(udp), t.up.face(udp)},
		Routes:   []agent.Route{{Prefix: "/", Face: t.up.near.Name}},
	}
	for id := 0; id < v.names && v.policy == "static"; id++ {
		config.Cache.Contents = append(config.Cache.Contents, pktgen.AppendID(v.prefix(), uint64(id)).String())
	}
	_, err = s.start(config)
	return t, err
}

// hitting returns a subject whose every request is a hit.
func (t transit) hitting(ctx context.Context, v variant) (subject, error) {
	workload, err := t.warm(ctx, v)
	return subject{t.consumer, workload, t.producer}, err
}

// missing returns one that asks for no name twice.
func (t transit) missing(_ context.Context, v variant) (subject, error) {
	return subject{port: t.consumer, workload: pktgen.Sequential(v.prefix(), 0)}, nil
}

// reflector answers every frame with one Data from TC, which is where a node
// must answer on a plain veth. It may have an empty XDP program before it.
func (v variant) reflector(s *site, withXDP bool) (subject, error) {
	l, port, err := s.port(v.mtu(), false)
	if err != nil {
		return subject{}, err
	}
	h, err := v.newHarness()
	if err != nil {
		return subject{}, err
	}
	s.onClose(h.Close)
	data := v.generated()
	packet := (&ndn.Link{ULC: ndn.Some(uint32(0))}).Append(nil, data.Append(nil))
	var script bareScript
	script.List[0].Len = uint32(copy(script.List[0].Frame[:], arriving(loader.Face{LocalMAC: l.far.MAC, RemoteMAC: nodeMAC}, packet)))
	err = errors.Join(h.Script.Set(&script), attachTC(l.near, h.BareReply))
	if err == nil && withXDP {
		err = s.node.Do(func() error {
			attached, err := bpflink.AttachXDP(bpflink.XDPOptions{Program: h.BarePass, Interface: l.near.Index})
			if err == nil {
				s.onClose(attached.Close)
			}
			return err
		})
	}
	return subject{port: port, workload: traffic.Cycle([]ndn.Name{data.Name})}, err
}

func attachTC(iface *netlab.Interface, program *ebpf.Program) error {
	nl := iface.Namespace.Netlink()
	err := nl.QdiscAdd(&netlink.Clsact{QdiscAttrs: netlink.QdiscAttrs{
		LinkIndex: iface.Index, Handle: netlink.MakeHandle(0xffff, 0), Parent: netlink.HANDLE_CLSACT,
	}})
	return errors.Join(err, nl.FilterAdd(&netlink.BpfFilter{
		FilterAttrs: netlink.FilterAttrs{LinkIndex: iface.Index, Parent: netlink.HANDLE_MIN_INGRESS, Protocol: unix.ETH_P_ALL},
		Fd:          program.FD(), DirectAction: true,
	}))
}

func (v variant) vethHit(label string, withXDP bool) measurement {
	return measurement{[]string{"veth-hit" + label}, func(ctx context.Context, rounds int) ([]*series, error) {
		hits := &series{unit: unitRate}
		return []*series{hits}, withSite(func(s *site) error {
			t, err := v.router(s, false)
			if err != nil {
				return err
			}
			node, errNode := t.hitting(ctx, v)
			bare, err := v.reflector(s, withXDP)
			if err := errors.Join(errNode, err); err != nil {
				return err
			}
			return compare(ctx, rounds, pktgen.ConsumerConfig{Rate: math.Inf(1)}, node, bare, hits.addRates)
		})
	}}
}

// generator compares pktgen's Zipf Interests with one fixed frame from the same socket. Nothing answers.
func generator() measurement {
	const burst = 1 << 17
	return measurement{[]string{"pktgen"}, func(ctx context.Context, rounds int) ([]*series, error) {
		rates := &series{unit: unitRate}
		return []*series{rates}, withSite(func(s *site) error {
			_, port, errPort := s.port(1500, false)
			zipf, err := pktgen.NewZipf(100_000, 0.8)
			if err := errors.Join(errPort, err); err != nil {
				return err
			}
			prefix := variant{nameLen: 40}.prefix()
			config := pktgen.ConsumerConfig{Workload: zipf.Workload(prefix, 1), Count: burst, Rate: math.Inf(1), Timeout: 20 * time.Millisecond}
			interest := ndn.Interest{Name: pktgen.AppendID(prefix, 1000), Nonce: ndn.Some(uint32(1)), Lifetime: ndn.Some(config.Timeout)}
			fixed := make([]pktgen.Message, pktgen.BatchSize)
			for i, packet := 0, interest.Append(nil); i < len(fixed); i++ {
				fixed[i].Packet = packet
			}
			return repeat(ctx, rounds, func() error {
				stats, err := pktgen.Consume(ctx, port, config)
				start := time.Now()
				for sent := 0; sent < burst && err == nil; sent += len(fixed) {
					err = port.Send(fixed)
				}
				rates.add(float64(stats.Sent)/stats.Elapsed.Seconds(), burst/time.Since(start).Seconds())
				return err
			})
		})
	}}
}
