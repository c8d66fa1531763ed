package loader

import (
	"errors"

	"github.com/utilcache/utilcache/internal/base/policies"
	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/internal/node/store"
)

// Usage is what a node's store and PIT hold now.
type Usage struct {
	Entries int   `json:"store_entries"`
	Bytes   int64 `json:"store_bytes"` // of their Data
	// Evictions are since the store was made. From the LRU map, an erased entry counts as one.
	Evictions int64 `json:"evictions"`
	Pending   int   `json:"pending_interests"` // one for each name and face that waits
}

// Usage scans the store and the PIT, so its time grows with them.
func (n *Node) Usage() (u Usage, err error) {
	turnover, err := n.turnover()
	if err != nil {
		return u, err
	}
	err = n.withStore("measure the store", func(s *store.Store) (err error) {
		u.Entries, u.Bytes, err = s.Census()
		u.Evictions = turnover - n.handover.Turnover
		// The LRU map does not tell of evictions: what went in and is not there has gone.
		if s.Policy.RankName == policies.LRUMap {
			u.Evictions = max(u.Evictions-int64(u.Entries), 0)
		}
		return err
	})
	if err == nil {
		u.Pending, err = n.countPending()
	}
	return u, err
}

// turnover counts the evictions from sets and the inserts into LRU maps, over all the stores that the node has had.
func (n *Node) turnover() (int64, error) {
	c, err := n.Counters(0)
	return int64(c.NoFace.Evictions + c.NoFace.LrumapInserts), err
}

// markTurnover notes where the count of the store's evictions starts.
func (n *Node) markTurnover(c Config, shared datapath.Maps) (err error) {
	if shared[datapath.MapSlots] != nil {
		n.handover.Turnover = n.earlier.Turnover
		return nil
	}
	n.handover.Turnover, err = n.turnover()
	if filled := n.Imported(); filled != nil && c.policy().RankName == policies.LRUMap {
		n.handover.Turnover -= int64(filled.Kept + filled.Loaded)
	}
	return err
}

// countPending counts the PIT's in-records.
func (n *Node) countPending() (pending int, err error) {
	now, _, err := n.now()
	if err := errors.Join(err, n.canRead(datapath.MapPitBuckets, datapath.MapPitRecords)); err != nil {
		return 0, err
	}
	var pit pitView // not the node's own, which facesMu guards
	err = pit.eachWaiting(n.maps, now, func(uint32) { pending++ })
	return pending, errors.Join(err, pit.close())
}
