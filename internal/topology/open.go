package topology

import (
	"fmt"
	"io"

	"github.com/utilcache/utilcache/internal/textfile"
)

const innerDelay = 2

// Open reads a topology file.
func Open(fileOrGenerator string, _ uint64) (*Topology, error) {
	file, err := textfile.Open(fileOrGenerator)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(file, MaxFileSize))
	d := newDraft()
	if err == nil {
		err = readNative(d, string(text))
	}
	if err == nil {
		err = d.checkReach()
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", fileOrGenerator, err)
	}
	return &d.Topology, nil
}
