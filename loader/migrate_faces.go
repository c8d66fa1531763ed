package loader

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/cilium/ebpf"

	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/internal/node/pin"
)

// A faceMigration copies what the earlier datapath has learnt of faces. The two nodes cannot
// share a table: it holds each one's configuration, and is sized by it.
type faceMigration struct {
	table    *faceTable
	onDemand uint32
	ends     map[uint32]string // of the configured faces, by id
}

// openFaces returns nil if there is no table that this build can read.
func openFaces(earlier *pin.Predecessor) (*faceMigration, error) {
	if err := earlier.Layout.Check(datapath.MapFaces); err != nil {
		return nil, err
	}
	table, err := mapFaceTable(earlier.Maps[datapath.MapFaces])
	if err != nil {
		return nil, err
	}
	from := &faceMigration{table: table, onDemand: earlier.OnDemand, ends: map[uint32]string{}}
	for _, f := range earlier.Faces {
		from.ends[f.ID] = f.Ends
	}
	return from, nil
}

// slotsInUse is how far from the table's end there is a face. A lower max_faces dismisses none.
func (m *faceMigration) slotsInUse(now uint64) (slots uint32) {
	for i, f := range m.table.fromEnd(m.onDemand) {
		if f.Channel != 0 && f.Expires > now {
			slots = i + 1
		}
	}
	return slots
}

// beginFaces readies a table that no packet has met yet.
func (n *Node) beginFaces(from *faceMigration) {
	// Until the programs are swapped both nodes make faces, and must give them other slots and ids.
	const margin = 1024
	n.table.Hand, n.table.Policy, n.table.Heartbeat = from.table.Hand+margin/16, from.table.Policy, from.table.Heartbeat
	for i, f := range n.table.fromEnd(n.handover.OnDemand) {
		f.Id = (generation - 1 - i) + generation
		if i < from.onDemand {
			f.Id = max(from.table.at(^i).Id, f.Id)
		}
		if f.Id += margin * generation; f.Id < generation {
			f.Id += generation
		}
	}
}

// migrateFaces may run again while the datapath does, for what has been learnt since.
func (n *Node) migrateFaces() error {
	from := n.earlierFaces
	if from == nil {
		return nil
	}
	n.facesMu.Lock()
	defer n.facesMu.Unlock()
	now, tick, err := n.now()
	if err != nil {
		return err
	}
	for _, record := range n.handover.Faces {
		if was, is := from.table.at(record.ID), n.table.at(record.ID); from.ends[record.ID] == record.Ends {
			if is.Expires == 0 {
				is.FragMode, is.Forwarder, is.Seen, is.Expires = was.FragMode, was.Forwarder, was.Seen, was.Expires
			}
			extend(&is.Lease, was.Lease)
		}
	}
	for i, slot := range from.table.fromEnd(min(from.onDemand, n.handover.OnDemand)) {
		was := *slot
		channel := n.faceIndex(was.Channel)
		if channel < 0 || was.Lock != 0 || atomic.LoadUint32(&slot.Id) != was.Id || !n.faces[channel].admits(peerOf(was.Key)) {
			continue
		}
		if old, now := from.table.at(was.Channel), n.table.at(was.Channel); old.Address.Kind != now.Address.Kind {
			continue
		} else if old.Address.Header != now.Address.Header || old.Settings.FrameSize != now.Settings.FrameSize {
			was.Stale = 1
		}
		// It goes by the present idle time, unless it is held for a long wait.
		idle := func(t *faceTable) uint64 {
			return uint64(time.Duration(t.at(was.Channel).Settings.Idle)*time.Millisecond/tick) + 1
		}
		if was.Expires > now && was.Expires <= was.Seen+idle(from.table)+1 {
			was.Expires = was.Seen + idle(n.table)
		}
		err = errors.Join(err, n.adoptFace(n.table.at(^i), was))
	}
	atomic.AddUint32(&n.table.Version, 1)
	return err
}

// adoptFace does as open_face in bpf/face/on_demand.h does, but in a given slot.
func (n *Node) adoptFace(slot *datapath.Face, f datapath.Face) error {
	if !atomic.CompareAndSwapUint32(&slot.Lock, 0, 1) {
		return nil
	}
	defer atomic.StoreUint32(&slot.Lock, 0)
	if slot.Channel != 0 {
		if slot.Id == f.Id && slot.Seen < f.Seen {
			slot.Seen, slot.Expires = f.Seen, f.Expires
		}
		if slot.Id == f.Id {
			extend(&slot.Lease, f.Lease)
		}
		return nil
	}
	free := *slot
	f.Lock, f.Served = 1, 0 // each node numbers its own deliveries
	*slot = f
	if err := n.maps[datapath.MapFaceIds].Update(f.Key, f.Id, ebpf.UpdateNoExist); err != nil {
		if *slot = free; errors.Is(err, ebpf.ErrKeyExist) { // the peer has another face by now
			return nil
		}
		return err
	}
	atomic.AddUint32(&n.table.at(f.Channel).Count, 1)
	return nil
}

func extend(l *datapath.Lease, to datapath.Lease) {
	l.In, l.Out, l.Asked = max(l.In, to.In), max(l.Out, to.Out), max(l.Asked, to.Asked)
}
