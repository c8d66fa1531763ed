package hostpolicy

import (
	"encoding/binary"
	"errors"
	"iter"
	"maps"

	"github.com/vishvananda/netlink/nl"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/base/thread"
)

// socket is for requests.
type socket struct {
	protocol int
	handle   *nl.SocketHandle
}

func dial(protocol int) (socket, error) {
	s, err := nl.GetNetlinkSocketAt(netns.None(), netns.None(), protocol)
	if err != nil {
		return socket{}, err
	}
	return socket{protocol, &nl.SocketHandle{Socket: s}}, nil
}

func (s socket) close() {
	if s.handle != nil {
		s.handle.Close()
	}
}

// ask calls f for each reply, with the header of the request's length and the attributes after it.
func (s socket) ask(kind, flags int, header []byte, f func(header []byte, a attrs), args ...*nl.RtAttr) error {
	request := nl.NewNetlinkRequest(kind, flags)
	request.Sockets = map[int]*nl.SocketHandle{s.protocol: s.handle}
	request.AddRawData(header)
	for _, arg := range args {
		request.AddRawData(arg.Serialize())
	}
	return request.ExecuteIter(s.protocol, 0, func(reply []byte) bool {
		if len(reply) >= len(header) {
			f(reply[:len(header)], parse(reply[len(header):]))
		}
		return true
	})
}

// subsystem is a part of the kernel that may be missing, or a module that asking would load.
type subsystem struct {
	netns    netns.NsHandle
	protocol int
	modules  []module // of which one is loaded if it is in use
	socket
}

// probe sends a request if the subsystem is there, and otherwise does not call f.
func (s *subsystem) probe(kind int, header []byte, f func(header []byte, a attrs)) (err error) {
	if s.handle == nil {
		if !anyPresent(s.modules) {
			return nil
		}
		err = thread.InNamespace(s.netns, func() (err error) {
			s.socket, err = dial(s.protocol)
			return err
		})
	}
	if err == nil {
		err = s.ask(kind, 0, header, f)
	}
	if errors.Is(err, unix.EPROTONOSUPPORT) || errors.Is(err, unix.EINVAL) {
		// Each further request would make the kernel run modprobe.
		for i := range s.modules {
			s.modules[i].builtIn = false
		}
		s.close()
		s.socket, err = socket{}, nil
	}
	return err
}

// attrs are netlink attributes by type. One that is missing reads as empty, or as 0.
type attrs map[uint16][]byte

// each yields attributes in order, as lists need.
func each(b []byte) iter.Seq2[uint16, []byte] {
	return func(yield func(uint16, []byte) bool) {
		for b := b; len(b) >= unix.SizeofNlAttr; {
			size := int(binary.NativeEndian.Uint16(b))
			if size < unix.SizeofNlAttr || size > len(b) || !yield(binary.NativeEndian.Uint16(b[2:])&nl.NLA_TYPE_MASK, b[unix.SizeofNlAttr:size]) {
				return
			}
			b = b[min((size+3)&^3, len(b)):]
		}
	}
}

func parse(b []byte) attrs { return maps.Collect(each(b)) }

func (a attrs) has(kind uint16) bool     { return a[kind] != nil }
func (a attrs) nested(kind uint16) attrs { return parse(a[kind]) }
func (a attrs) text(kind uint16) string  { return unix.ByteSliceToString(a[kind]) }

// number reads netfilter's big-endian integers, of any size.
func (a attrs) number(kind uint16) (n int) {
	for _, b := range a[kind] {
		n = n<<8 | int(b)
	}
	return n
}

// native reads the 32-bit integers of every other family.
func native(b []byte) int {
	if len(b) < 4 {
		return 0
	}
	return int(int32(binary.NativeEndian.Uint32(b)))
}
