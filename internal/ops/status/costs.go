package status

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"slices"
	"text/tabwriter"

	"github.com/utilcache/utilcache/loader"
	"github.com/utilcache/utilcache/ndn"
)

// Cost is a content in the w̄ table.
type Cost struct {
	Hash     string   `json:"hash"`           // of its name, which is all that the table keeps
	Name     ndn.Name `json:"name,omitempty"` // if it is known
	MeanCost float64  `json:"mean_cost"`
	Stored   bool     `json:"stored"`
}

// Costs lists the w̄ table, the costliest first. The names that it knows are
// those in the store, and the prefix itself. Under a prefix it lists no others.
func Costs(stateDir string, prefix ndn.Name, limit int) ([]Cost, error) {
	pinned, err := loader.OpenPinned(stateDir)
	if err != nil {
		return nil, err
	}
	defer pinned.Close()
	node := pinned.Node
	entries, err := node.Entries(prefix)
	if err != nil {
		return nil, err
	}
	costs, err := node.Costs()
	if err != nil {
		return nil, err
	}
	known := map[uint64]Cost{node.Hash(prefix): {Name: prefix}}
	for _, e := range entries {
		known[node.Hash(e.Name)] = Cost{Name: e.Name, Stored: true}
	}
	rows := []Cost{}
	for content, mean := range costs {
		if row, named := known[content]; named || len(prefix) == 0 {
			row.Hash, row.MeanCost = fmt.Sprintf("%016x", content), mean
			rows = append(rows, row)
		}
	}
	slices.SortFunc(rows, func(a, b Cost) int {
		return cmp.Or(cmp.Compare(b.MeanCost, a.MeanCost), min(len(b.Name), 1)-min(len(a.Name), 1), bytes.Compare(a.Name, b.Name), cmp.Compare(a.Hash, b.Hash))
	})
	return first(rows, limit), nil
}

// first returns so many rows; with a limit of 0, all.
func first[T any](rows []T, limit int) []T { return rows[:min(len(rows), cmp.Or(limit, len(rows)))] }

// PrintCosts writes a table of costs.
func PrintCosts(out io.Writer, costs []Cost) error {
	w := tabwriter.NewWriter(out, 0, 0, len(gap), ' ', 0)
	fmt.Fprintln(w, "MEAN COST\tSTORED\tHASH\tNAME")
	for _, c := range costs {
		stored, name := "no", "-"
		if c.Stored {
			stored = "yes"
		}
		if len(c.Name) > 0 {
			name = c.Name.String()
		}
		fmt.Fprintf(w, "%.1f\t%s\t%s\t%s\n", c.MeanCost, stored, c.Hash, name)
	}
	return w.Flush()
}
