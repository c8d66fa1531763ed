package store

import (
	"bufio"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math"
	"os"
	"time"

	"github.com/utilcache/utilcache/internal/node/datapath"
)

// A file is a fileStart, a record and its Data for each entry, and a fileEnd, each with a checksum after it.
// docs/formats.md describes it. Every later build must open every version.
const (
	magic       = "utilcache store\n"
	fileVersion = 1
)

type fileStart struct {
	Magic   [len(magic)]byte
	Version uint32
	Saved   moment
}

type record struct {
	Size, KeyLen    uint16
	Cost, Forwarder uint32
	Count           uint16
	Estimated       bool
	_               uint8
	Mean            uint64
	Fresh           time.Duration // that was left when the file was saved
	Idle, Span      float32
}

type fileEnd struct {
	Entries uint64
	// Forwarder is the node's SETTING_FIRST_FORWARDER if it had several, and otherwise 0.
	Forwarder uint64
}

const sumSize = crc32.Size

var (
	order                          = binary.LittleEndian
	castagnoli                     = crc32.MakeTable(crc32.Castagnoli)
	startSize, recordSize, endSize = binary.Size(fileStart{}), binary.Size(record{}), binary.Size(fileEnd{})
)

// sumOf starts from the checksum of the file's start and the part's offset, so no part passes in another file or place.
func sumOf(seed uint32, offset int64, part []byte) uint32 {
	return crc32.Update(seed^uint32(offset), castagnoli, part)
}

// Saved says what a file was given.
type Saved struct {
	Entries int   `json:"entries"`
	Bytes   int64 `json:"bytes"` // of the file
}

// Save writes the store as a file. several says that the host has more than one forwarder, which the entries may not show.
func (s *Store) Save(ctx context.Context, to io.Writer, several bool) (saved Saved, err error) {
	w := bufio.NewWriterSize(to, 1<<20)
	var part []byte
	var seed uint32
	write := func(fields any, data []byte) error {
		part, _ = binary.Append(part[:0], order, fields) // their sizes are fixed
		part = append(part, data...)
		sum := sumOf(seed, saved.Bytes, part)
		if part = order.AppendUint32(part, sum); saved.Bytes == 0 {
			seed = sum
		}
		saved.Bytes += int64(len(part))
		_, err := w.Write(part)
		return err
	}
	start := fileStart{[len(magic)]byte([]byte(magic)), fileVersion, thisMoment()}
	now, tick, err := s.Now()
	if err := errors.Join(err, write(&start, nil)); err != nil {
		return saved, err
	}
	err = s.Each(func(e *Entry) error {
		if version := e.version; !e.isWhole() {
			if found, err := s.read(e.at, e); !found || e.version != version {
				return err
			}
		}
		r := record{
			Size: uint16(e.Size), KeyLen: uint16(e.KeyLen), Cost: e.Cost, Forwarder: e.Forwarder, Fresh: max(e.Fresh(now, tick)-clockError, 0),
			Count: e.Count, Estimated: e.Estimated, Mean: e.Mean, Idle: e.Idle, Span: e.Span,
		}
		saved.Entries, several = saved.Entries+1, several || e.Forwarder != 0
		return cmp.Or(ctx.Err(), write(&r, e.Data))
	})
	end := fileEnd{Entries: uint64(saved.Entries)}
	if several && err == nil {
		end.Forwarder, err = s.setting(datapath.SETTING_FIRST_FORWARDER)
	}
	if err == nil {
		err = cmp.Or(write(&end, nil), w.Flush())
	}
	return saved, err
}

// A FileError says why a file is of no use. Nothing of it is loaded.
type FileError struct {
	Name string
	Err  error
}

func (e *FileError) Error() string { return e.Name + ": " + e.Err.Error() }
func (e *FileError) Unwrap() error { return e.Err }

// ErrNotAStore means that a file is something else.
var ErrNotAStore = errors.New("not a saved store, as `utilcache cache save` writes")

// A File is a saved store, open for an Import. A place in it is an offset.
type File struct {
	name  string
	r     io.ReaderAt
	saved moment
	end   fileEnd
	endAt int64
	seed  uint32
	part  []byte

	// By the clock of the node that loads it, it is now, and the file has aged so much.
	now        uint64
	tick, aged time.Duration
}

