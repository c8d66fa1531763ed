package loader

import (
	"errors"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/node/datapath"
)

// pitView is the PIT's buckets and records, once they are mapped; see bpf/pit/table.h.
type pitView [2][]byte

// eachWaiting visits the downstream face of each live in-record.
func (p *pitView) eachWaiting(maps datapath.Maps, now uint64, visit func(face uint32)) (err error) {
	const tagBits, busy = 24, ^uint64(1)
	for i, name := range []string{datapath.MapPitBuckets, datapath.MapPitRecords} {
		if p[i] == nil {
			if p[i], err = datapath.Mmap(maps[name]); err != nil {
				return err
			}
		}
	}
	buckets, records := viewOf[datapath.Bucket](p[0]), viewOf[datapath.Record](p[1])
	for i := range buckets {
		for way, state := range &buckets[i].State {
			if state != busy && state>>tagBits > now {
				r := &records[way*len(buckets)+i]
				if face := r.FaceHigh<<8 | uint32(r.FaceLow); face != 0 { // else it is only an out-record
					visit(face)
				}
			}
		}
	}
	return nil
}

func (p *pitView) close() (err error) {
	for _, memory := range p {
		if memory != nil {
			err = errors.Join(err, unix.Munmap(memory))
		}
	}
	*p = pitView{}
	return err
}

func viewOf[T datapath.Bucket | datapath.Record](memory []byte) []T {
	return unsafe.Slice((*T)(unsafe.Pointer(&memory[0])), uintptr(len(memory))/unsafe.Sizeof(*new(T)))
}
