// Package trace reads files of requests, as people save them.
package trace

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/utilcache/utilcache/internal/base/compression"
	"github.com/utilcache/utilcache/internal/experiment/topology"
)

// MaxContents is the size of the largest catalogue.
const MaxContents = 1 << 25

// MaxCost bounds a content's cost, and a link's, so that a path's ULC does not saturate.
const MaxCost = 1 << 24

// What a pass takes for each id, with its size and cost, and for each object whose versions it follows, with the collector's slack.
const idBytes, versionBytes = 128, 160

// Trace is what a first pass learns of a file. Its size follows the number of
// contents, not of requests. Contents are numbered from 0, as they first appear.
type Trace struct {
	Path     string
	Requests int64
	Timed    bool
	Notes    []string // on how the file was understood
	// Bytes estimates its own memory, and PassBytes that of each pass.
	Bytes, PassBytes float64

	// These are by content, and nil if the trace has none.
	Costs []float64 // from the first request
	Sizes []int64   // the most bytes of any request

	Versions []Version // the contents that are not an object's first

	settings                       settings
	file                           snapshot
	contents, consumers, producers numbering
	producerOf                     []int32 // into producers; nil with no such column
}

// Version is a later content of an object, or one that stands for its errors.
type Version struct {
	Content, First int32
	Unstorable     bool
}

// Contents returns their number.
func (t *Trace) Contents() int { return t.contents.len() }

// ID returns a content's id, in at most 32 bytes.
func (t *Trace) ID(content int32) []byte { return t.contents.id(content) }

// Content returns the content that has an ID.
func (t *Trace) Content(id []byte) (content int32, ok bool) {
	content, _ = t.contents.number(id)
	return content, content >= 0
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

// Scan checks a file's requests, up to enough of them, and numbers its contents.
func (o Options) Scan(ctx context.Context, path string, enough int64) (_ *Trace, err error) {
	t := &Trace{Path: path, contents: newNumbering(), consumers: newNumbering(), producers: newNumbering()}
	if t.settings, err = o.parse(); err != nil {
		return nil, err
	}
	r, err := t.open(true)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	for err == nil && t.Requests < enough {
		err = cmp.Or(t.add(&r.rows), ctx.Err())
	}
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, r.explain(err)
	}
	if t.Notes = r.rows.notes(); t.Requests == 0 && len(t.Notes) > 0 {
		return nil, fmt.Errorf("%s: the trace has no requests: %s", path, strings.Join(t.Notes, "; "))
	}
	return t, nil
}

// add takes the next request.
func (t *Trace) add(rows *versions) error {
	r, err := rows.next()
	if err != nil {
		return err
	}
	t.Requests, t.PassBytes = t.Requests+1, rows.bytes()
	content := t.number(r.object, r)
	if first, next := content, t.contents.len(); !bytes.Equal(r.content, r.object) {
		if content = t.number(r.content, r); int(content) == next {
			t.Versions = append(t.Versions, Version{content, first, r.action == failed})
		}
	}
	if t.Timed = r.timed; t.Sizes != nil {
		t.Sizes[content] = max(t.Sizes[content], r.size)
	}
	if r.consumer != nil {
		t.consumers.add(r.consumer, r.line)
	}
	if r.producer != nil {
		if first := t.producerOf[content]; first != t.producers.add(r.producer, r.line) {
			return fmt.Errorf("line %d: content %q has producer %q, but %q on line %d; a content has one producer",
				r.line, r.object, r.producer, t.producers.id(first), t.contents.lines[content])
		}
	}
	if content >= MaxContents || max(t.consumers.len(), t.producers.len()) > topology.MaxNodes {
		return fmt.Errorf("request %d: a trace has at most %d contents, and %d consumers or producers", t.Requests, MaxContents, topology.MaxNodes)
	}
	return nil
}

func (t *Trace) number(id []byte, r *row) int32 {
	next, line := t.contents.len(), 0
	if r.producer != nil {
		line = r.line
	}
	content := t.contents.add(id, line)
	if int(content) < next {
		return content
	}
	if t.Bytes += idBytes + 3*float64(len(id)); r.sized || t.Sizes != nil {
		t.Sizes = append(t.Sizes, make([]int64, next+1-len(t.Sizes))...)
	}
	if r.costed {
		t.Costs = append(t.Costs, r.cost)
	}
	if r.producer != nil {
		t.producerOf = append(t.producerOf, t.producers.add(r.producer, r.line))
	}
	return content
}

// Copy writes the bytes of the file as Scan saw it.
func (t *Trace) Copy(ctx context.Context, to io.Writer) error {
	file, err := t.file.open(t.Path, false)
	if err != nil {
		return err
	}
	defer file.Close()
	defer context.AfterFunc(ctx, func() { file.Close() })()
	if _, err = io.Copy(to, file); errors.Is(err, errChanged) {
		return file.explain(err)
	}
	return cmp.Or(ctx.Err(), err)
}

// Reader is a pass over a trace.
type Reader struct {
	*pass
	rows      versions
	trace     *Trace
	consumers []int32
}

func (t *Trace) open(first bool) (*Reader, error) {
	file, err := t.file.open(t.Path, first)
	if err != nil {
		return nil, err
	}
	r := &Reader{pass: file, trace: t, rows: versions{of: map[uint64]version{}, others: &t.Bytes}}
	if first {
		err = compression.Check(io.NewSectionReader(file.file, 0, file.size), compression.DefaultLimit)
	}
	if err == nil {
		r.rows.source, err = t.settings.newSource(file)
	}
	if err != nil {
		file.Close()
		return nil, file.explain(err)
	}
	return r, nil
}

// Open starts a further pass, whose consumers are nodes of a network. The caller closes it.
func (t *Trace) Open(network *topology.Topology) (*Reader, error) {
	r, err := t.open(false)
	if err == nil {
		r.consumers, _ = t.consumers.resolve(network, topology.Consumer) // which Place has checked
	}
	return r, err
}

// Request is one of a trace's. With no column for it, the consumer is -1.
type Request struct {
	Content, Consumer int32
	Seconds           float64
	Bytes             int64
}

// Next returns the next of the requests that Scan saw.
func (r *Reader) Next() (Request, error) {
	row, err := r.rows.next()
	if err != nil {
		return Request{}, r.explain(err)
	}
	t := r.trace
	request := Request{Consumer: -1, Seconds: row.time}
	if request.Content, _ = t.contents.number(row.content); row.consumer != nil {
		consumer, _ := t.consumers.number(row.consumer)
		request.Consumer = r.consumers[consumer]
	}
	if t.Sizes != nil {
		if request.Bytes = row.size; row.size == unstated {
			request.Bytes = t.Sizes[request.Content]
		}
	}
	return request, nil
}
