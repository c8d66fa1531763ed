// Package trace reads files of requests, as people save them.
package trace

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/utilcache/utilcache/internal/experiment/topology"
)

// MaxContents is the size of the largest catalogue.
const MaxContents = 1 << 25

// MaxCost bounds a content's cost, and a link's, so that a path's ULC does not saturate.
const MaxCost = 1 << 24

// Trace is what a first pass learns of a file. Its size follows the number of
// contents, not of requests. Contents are numbered from 0, as they first appear.
type Trace struct {
	Path     string
	Requests int64
	Timed    bool
	Notes    []string // on how the file was understood

	settings                       settings
	contents, consumers, producers numbering
	producerOf                     []int32 // into producers; nil with no such column
	costs                          []uint32
	sizes                          []int64
}

// Costs returns each content's cost, from its first row, or nil if the trace has none.
func (t *Trace) Costs() []uint32 { return t.costs }

// Sizes returns each content's size in bytes, or nil if the trace has none. It is
// from the first row that states one, as a log's "304 Not Modified" does not, or else 0.
func (t *Trace) Sizes() []int64 { return t.sizes }

// IDs returns each content's id, in at most 32 bytes.
func (t *Trace) IDs() []string { return t.contents.ids }

// Content returns the content that has one of the IDs.
func (t *Trace) Content(id []byte) (content int32, ok bool) {
	content, ok = t.contents.index[string(id)]
	return content, ok
}

// Place checks the trace's nodes against a network. If the trace names producers,
// it sets each content's in producerOf.
func (t *Trace) Place(network *topology.Topology, producerOf []int32) error {
	_, consumerErr := t.consumers.resolve(network, topology.Consumer)
	nodes, err := t.producers.resolve(network, topology.Producer)
	if err = cmp.Or(consumerErr, err); err != nil {
		return fmt.Errorf("%s: %w", t.Path, err)
	}
	for content, producer := range t.producerOf {
		producerOf[content] = nodes[producer]
	}
	return nil
}

// numbering numbers ids from 0, as they first appear.
type numbering struct {
	index map[string]int32
	ids   []string
	lines []int // of each first appearance
}

func (n *numbering) add(id []byte, line int) int32 {
	i, ok := n.index[string(id)]
	if !ok {
		if n.index == nil {
			n.index = map[string]int32{}
		}
		i = int32(len(n.ids))
		n.ids, n.lines = append(n.ids, string(id)), append(n.lines, line)
		n.index[n.ids[i]] = i
	}
	return i
}

// resolve returns the node of each id, which must have the role.
func (n *numbering) resolve(t *topology.Topology, role topology.Role) ([]int32, error) {
	byID := map[string]int{}
	for i, node := range t.Nodes {
		byID[node.ID] = i
	}
	nodes := make([]int32, len(n.ids))
	for i, id := range n.ids {
		node, ok := byID[id]
		if !ok {
			// A data frame may write node 5 as 5.0.
			node, ok = byID[strings.TrimSuffix(id, ".0")]
		}
		if !ok {
			return nil, fmt.Errorf("line %d: %s %q is not the id of a node in %s", n.lines[i], role, id, t.Name)
		}
		if is := t.Nodes[node].Role; is != role {
			return nil, fmt.Errorf("line %d: node %q is a %s, not a %s", n.lines[i], id, is, role)
		}
		nodes[i] = int32(node)
	}
	return nodes, nil
}

// maxID is the longest id that goes into a name as it is.
const maxID = 32

// shorten replaces a long id by a digest, which bounds both memory and names.
func shorten(id []byte, buf *[maxID]byte) []byte {
	if len(id) <= maxID {
		return id
	}
	digest := sha256.Sum256(id)
	return hex.AppendEncode(buf[:0], digest[:maxID/2])
}