// OpenFile checks the two ends of a file, which must stay open. An Import checks the rest.
func OpenFile(file *os.File) (*File, error) {
	info, err := file.Stat()
	if err == nil && !info.Mode().IsRegular() {
		err = fmt.Errorf("not a regular file, so %w", ErrNotAStore)
	}
	if err != nil {
		return nil, &FileError{file.Name(), err}
	}
	return openFile(file.Name(), file, info.Size())
}

func openFile(name string, r io.ReaderAt, size int64) (*File, error) {
	f := &File{name: name, r: r, endAt: size - int64(endSize+sumSize), part: make([]byte, recordSize+math.MaxUint16+sumSize)}
	f.aged = math.MaxInt64 // until there is a clock to go by
	var start fileStart
	part := f.part[:startSize+sumSize]
	read, err := r.ReadAt(part, 0)
	_, _ = binary.Decode(part, order, &start) // it is long enough
	switch {
	case err != nil && !errors.Is(err, io.EOF):
		return nil, &FileError{name, err}
	case string(start.Magic[:]) != magic:
		return nil, &FileError{name, ErrNotAStore}
	case read == len(part) && start.Version > fileVersion:
		return nil, &FileError{name, fmt.Errorf("the file has version %d, and this utilcache reads up to %d", start.Version, fileVersion)}
	case f.endAt < int64(len(part)):
		return nil, &FileError{name, errors.New("the file is cut short")}
	case start.Version == 0 || !f.isIntact(0, part):
		return nil, f.damaged(0, nil)
	}
	f.saved, f.seed = start.Saved, order.Uint32(part[startSize:])
	part = f.part[:endSize+sumSize]
	if _, err := r.ReadAt(part, f.endAt); err != nil {
		return nil, f.damaged(f.endAt, err)
	} else if !f.isIntact(f.endAt, part) {
		return nil, &FileError{name, errors.New("the file is cut short, or damaged at its end")}
	}
	_, _ = binary.Decode(part, order, &f.end)
	return f, nil
}

func (f *File) isIntact(at int64, part []byte) bool {
	body := len(part) - sumSize
	return sumOf(f.seed, at, part[:body]) == order.Uint32(part[body:])
}

func (f *File) damaged(at int64, err error) error {
	if err == nil || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = fmt.Errorf("the file is damaged in the part that starts at byte %d", at)
	}
	return &FileError{f.name, err}
}

// start sets the file's freshness by a node's clock.
func (f *File) start(to *Store) (err error) {
	f.now, f.tick, err = to.Now()
	f.aged = thisMoment().since(f.saved)
	return err
}

// Each yields the entries, and fails at the first damage.
func (f *File) Each(yield func(*Entry) error) error {
	var e Entry
	at, entries := int64(startSize+sumSize), uint64(0)
	r := bufio.NewReaderSize(io.NewSectionReader(f.r, at, f.endAt-at), 1<<16)
	for ; at < f.endAt; at, entries = at+int64(recordSize+e.Size+sumSize), entries+1 {
		if err := f.next(r, at, &e); err != nil {
			return err
		}
		if err := yield(&e); err != nil {
			return err
		}
	}
	if entries != f.end.Entries {
		return f.damaged(f.endAt, nil)
	}
	return nil
}

func (f *File) read(at uint64, e *Entry) (bool, error) {
	err := f.next(io.NewSectionReader(f.r, int64(at), f.endAt-int64(at)), int64(at), e)
	return err == nil, err
}

// next reads the entry that starts at an offset, where from stands.
func (f *File) next(from io.Reader, at int64, e *Entry) error {
	var r record
	if _, err := io.ReadFull(from, f.part[:recordSize]); err != nil {
		return f.damaged(at, err)
	}
	_, _ = binary.Decode(f.part, order, &r)
	part := f.part[:recordSize+int(r.Size)+sumSize]
	if _, err := io.ReadFull(from, part[recordSize:]); err != nil || !f.isIntact(at, part) {
		return f.damaged(at, err)
	}
	*e = Entry{
		Data: part[recordSize:][:r.Size], Size: int(r.Size), KeyLen: int(r.KeyLen), Cost: r.Cost, Forwarder: r.Forwarder,
		Standing: Standing{r.Mean, r.Estimated, r.Count, r.Idle, r.Span}, Set: -1, at: uint64(at),
	}
	if r.Fresh > f.aged {
		e.FreshUntil = f.now + uint64((r.Fresh-f.aged)/f.tick)
	}
	if !e.findName() || r.Mean > maxMean || !(r.Idle >= 0 && r.Span >= 0) {
		return f.damaged(at, nil)
	}
	return nil
}
