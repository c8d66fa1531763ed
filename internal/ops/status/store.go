package status

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"

	"github.com/utilcache/utilcache/loader"
	"github.com/utilcache/utilcache/ndn"
)

// Entry is a stored Data.
type Entry struct {
	Name     ndn.Name `json:"name"`
	ByPrefix string   `json:"by_prefix,omitempty"`
	Size     int      `json:"size"`
	MeanCost float64  `json:"mean_cost"`
	Live     bool     `json:"live"` // MeanCost is w̄; else the node has none, and ULC stands in
	ULC      uint32   `json:"ulc"`  // that it came with
	Set      *int     `json:"set"`
	Rank     *float64 `json:"rank"`
	FreshMS  int64    `json:"fresh_ms"`
}

// Orders are the ways to sort entries, by name. The highest number comes first.
var Orders = map[string]func(a, b loader.Entry) int{
	"name": func(a, b loader.Entry) int { return bytes.Compare(a.Name, b.Name) },
	"cost": func(a, b loader.Entry) int { return cmp.Compare(b.EWMA, a.EWMA) },
	"rank": func(a, b loader.Entry) int { return cmp.Compare(b.Rank, a.Rank) },
	"size": func(a, b loader.Entry) int { return cmp.Compare(b.Size, a.Size) },
}

// Entries lists the first limit entries under a prefix; with a limit of 0, all.
func Entries(stateDir string, prefix ndn.Name, order func(a, b loader.Entry) int, limit int) ([]Entry, error) {
	pinned, err := loader.OpenPinned(stateDir)
	if err != nil {
		return nil, err
	}
	defer pinned.Close()
	entries, err := pinned.Node.Entries(prefix)
	if err != nil {
		return nil, err
	}
	slices.SortFunc(entries, func(a, b loader.Entry) int {
		return cmp.Or(order(a, b), bytes.Compare(a.Name, b.Name), len(b.Key)-len(a.Key))
	})
	rows := make([]Entry, len(first(entries, limit)))
	for i := range rows {
		e := &entries[i]
		rows[i] = Entry{Name: e.Name, Size: e.Size, MeanCost: e.EWMA, Live: e.Estimated, ULC: e.ULC, FreshMS: e.Fresh.Milliseconds()}
		if len(e.Key) < len(e.Name) {
			rows[i].ByPrefix = ndn.Name(e.Key).String()
		}
		if e.Set >= 0 {
			rows[i].Set, rows[i].Rank = &e.Set, &e.Rank
		}
	}
	return rows, nil
}

// Erase removes the entries under a prefix, and counts them. A node that takes
// over meanwhile may have copied some, so they are erased there too.
func Erase(stateDir string, prefix ndn.Name) (erased int, err error) {
	for replaced := true; replaced; {
		pinned, err := loader.OpenPinned(stateDir)
		if err != nil {
			return erased, err
		}
		count, err := pinned.Node.Erase(prefix)
		err = cmp.Or(err, pinned.AwaitTakeover())
		erased, replaced = max(erased, count), pinned.Replaced()
		if pinned.Close(); err != nil {
			return erased, fmt.Errorf("after %d entries: %w", erased, err)
		}
	}
	return erased, nil
}