// Scan checks a file's requests, up to enough of them, and numbers its contents.
func (o Options) Scan(ctx context.Context, path string, enough int64) (*Trace, error) {
	settings, err := o.parse()
	if err != nil {
		return nil, err
	}
	if err := checkFile(path); err != nil {
		return nil, err
	}
	rows, err := settings.open(path)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	t := &Trace{Path: path, settings: settings}
	if t.Requests, err = t.scan(ctx, rows, enough); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	t.Notes = rows.notes()
	if t.Requests == 0 && len(t.Notes) > 0 {
		return nil, fmt.Errorf("%s: the trace has no requests: %s", path, strings.Join(t.Notes, "; "))
	}
	if !rows.sized() {
		t.sizes = nil
	}
	return t, nil
}

// keepAmounts takes a content's cost and size from the first row that has them.
func (t *Trace) keepAmounts(content int, r *row, sized bool) {
	if !r.costed {
		t.costs = nil // there are none, or they were given up
	} else if content == len(t.costs) {
		t.costs = append(t.costs, r.cost)
	}
	switch {
	case !sized:
	case content == len(t.sizes):
		t.sizes = append(t.sizes, r.size)
	case t.sizes[content] == 0:
		t.sizes[content] = r.size
	}
}

func (t *Trace) scan(ctx context.Context, rows source, enough int64) (count int64, err error) {
	var buf [maxID]byte
	for ; count < enough; count++ {
		if count%4096 == 0 && ctx.Err() != nil {
			return 0, ctx.Err()
		}
		row, err := rows.next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return 0, err
		}
		content := t.contents.add(shorten(row.content, &buf), row.line)
		t.keepAmounts(int(content), &row, rows.sized())
		if row.consumer != nil {
			t.consumers.add(row.consumer, row.line)
		}
		if row.producer != nil {
			producer := t.producers.add(row.producer, row.line)
			if int(content) == len(t.producerOf) {
				t.producerOf = append(t.producerOf, producer)
			} else if first := t.producerOf[content]; first != producer {
				return 0, fmt.Errorf("line %d: content %q has producer %q, but %q on line %d; a content has one producer",
					row.line, row.content, row.producer, t.producers.ids[first], t.contents.lines[content])
			}
		}
		if content >= MaxContents || max(len(t.consumers.ids), len(t.producers.ids)) > topology.MaxNodes {
			return 0, fmt.Errorf("request %d: a trace has at most %d contents, and %d consumers or producers", count+1, MaxContents, topology.MaxNodes)
		}
		t.Timed = row.timed
	}
	return count, nil
}

// Reader is a further pass over a trace.
type Reader struct {
	*file
	read      int64
	trace     *Trace
	consumers []int32
	buf       [maxID]byte
}

// Open starts a pass whose consumers are nodes of a network. The caller closes it.
func (t *Trace) Open(network *topology.Topology) (r *Reader, err error) {
	r = &Reader{trace: t}
	if r.consumers, err = t.consumers.resolve(network, topology.Consumer); err == nil {
		r.file, err = t.settings.open(t.Path)
	}
	if err != nil {
		return nil, err
	}
	return r, nil
}

// Next returns the next of the requests that Scan saw. With no column for it, the consumer is -1.
func (r *Reader) Next() (content, consumer int32, seconds float64, err error) {
	t := r.trace
	r.read++
	row, err := r.next()
	if err != nil && !errors.Is(err, io.EOF) {
		return 0, 0, 0, fmt.Errorf("%s: %w", t.Path, err)
	}
	content, knownContent := t.Content(shorten(row.content, &r.buf))
	consumer, knownConsumer := t.consumers.index[string(row.consumer)]
	switch {
	case !knownContent || !knownConsumer && row.consumer != nil:
		return 0, 0, 0, fmt.Errorf("%s: request %d: the trace changed during the experiment", t.Path, r.read)
	case !knownConsumer:
		return content, -1, row.time, nil
	}
	return content, r.consumers[consumer], row.time, nil
}
