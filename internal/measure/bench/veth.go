package bench

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/cilium/ebpf"
	bpflink "github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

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
func (r *run) compare(config pktgen.ConsumerConfig, value, baseline subject, add func(value, baseline pktgen.ConsumerStats)) error {
	return r.repeat(func() error {
		b, errBaseline := baseline.run(r.ctx, config)
		v, err := value.run(r.ctx, config)
		if err = errors.Join(errBaseline, err); err == nil {
			add(v, b)
		}
		return err
	})
}

func dataRate(s pktgen.ConsumerStats) float64 { return float64(s.Data) / s.Elapsed.Seconds() }

func (s *series) addRates(value, baseline pktgen.ConsumerStats) {
	s.add(dataRate(value), dataRate(baseline))
}

// router starts a node between a consumer and a producer.
func (v variant) router(s *site, udp bool) (transit, error) {
	t, err := s.transit(v, udp)
	if err != nil {
		return t, err
	}
	config := t.routing(v.policy, udp)
	config.Cache.Capacity, config.Datapath.XDP = new(room*v.names), v.xdp
	for id := 0; id < v.names && v.policy == "static"; id++ {
		config.Cache.Contents = append(config.Cache.Contents, pktgen.AppendID(v.prefix(), uint64(id)).String())
	}
	_, err = s.start(config)
	return t, err
}

// hitting returns a subject whose every request is a hit.
func (t transit) hitting(ctx context.Context, v variant) (subject, error) {
	held, err := traffic.Warm(v.prefix(), v.names, func(names []ndn.Name) (hits bool, err error) {
		served := t.producer.Stats().Served
		_, err = pktgen.Consume(ctx, t.consumer, pktgen.ConsumerConfig{Workload: traffic.Cycle(names), Count: uint64(len(names)), Window: 8})
		return t.producer.Stats().Served == served, err
	})
	if err == nil && len(held) < v.names*9/10 {
		err = fmt.Errorf("the cache kept only %d of %d names", len(held), v.names)
	}
	return subject{t.consumer, traffic.Cycle(held), t.producer}, err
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
	data := v.generated()
	v.names = 1
	h, err := s.replyFromTC(v, l, func(uint32) packet {
		return packet{arriving(loader.Face{LocalMAC: l.far.MAC, RemoteMAC: nodeMAC}, costed.Append(nil, data.Append(nil)))}
	})
	if err == nil && withXDP {
		err = s.inside.Do(func() error {
			attached, err := bpflink.AttachXDP(bpflink.XDPOptions{Program: h.BarePass, Interface: l.near.Index})
			if err == nil {
				s.onClose(attached.Close)
			}
			return err
		})
	}
	return subject{port: port, workload: traffic.Cycle([]ndn.Name{data.Name})}, err
}

// replyFromTC answers whatever comes by a link with the replies of the variant's names, in turn.
func (s *site) replyFromTC(v variant, l link, reply func(id uint32) packet) (*harness, error) {
	h, err := s.newHarness(v, reply(0))
	if err != nil {
		return nil, err
	}
	return h, errors.Join(h.putReplies(reply), attachTC(l.near, netlink.HANDLE_MIN_INGRESS, h.BareReply))
}

func attachTC(iface *netlab.Interface, hook uint32, program *ebpf.Program) error {
	nl := iface.Namespace.Netlink()
	err := nl.QdiscAdd(&netlink.Clsact{QdiscAttrs: netlink.QdiscAttrs{
		LinkIndex: iface.Index, Handle: netlink.MakeHandle(0xffff, 0), Parent: netlink.HANDLE_CLSACT,
	}})
	return errors.Join(err, nl.FilterAdd(&netlink.BpfFilter{
		FilterAttrs: netlink.FilterAttrs{LinkIndex: iface.Index, Parent: hook, Protocol: unix.ETH_P_ALL},
		Fd:          program.FD(), DirectAction: true,
	}))
}

// vethHit compares a router's rate of hits with the reflector's. Native XDP on a veth first copies each
// frame to a page; withXDP makes the reflector pay for that too.
func (v variant) vethHit(label string, withXDP bool) measurement {
	return measurement{cases(unitRate, "veth-hit"+label), func(r *run) error {
		t, err := v.router(&r.site, false)
		if err != nil {
			return err
		}
		node, errNode := t.hitting(r.ctx, v)
		bare, err := v.reflector(&r.site, withXDP)
		if err := errors.Join(errNode, err); err != nil {
			return err
		}
		return r.compare(pktgen.ConsumerConfig{Rate: math.Inf(1)}, node, bare, r.cases[0].addRates)
	}}
}

// generator compares pktgen's Zipf Interests with one fixed frame from the same socket. Nothing answers.
func generator() measurement {
	const burst = 1 << 17
	return measurement{cases(unitRate, "pktgen"), func(r *run) error {
		_, port, errPort := r.port(1500, false)
		zipf, err := pktgen.NewZipf(100_000, 0.8)
		if err := errors.Join(errPort, err); err != nil {
			return err
		}
		prefix := variant{nameLen: 40}.prefix()
		config := pktgen.ConsumerConfig{Workload: zipf.Workload(prefix, 1), Count: burst, Rate: math.Inf(1), Timeout: 20 * time.Millisecond}
		interest := ndn.Interest{Name: pktgen.AppendID(prefix, 1000), Nonce: ndn.Some(uint32(1)), Lifetime: ndn.Some(config.Timeout)}
		fixed := slices.Repeat([]pktgen.Message{{Packet: interest.Append(nil)}}, pktgen.BatchSize)
		return r.repeat(func() error {
			stats, err := pktgen.Consume(r.ctx, port, config)
			start := time.Now()
			for sent := 0; sent < burst && err == nil; sent += len(fixed) {
				err = port.Send(fixed)
			}
			r.cases[0].add(float64(stats.Sent)/stats.Elapsed.Seconds(), burst/time.Since(start).Seconds())
			return err
		})
	}}
}
