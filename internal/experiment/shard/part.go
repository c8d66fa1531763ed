// Package shard saves the parts of a sweep, and joins them into what one run gives.
package shard

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/utilcache/utilcache/internal/base/hostmem"
	"github.com/utilcache/utilcache/internal/base/textfile"
	"github.com/utilcache/utilcache/internal/experiment/result"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

// Version is that of the parts which this build writes.
const Version = 1

const (
	maxFileSize   = 1 << 30 // bytes of text
	memoryPerByte = 8       // of that text, while it is read
	minItemSize   = 32      // less than the text of any run, step, node or link
)

// Part is the file that one shard of a sweep leaves.
type Part struct {
	Version int `json:"part_version"`
	scenario.Shard
	Partial  bool     `json:"partial,omitempty"` // its command stopped early, so Results are only those that had finished
	Settings Settings `json:"settings"`
	result.Sweep

	file string
}

// Settings has, under names that a user knows, everything that decides a sweep's results.
type Settings map[string]string

// ID is short, and fit for a file's name.
func (s Settings) ID() string {
	return fmt.Sprintf("%.6x", sha256.Sum256(fmt.Appendf(nil, "%q", map[string]string(s)))) // fmt sorts the keys
}

// Against says how s differs from other, or is empty.
func (s Settings) Against(other Settings) string {
	names := slices.AppendSeq(slices.Collect(maps.Keys(s)), maps.Keys(other))
	slices.Sort(names)
	var differences []string
	for _, name := range slices.Compact(names) {
		if s[name] != other[name] {
			differences = append(differences, fmt.Sprintf("%s is %q, not %q", name, s[name], other[name]))
		}
	}
	return strings.Join(differences[:min(len(differences), 3)], "; ")
}

// Write writes the part as one line of JSON.
func (p *Part) Write(w io.Writer) error { return json.NewEncoder(w).Encode(p) }

// Read returns the parts in a file: one, or several that were joined with cat. Its errors name the file.
func Read(path string) (parts []*Part, err error) {
	file, err := textfile.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	limit := int64(min(maxFileSize, hostmem.Room()/memoryPerByte))
	tooLarge := fmt.Errorf("%s is larger than the limit of %d MiB, which is 1 GiB or what memory allows; cut the sweep into more parts", path, limit>>20)
	if info, err := os.Stat(path); err == nil && info.Size() > limit {
		return nil, tooLarge
	}
	text := &io.LimitedReader{R: file, N: limit + 1}
	for decoder := json.NewDecoder(text); ; {
		p := &Part{file: path}
		err := p.decode(decoder)
		if text.N == 0 {
			return nil, tooLarge
		}
		if errors.Is(err, io.EOF) && len(parts) > 0 {
			return parts, nil
		}
		if err := p.check(err); err != nil {
			return nil, fmt.Errorf("%s %w", path, err)
		}
		parts = append(parts, p)
	}
}

// decode counts the items of lists first, since each takes up to hundreds of bytes however few it is written in.
func (p *Part) decode(decoder *json.Decoder) error {
	var raw json.RawMessage
	if err := decoder.Decode(&raw); err != nil {
		return err
	}
	count := func(mark byte) int { return bytes.Count(raw, []byte{mark}) }
	if items, limit := count('{')+count(',')-count(':'), scenario.MaxRuns+len(raw)/minItemSize; items > limit {
		return fmt.Errorf("its lists have %d items, past the limit of %d for a part of its size", items, limit)
	}
	return json.Unmarshal(raw, p)
}

// check finishes a sentence that starts with the file's name.
func (p *Part) check(decoding error) error {
	syntax, malformed := errors.AsType[*json.SyntaxError](decoding)
	_, mistyped := errors.AsType[*json.UnmarshalTypeError](decoding)
	switch {
	case errors.Is(decoding, io.EOF):
		return errors.New("is empty: its run did not finish")
	case errors.Is(decoding, io.ErrUnexpectedEOF):
		return errors.New("is truncated: its run or its copying did not finish")
	case malformed:
		return fmt.Errorf("is not a part, or has other text in it: at byte %d, %w; a part is what --shard prints on stdout", syntax.Offset, syntax)
	case p.Version > Version:
		return fmt.Errorf("is a part of version %d, and this utilcache reads up to %d", p.Version, Version)
	case p.Version < 1 && (decoding == nil || mistyped):
		return errors.New("is not a part of a sweep; a part is what --shard prints on stdout")
	case decoding != nil:
		return fmt.Errorf("cannot be read: %w", decoding)
	case p.Partial:
		return fmt.Errorf("is partial: its command stopped before all its runs had finished; run part %v again", p.Shard)
	}
	if err := p.whole(); err != nil {
		return fmt.Errorf("is damaged: %w", err)
	}
	return nil
}

// whole checks that the part has just the runs that its shard stands for.
func (p *Part) whole() error {
	if !p.Valid() || p.Outline == nil || len(p.Settings) == 0 {
		return errors.New("it does not say which part of which sweep it is")
	}
	if err := p.Outline.Validate(); err != nil {
		return err
	}
	turns, points, t := p.Outline.Turns(p.Shard), p.Outline.Points(), &p.Outline.Topology
	if len(p.Results) != len(turns) {
		return fmt.Errorf("it has %d runs, where part %v has %d", len(p.Results), p.Shard, len(turns))
	}
	for i, turn := range turns {
		r, at := &p.Results[i], points[turn.Point]
		if r.Policy != turn.Policy || r.Run != at.Run || r.Seed != at.Seed || r.Zipf != nil && *r.Zipf != at.Zipf || r.Budget() != at.CacheSize ||
			at.CacheRatio > 0 && !p.Outline.Planned && r.CacheRatio != at.CacheRatio {
			return fmt.Errorf("its run %d is not the one of %s with seed %d that belongs there", i+1, turn.Policy, at.Seed)
		}
		if turn.Point == 0 && (len(r.Nodes) != len(t.Nodes) || len(r.Links) != len(t.Links)) {
			return fmt.Errorf("its run %d lacks nodes or links", i+1)
		}
	}
	return nil
}
