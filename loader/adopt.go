package loader

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"slices"

	"github.com/utilcache/utilcache/internal/base/policies"
	"github.com/utilcache/utilcache/internal/node/attach"
	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/internal/node/pin"
	"github.com/utilcache/utilcache/internal/node/store"
)

// Adopt is Load, for a node that is to replace the one in s, if there is one. It shares whatever state
// means the same to both, and migrates what is laid out otherwise. The earlier node serves on until Attach.
// It also takes what a saved store holds, if one is given.
func Adopt(s *pin.State, c Config, saved *store.File) (_ *Node, adoption pin.Adoption, err error) {
	adoption.Rebuilt = map[string]string{}
	n := new(Node)
	defer func() {
		if err != nil {
			err = errors.Join(err, n.Close())
		}
	}()
	if n.earlier, err = s.Predecessor(); err != nil {
		adoption.Record("everything", err)
	} else if n.earlier != nil {
		n.earlierFaces, err = openFaces(n.earlier)
		adoption.Record(pin.FacesPart, err)
	}
	spec, err := n.prepare(c)
	if err != nil {
		return nil, adoption, err
	}
	var shared datapath.Maps
	if n.earlier != nil {
		n.earlier.CopyStore = saved != nil
		shared, n.migration = n.earlier.Share(spec, &n.handover, &adoption)
	}
	if err := n.load(c, spec, shared); err != nil {
		return nil, adoption, err
	}
	if n.earlier != nil {
		if err := n.beginMigration(shared); err != nil {
			return nil, adoption, fmt.Errorf("migrate the earlier node's state: %w", err)
		}
	}
	// This comes last, so that the earlier store has little time to change.
	if err := n.importStore(c, saved, &adoption); err != nil {
		return nil, adoption, err
	}
	if err := n.markTurnover(c, shared); err != nil {
		return nil, adoption, err
	}
	return n, adoption, nil
}

func (n *Node) beginMigration(shared datapath.Maps) (err error) {
	if counters := n.earlier.Maps[datapath.MapCounters]; n.loaded.Follow && counters != nil && n.earlier.Layout.Check(datapath.MapCounters) == nil {
		if n.handover.Removed, err = n.countRemoved(counters, n.earlier.Handover); err != nil {
			return err
		}
	}
	if shared[datapath.MapCounters] != nil {
		err = n.clearCounters(n.handover.Faces, n.added)
	}
	if n.earlierFaces != nil {
		n.beginFaces(n.earlierFaces)
	}
	if len(n.migration.Costs) > 0 {
		err = errors.Join(err, n.CopyCosts(n.migration.Costs))
	}
	return errors.Join(err, n.migrate())
}

func (n *Node) migrate() error {
	ids := []uint32{0}
	for i, face := range n.handover.Faces {
		if !slices.Contains(n.added, i) {
			ids = append(ids, face.ID)
		}
	}
	return errors.Join(n.migration.Copy(n.maps, n.handover.FaceRows, ids), n.migrateFaces())
}

// Attach puts the node on the interfaces of faces, as attach.Attach does, and ends the migration from an earlier one.
func (n *Node) Attach(faces []Face, opts attach.Options) (*attach.Attachment, error) {
	a, err := attach.Attach(attach.Node{Maps: n.maps, Programs: n.progs, Handover: n.handover, Upstream: n.upstream, Own: n.loaded.Own}, Attachable(faces), opts)
	if err != nil {
		return nil, err
	}
	if n.attachment = a; n.earlier == nil {
		return a, n.forgetEarlier()
	}
	err = n.migrateFaces() // at once, since Data may be on its way to them
	n.migration.Drain()
	if err := errors.Join(err, n.imported.reconcile(), n.migrate(), n.forgetEarlier()); err != nil {
		slog.Warn("what the earlier node learnt last is lost", "error", err)
	}
	return a, nil
}

// Attachable says where faces are.
func Attachable(faces []Face) (where []attach.Face) {
	for _, f := range faces {
		where = append(where, attach.Face{Ifindex: f.Ifindex, Ethernet: !f.isUDP()})
	}
	return where
}

func (n *Node) forgetEarlier() (err error) {
	if n.imported.end(); n.earlier != nil {
		n.earlier.Close()
	}
	if n.earlierFaces != nil {
		err = n.earlierFaces.table.close()
	}
	n.earlier, n.earlierFaces, n.migration = nil, nil, nil
	return err
}

func meanings(c Config) map[string]string {
	policy := c.Policy
	// In a set, the gate decides what a way remembers. The LRU map remembers nothing.
	if c.policy().RankName == policies.LRUMap {
		policy = "lrumap"
	}
	if c.Own != nil { // whose own words may mean something else after an edit
		policy = c.Own.Name() + " " + c.Own.Digest()
	}
	store := fmt.Sprintf("policy %s, capacity %d, max_data %d", policy, c.Capacity, c.MaxData)
	if c.Size != 0 || c.Budget.Bytes != 0 || c.PerByte {
		store += fmt.Sprintf(", size %d, budget %v, per byte %v", c.Size, c.Budget, c.PerByte)
	}
	if c.policy().RankName == policies.Plan {
		plan, _ := json.Marshal(c.Plan) // bytes always encode
		digest := sha256.Sum256(plan)
		store += fmt.Sprintf(", plan %x", digest[:8])
	}
	return map[string]string{pin.StorePart: store}
}
