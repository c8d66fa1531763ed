package loader

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/base/sets"
	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/internal/node/ewma"
	"github.com/utilcache/utilcache/internal/node/pin"
	"github.com/utilcache/utilcache/internal/node/store"
)

// Entry is one stored Data packet. Names are the TLV-VALUE of a Name.
type Entry struct {
	Name []byte
	// Key is the name that it answers: Name, or for a copy that answers
	// CanBePrefix, the prefix that fetched it.
	Key  []byte
	Size int     // of the packet, in bytes
	ULC  uint32  // that it came with
	EWMA float64 // w̄ if Estimated, or else ULC
	// Estimated is whether the node's table has a w̄ for Key.
	Estimated bool
	// Fresh is how much longer it answers MustBeFresh, to within 20 ms; 0 if it is stale.
	Fresh time.Duration
	// A full Set evicts its entry of least Rank. Set is -1, and Rank 0, for a
	// policy with no sets, and for a policy file.
	Set  int
	Rank float64
}

// Entries returns what is stored under a prefix, in no order. Each entry is
// whole; one that comes or goes during the call may or may not be there.
func (n *Node) Entries(prefix []byte) (entries []Entry, err error) {
	if err := n.canRead(ewma.Maps...); err != nil {
		return nil, err
	}
	now, tick, err := n.now()
	if err != nil {
		return nil, err
	}
	err = n.withStore("list the store", func(s *store.Store) error {
		return s.Each(func(e *store.Entry) error {
			if !e.Name.HasPrefix(prefix) {
				return nil
			}
			name, mean := bytes.Clone(e.Name), float64(e.Cost)
			if e.Estimated {
				mean = float64(e.Mean) / sets.CostScale
			}
			entries = append(entries, Entry{name, name[:e.KeyLen], e.Size, e.Cost, mean, e.Estimated, e.Fresh(now, tick), e.Set, e.Rank})
			return nil
		})
	})
	return entries, err
}

// Erase removes what is stored under any of some prefixes, each the TLV-VALUE of a Name, and returns the
// number of entries removed. The node serves meanwhile, so Data that arrives during the call may stay. w̄ is kept.
func (n *Node) Erase(under ...[]byte) (erased int, err error) {
	if len(under) == 0 {
		return 0, nil
	}
	err = n.withStore("erase from the store", func(s *store.Store) (err error) {
		erased, err = s.Erase(under...)
		return err
	})
	return erased, err
}

// Save writes the store as a file that Adopt takes, while the node serves. several says that the host has more than one forwarder.
func (n *Node) Save(ctx context.Context, to io.Writer, several bool) (saved store.Saved, err error) {
	// A peer of another forwarder shows one that shares its port, even if none of its Data is stored.
	several = several || n.table != nil && slices.ContainsFunc(n.table.faces, func(f datapath.Face) bool { return f.Forwarder != 0 })
	err = n.withStore("save the store", func(s *store.Store) (err error) {
		saved, err = s.Save(ctx, to, several)
		return err
	})
	return saved, err
}

func (n *Node) withStore(doing string, use func(*store.Store) error) error {
	s, err := n.openStore()
	if errors.Is(err, pin.ErrLayout) {
		return fmt.Errorf("%w; %s", err, pin.LayoutRemedy)
	} else if err == nil {
		defer s.Close()
		err = use(s)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", doing, err)
	}
	return nil
}

func (n *Node) openStore() (*store.Store, error) {
	c, err := n.constants()
	if err != nil {
		return nil, err
	}
	policy, err := loadedPolicy(c)
	if err != nil {
		return nil, err
	}
	policy.Coin = c.Gate == uint8(datapath.GATE_COIN)
	return store.Open(store.Node{Maps: n.maps, Layout: n.handover.Layout, Config: c, Policy: policy, Hash: (*hashKey)(&c.HashKey).sum, Now: n.now})
}

// constants reads back what the node was loaded with, which a pinned one knows in no other way.
// The fields that a later build has appended are zero.
func (n *Node) constants() (*datapath.Config, error) {
	at, c := n.handover.Layout.Config, new(datapath.Config)
	section, err := n.maps[at.Section].LookupBytes(uint32(0))
	if err != nil {
		return nil, fmt.Errorf("read the node's constants: %w", err)
	}
	copy(unsafe.Slice((*byte)(unsafe.Pointer(c)), unsafe.Sizeof(*c)), section[at.Offset:][:at.Size])
	return c, nil
}

// jiffy is the kernel's TICK_NSEC.
func jiffy(hz uint32) time.Duration {
	return (time.Second + time.Duration(hz/2)) / time.Duration(hz)
}

// sinceJiffyZero reads the datapath's clock: times(2) returns jiffies, in hundredths of a second.
func sinceJiffyZero() (time.Duration, error) {
	ticks, err := unix.Times(new(unix.Tms))
	if err != nil {
		return 0, fmt.Errorf("read the kernel's clock: %w", err)
	}
	return time.Duration(ticks) * 10 * time.Millisecond, nil
}
