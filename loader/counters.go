package loader

import (
	"fmt"
	"slices"

	"github.com/cilium/ebpf"

	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/internal/node/pin"
)

// Counters are a node's totals, over all CPUs.
type Counters struct {
	NoFace FaceCounters // packets that came by no face
	Faces  []FaceCounters
	// Removed are the faces that have gone while the node followed a forwarder, whose next hops go by themselves.
	Removed FaceCounters
	// Overflows is, by table, how often it turned away or forgot something that still mattered.
	Overflows map[string]uint64
}

// FaceCounters are one face's totals; see struct counters in bpf/core/types.h. Here DataSent includes hits.
type FaceCounters struct {
	datapath.Counters
	Packets []Count // that arrived; only counts above zero
}

// Count is how many packets one hook finished with for one reason.
type Count struct {
	Hook    string // xdp or tc
	Reason  Reason
	Packets uint64
}

// Total returns the packets with a reason, at any hook.
func (c FaceCounters) Total(reason Reason) (packets uint64) {
	for _, count := range c.Packets {
		if count.Reason == reason {
			packets += count.Packets
		}
	}
	return packets
}

// Counters reads the totals of the first so many faces.
func (n *Node) Counters(faces int) (Counters, error) {
	if err := n.canRead(datapath.MapCounters); err != nil {
		return Counters{}, err
	}
	n.facesMu.Lock()
	defer n.facesMu.Unlock()
	all, overflows := make([]FaceCounters, 1+faces), map[string]uint64{}
	for i := range all {
		var id uint32
		if i > len(n.handover.Faces) {
			break
		} else if i > 0 {
			id = n.faceID(i - 1)
		}
		cpus, err := datapath.ReadCounters(n.maps[datapath.MapCounters], n.handover.Layout.Counters, n.handover.FaceRows, id)
		if err != nil {
			return Counters{}, fmt.Errorf("read counters: %w", err)
		}
		all[i] = sumCounters(cpus)
	}
	for table, name := range datapath.TableNames {
		overflows[name] = all[0].Overflows[table]
	}
	removed := sumCounters([]datapath.Counters{datapath.CountersOf(n.handover.Removed)})
	return Counters{NoFace: all[0], Faces: all[1:], Removed: removed, Overflows: overflows}, nil
}

// countRemoved returns was.Removed, with the counts added of those among its faces that n does not have.
func (n *Node) countRemoved(counters *ebpf.Map, was pin.Handover) (map[string]uint64, error) {
	sum := datapath.CountersOf(was.Removed)
	for _, f := range was.Faces {
		if i := n.faceIndex(f.ID); i >= 0 && !slices.Contains(n.added, i) {
			continue
		}
		cpus, err := datapath.ReadCounters(counters, was.Layout.Counters, was.FaceRows, f.ID)
		if err != nil {
			return nil, fmt.Errorf("read counters: %w", err)
		}
		for i := range cpus {
			sum.Add(&cpus[i])
		}
	}
	return sum.Named(), nil
}

func sumCounters(cpus []datapath.Counters) (sum FaceCounters) {
	for i := range cpus {
		sum.Add(&cpus[i])
	}
	for hook, name := range datapath.HookNames {
		for reason := range datapath.ReasonNames {
			if packets := sum.Counters.Packets[hook][reason]; packets > 0 {
				sum.Packets = append(sum.Packets, Count{name, Reason(reason), packets})
			}
		}
	}
	sum.DataSent += sum.Total(ReasonHit)
	return sum
}
