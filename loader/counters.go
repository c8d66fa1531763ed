package loader

import (
	"fmt"
	"unsafe"

	"github.com/cilium/ebpf"
)

var hookNames = [bpfHookHOOKS]string{bpfHookHOOK_XDP: "xdp", bpfHookHOOK_TC: "tc"}

var tableNames = [bpfTableTABLES]string{
	bpfTableTABLE_FACES: "faces", bpfTableTABLE_REASSEMBLY: "reassembly", bpfTableTABLE_DEAD_NONCES: "dead_nonces",
	bpfTableTABLE_ROUND_TRIPS: "round_trips", bpfTableTABLE_HOST_INTERESTS: "host_interests", bpfTableTABLE_PEER_INTERESTS: "peer_interests",
	bpfTableTABLE_ARRIVALS: "arrivals", bpfTableTABLE_ARRIVAL_COSTS: "arrival_costs", bpfTableTABLE_FIRST_SEEN: "first_seen",
	bpfTableTABLE_NO_CACHE: "no_cache", bpfTableTABLE_RECENT_HITS: "recent_hits",
}

// counterWords is the inverse of counterNames.
var counterWords = func() map[string]int {
	words := map[string]int{}
	for i, name := range counterNames {
		words[name] = i
	}
	return words
}()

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
	ULCDoubted    uint64 // Data whose ULC was above the face's MaxULC
	Marked        uint64 // hits that were sent with a congestion mark

	// Interests that went on as misses though their Data is stored, because:
	WithheldPaced     uint64 // the sender had not had time to read its last hits
	WithheldQueue     uint64 // the interface's queue was full
	WithheldOverheard uint64 // the forwarder had seen them already
	WithheldLease     uint64 // the forwarder had not lately sent Data to the face, or a lease was due
	WithheldProbe     uint64 // the forwarder was to show what their Data costs now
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
	if err := n.canRead(bpfMapCounters); err != nil {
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
		cpus, err := readCounters(n.maps[bpfMapCounters], n.handover.Layout.Counters, n.handover.FaceRows, id)
		if err != nil {
			return Counters{}, fmt.Errorf("read counters: %w", err)
		}
		all[i] = sumCounters(cpus)
		for cpu := 0; id == 0 && cpu < len(cpus); cpu++ {
			for table, name := range tableNames {
				overflows[name] += cpus[cpu].Overflows[table]
			}
		}
	}
	return Counters{NoFace: all[0], Faces: all[1:], Overflows: overflows}, nil
}

// readCounters returns a face's counts on each CPU, from a map whose words have
// the given names. It leaves out those that this build does not know. The datapath counts in a
// row for each face; after a migration as many rows follow, with what earlier nodes had counted.
func readCounters(m *ebpf.Map, names []string, rows, id uint32) ([]bpfCounters, error) {
	cpus, words := make([]bpfCounters, ebpf.MustPossibleCPU()), make([][]uint64, ebpf.MustPossibleCPU())
	for cpu := range words {
		words[cpu] = make([]uint64, len(names))
	}
	for row := id; row < m.MaxEntries(); row += rows {
		if err := m.Lookup(row, words); err != nil {
			return nil, err
		}
		for from, name := range names {
			if to, known := counterWords[name]; known {
				for cpu := range cpus {
					cpus[cpu].words()[to] += words[cpu][from]
				}
			}
		}
	}
	return cpus, nil
}

func (c *bpfCounters) words() []uint64 {
	return unsafe.Slice((*uint64)(unsafe.Pointer(c)), unsafe.Sizeof(*c)/8)
}

func sumCounters(cpus []bpfCounters) (sum FaceCounters) {
	for i := range cpus {
		c := &cpus[i]
		sum.InterestsSent += c.InterestsSent
		sum.DataSent += c.DataSent
		sum.NacksSent += c.NacksSent
		sum.ULCDoubted += c.UlcDoubted
		sum.CostPaid += c.CostPaid
		sum.CostSaved += c.CostSaved
		sum.CostProbed += c.CostProbed
		sum.Admitted += c.Admitted
		sum.NotAdmitted += c.NotAdmitted
		sum.SamplesLost += c.SamplesLost
		sum.Marked += c.Marked
		sum.WithheldPaced += c.Withheld[bpfWithheldWITHHELD_PACED]
		sum.WithheldQueue += c.Withheld[bpfWithheldWITHHELD_QUEUE]
		sum.WithheldOverheard += c.Withheld[bpfWithheldWITHHELD_OVERHEARD]
		sum.WithheldLease += c.Withheld[bpfWithheldWITHHELD_LEASE]
		sum.WithheldProbe += c.Withheld[bpfWithheldWITHHELD_PROBE]
	}
	for hook, name := range hookNames {
		for reason := range reasonNames {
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
