package ewma

import (
	"fmt"
	"sync/atomic"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/node/datapath"
)

// A Reader looks w̄ up in a node's maps while its agent writes them. A nil one knows none.
type Reader struct {
	hash   *ebpf.Map
	memory []byte // the rows, if there is no hash map
}

// NewReader returns a Reader, which needs Close.
func NewReader(maps datapath.Maps) (r *Reader, err error) {
	if r = (&Reader{hash: costHash(maps)}); r.hash == nil {
		if r.memory, err = datapath.Mmap(maps[datapath.MapCostRows]); err != nil {
			return nil, fmt.Errorf("read w̄: %w", err)
		}
	}
	return r, nil
}

// Get returns a content's w̄, in 256ths.
func (r *Reader) Get(content uint64) (mean uint64, known bool) {
	if r == nil {
		return 0, false
	}
	if r.hash != nil {
		err := r.hash.Lookup(content, &mean)
		return mean, err == nil
	}
	rows := asCostRows(r.memory)
	row := &rows[content>>32*uint64(len(rows))>>32]
	for way := range row.Ewmas {
		if word := atomic.LoadUint64(&row.Ewmas[way]); word>>meanBits == costTag(content) && row.content(way, word) == content {
			return word & meanMask, true
		}
	}
	return 0, false
}

// Close lets go of the maps' memory.
func (r *Reader) Close() {
	if r != nil && r.memory != nil {
		_ = unix.Munmap(r.memory) // only a wrong address fails
	}
}
