package scenario

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/utilcache/utilcache/internal/experiment/topology"
)

// trace is what a first pass learns of a trace. Its size follows the number of
// contents, not of requests.
type trace struct {
	path                           string
	contents, consumers, producers numbering
	producerOf                     []int32 // into producers; nil with no such column
	timed                          bool
	notes                          []string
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

// scanTrace checks o.Trace, numbers its contents, and settles o's counts. It reads
// no further than the runs will, unless a cache ratio needs the whole catalogue.
func scanTrace(ctx context.Context, o *Options) (*trace, error) {
	if info, err := os.Stat(o.Trace); err == nil && !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s: a trace is read once for each run, so it must be a regular file", o.Trace)
	}
	rows, err := openRows(o.Trace)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	o.Warmup = max(o.Warmup, 0)
	enough := int64(MaxRequests)
	if o.Requests != Auto && len(o.CacheRatios) == 0 {
		enough = o.Warmup + o.Requests
	}
	t := &trace{path: o.Trace, notes: rows.notes()}
	count, err := t.scan(ctx, rows, enough)
	switch {
	case err != nil:
		return nil, fmt.Errorf("%s: %w", t.path, err)
	case count == 0:
		return nil, fmt.Errorf("%s: the trace has no requests", t.path)
	case count <= o.Warmup:
		return nil, fmt.Errorf("%s: --warmup %d leaves none of its %d requests to measure", t.path, o.Warmup, count)
	case o.Requests == Auto:
		o.Requests = count - o.Warmup
	case count < o.Warmup+o.Requests:
		return nil, fmt.Errorf("%s: the trace has %d requests, too few for --warmup %d and --requests %d", t.path, count, o.Warmup, o.Requests)
	}
	o.Contents = len(t.contents.ids)
	return t, nil
}

func (t *trace) scan(ctx context.Context, rows *rows, enough int64) (count int64, err error) {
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
		content := t.contents.add(shorten(row.content, &buf), rows.line)
		if row.consumer != nil {
			t.consumers.add(row.consumer, rows.line)
		}
		if row.producer != nil {
			producer := t.producers.add(row.producer, rows.line)
			if int(content) == len(t.producerOf) {
				t.producerOf = append(t.producerOf, producer)
			} else if first := t.producerOf[content]; first != producer {
				return 0, fmt.Errorf("line %d: content %q has producer %q, but %q on line %d; a content has one producer",
					rows.line, row.content, row.producer, t.producers.ids[first], t.contents.lines[content])
			}
		}
		if content >= MaxContents || max(len(t.consumers.ids), len(t.producers.ids)) > topology.MaxNodes {
			return 0, fmt.Errorf("line %d: a trace has at most %d contents, and %d consumers or producers", rows.line, MaxContents, topology.MaxNodes)
		}
		t.timed = row.timed
	}
	return count, nil
}

// replay is a stream's own pass over the trace.
type replay struct {
	rows      *rows
	consumers []int32
	buf       [maxID]byte
}

func (st *Stream) readTrace(batch []Request) error {
	t := st.s.trace
	if st.replay == nil {
		consumers, err := t.consumers.resolve(st.s.Topology, topology.Consumer)
		if err != nil {
			return err
		}
		rows, err := openRows(t.path)
		if err != nil {
			return err
		}
		st.replay = &replay{rows: rows, consumers: consumers}
	}
	for i := range batch {
		row, err := st.replay.rows.next()
		if err != nil && !errors.Is(err, io.EOF) {
			return fmt.Errorf("%s: %w", t.path, err)
		}
		content, knownContent := t.contents.index[string(shorten(row.content, &st.replay.buf))]
		consumer, knownConsumer := t.consumers.index[string(row.consumer)]
		if !knownContent || !knownConsumer && row.consumer != nil {
			return fmt.Errorf("%s: line %d: the trace changed during the experiment", t.path, st.replay.rows.line)
		}
		batch[i] = Request{Content: content}
		if knownConsumer {
			batch[i].Consumer = st.replay.consumers[consumer]
		} else {
			batch[i].Consumer = st.drawConsumer()
		}
		if st.traceTimes() {
			batch[i].Time = row.time
		}
	}
	return nil
}
