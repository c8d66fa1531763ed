package trace

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/cespare/xxhash/v2"
)

var errChanged = errors.New("changed during the experiment; leave a trace as it is, or only append to it, until the command ends")

// snapshot is a file as the first pass read it. Each later pass checks a block before it uses
// any of it, so no run sees other bytes, whatever the file's size and dates say.
type snapshot struct {
	size int64
	sums []uint64 // by block
}

// pass reads a snapshot's file.
type pass struct {
	*snapshot
	file           *os.File
	first          bool
	blocks         int
	buffer, unread []byte
	err            error
}

func (s *snapshot) open(path string, first bool) (*pass, error) {
	// Opening a pipe would block.
	info, err := os.Stat(path)
	if err == nil && !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s: a trace is read once for each run, so it must be a regular file", path)
	} else if err == nil && first {
		s.size = info.Size()
	}
	file, err := os.Open(path)
	return &pass{snapshot: s, file: file, first: first, buffer: make([]byte, min(s.size, 64<<10))}, err
}

func (p *pass) Read(to []byte) (int, error) {
	if len(p.unread) == 0 && p.err == nil {
		block := p.buffer[:max(0, min(int64(len(p.buffer)), p.size-int64(p.blocks)*int64(len(p.buffer))))]
		_, p.err = io.ReadFull(p.file, block)
		switch sum := xxhash.Sum64(block); {
		case len(block) == 0:
			p.err = io.EOF
		case errors.Is(p.err, io.EOF), errors.Is(p.err, io.ErrUnexpectedEOF), p.err == nil && p.blocks < len(p.sums) && p.sums[p.blocks] != sum:
			p.err = errChanged
		case p.first:
			p.sums = append(p.sums, sum)
		}
		p.unread, p.blocks = block, p.blocks+1
	}
	if p.err != nil {
		return 0, p.err
	}
	n := copy(to, p.unread)
	p.unread = p.unread[n:]
	return n, nil
}

func (p *pass) Close() error { return p.file.Close() }

// explain names the file. A change comes first, since a format's reader takes it for damage.
func (p *pass) explain(err error) error {
	if errors.Is(p.err, errChanged) {
		return fmt.Errorf("%s %w", p.file.Name(), errChanged)
	}
	return fmt.Errorf("%s: %w", p.file.Name(), err)
}
