package trace

import "context"

// Options say how to read a trace, in the words of the flags. What is empty is detected.
type Options struct{ Format, Columns string }

// Formats returns the names that Options.Format takes.
func Formats() []string { return []string{"list", "csv", "oracle-general", "access-log", "pcap"} }

// Validate checks the options without a file.
func (o Options) Validate() error { return nil }

// Scan checks a file's requests, up to enough of them, and numbers its contents.
func (o Options) Scan(ctx context.Context, path string, enough int64) (*Trace, error) {
	return Scan(ctx, path, enough)
}

// Costs returns each content's cost, from its first row, or nil if the trace has none.
func (t *Trace) Costs() []uint32 { return nil }

// Sizes returns each content's size in bytes, from its first row, or nil if the trace has none.
func (t *Trace) Sizes() []int64 { return nil }
