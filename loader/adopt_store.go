package loader

import (
	"errors"
	"fmt"

	"github.com/utilcache/utilcache/internal/node/pin"
	"github.com/utilcache/utilcache/internal/node/store"
)

// storeImport is the filling of a node's store from an earlier one's, or from a file.
type storeImport struct {
	*store.Import // until the node is attached
	open          []*store.Store

	outcome  *store.Outcome
	contents []uint64
	means    []float64
}

// importStore fills the node's store, unless it is shared. An earlier one that cannot be read is left behind.
func (n *Node) importStore(c Config, saved *store.File, adoption *pin.Adoption) error {
	_, unshared := adoption.Rebuilt[pin.StorePart]
	if !unshared && saved == nil {
		return nil
	}
	to, err := n.openStore()
	if err != nil {
		return err
	}
	im := &n.imported
	im.Import, im.open = store.NewImport(to, c.Exclude), []*store.Store{to}
	if unshared {
		earlier, err := (&Node{maps: n.earlier.Maps, handover: n.earlier.Handover}).openStore()
		if err == nil {
			im.open = append(im.open, earlier)
			err = im.Offer(earlier)
		}
		delete(adoption.Rebuilt, pin.StorePart)
		if adoption.Record(pin.StorePart, err); err != nil && saved == nil {
			im.Import = nil
			return nil
		}
	}
	if saved != nil {
		if err := im.OfferFile(saved); err != nil {
			return err
		}
	}
	if err := errors.Join(im.Fill(), im.reconcile()); err != nil {
		return fmt.Errorf("fill the store: %w", err)
	}
	return nil
}

func (im *storeImport) reconcile() error {
	if im.Import == nil {
		return nil
	}
	err := im.Reconcile()
	im.outcome, im.contents, im.means = new(im.Outcome()), im.Contents, im.Means
	return err
}

func (im *storeImport) end() {
	for _, s := range im.open {
		s.Close()
	}
	im.Import, im.open = nil, nil
}

// Imported says what Adopt copied into the store. It is nil if the store is shared with the earlier node, or began empty.
func (n *Node) Imported() *store.Outcome { return n.imported.outcome }

// RestoreCosts writes the w̄ that came with the entries that Adopt copied. The table
// takes one writer, so this must wait until the earlier node's Estimator has stopped.
func (n *Node) RestoreCosts() error {
	im := &n.imported
	defer func() { im.contents, im.means = nil, nil }()
	return n.PutCosts(im.contents, im.means)
}
