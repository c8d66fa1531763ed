package loader

import (
	"fmt"

	"github.com/utilcache/utilcache/internal/node/datapath"
)

// Counters are a node's totals, over all CPUs.
type Counters struct {
	NoFace FaceCounters // packets that came by no face
	Faces  []FaceCounters
	// Overflows is, by table, how often it turned away or forgot something that still mattered.
	Overflows map[string]uint64
}

// FaceCounters are one face's totals.
type FaceCounters struct {
	Packets       []Count // that arrived; only counts above zero
	InterestsSent uint64
	DataSent      uint64
	NacksSent     uint64
	CostPaid      uint64 // the face's cost, for each Data that it brought
	CostSaved     uint64 // the stored Data's ULC, for each hit on this face
	CostProbed    uint64 // the ULC of the Data that came by it for probes
	Admitted      uint64 // Data from this face that was stored
	NotAdmitted   uint64
	SamplesLost   uint64 // to a full ring
	ULCOverLimit  uint64 // Data whose ULC was above the face's MaxULC
	Marked        uint64 // hits that were sent with a congestion mark

	// Interests that went on as misses though their Data is stored, because:
	BypassedPaced  uint64 // the sender had not had time to read its last hits
	BypassedQueue  uint64 // the interface's queue was full
	BypassedTapped uint64 // the forwarder had seen them already
	BypassedLease  uint64 // the forwarder had not lately sent Data to the face, or a lease was due
	BypassedProbe  uint64 // the forwarder was to show what their Data costs now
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
		for cpu := 0; id == 0 && cpu < len(cpus); cpu++ {
			for table, name := range datapath.TableNames {
				overflows[name] += cpus[cpu].Overflows[table]
			}
		}
	}
	return Counters{NoFace: all[0], Faces: all[1:], Overflows: overflows}, nil
}

func sumCounters(cpus []datapath.Counters) (sum FaceCounters) {
	for i := range cpus {
		c := &cpus[i]
		sum.InterestsSent += c.InterestsSent
		sum.DataSent += c.DataSent
		sum.NacksSent += c.NacksSent
		sum.ULCOverLimit += c.UlcOverLimit
		sum.CostPaid += c.CostPaid
		sum.CostSaved += c.CostSaved
		sum.CostProbed += c.CostProbed
		sum.Admitted += c.Admitted
		sum.NotAdmitted += c.NotAdmitted
		sum.SamplesLost += c.SamplesLost
		sum.Marked += c.Marked
		sum.BypassedPaced += c.Bypassed[datapath.BYPASS_PACED]
		sum.BypassedQueue += c.Bypassed[datapath.BYPASS_QUEUE]
		sum.BypassedTapped += c.Bypassed[datapath.BYPASS_TAPPED]
		sum.BypassedLease += c.Bypassed[datapath.BYPASS_LEASE]
		sum.BypassedProbe += c.Bypassed[datapath.BYPASS_PROBE]
	}
	for hook, name := range datapath.HookNames {
		for reason := range datapath.ReasonNames {
			count := Count{Hook: name, Reason: Reason(reason)}
			for i := range cpus {
				count.Packets += cpus[i].Packets[hook][reason]
			}
			if count.Packets > 0 {
				sum.Packets = append(sum.Packets, count)
			}
		}
	}
	sum.DataSent += sum.Total(ReasonHit)
	return sum
}
