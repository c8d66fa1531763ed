// Package nlmsg makes the netlink requests that package netlink has no function for.
package nlmsg

import (
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"maps"
	"net/netip"

	"github.com/vishvananda/netlink/nl"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"
)

// Socket stays in the network namespace where it was opened. A nil one is closed.
type Socket struct {
	protocol int
	handle   nl.SocketHandle
}

// Dial opens one. Under strict checks the kernel sifts a dump by the request's header, so a full routing table need not be copied.
func Dial(protocol int, strict bool) (*Socket, error) {
	s, err := nl.GetNetlinkSocketAt(netns.None(), netns.None(), protocol)
	if err == nil && strict {
		if err = unix.SetsockoptInt(s.GetFd(), unix.SOL_NETLINK, unix.NETLINK_GET_STRICT_CHK, 1); err != nil {
			s.Close()
		}
	}
	if err != nil {
		return nil, fmt.Errorf("open netlink: %w", err)
	}
	return &Socket{protocol, nl.SocketHandle{Socket: s}}, nil
}

// Close releases it.
func (s *Socket) Close() {
	if s != nil {
		s.handle.Close()
	}
}

// Ask calls f for each reply, with the header of the request's length and the attributes after it.
func (s *Socket) Ask(kind, flags int, header []byte, f func(header []byte, a Attrs), args ...*nl.RtAttr) error {
	request := nl.NewNetlinkRequest(kind, flags)
	request.Sockets = map[int]*nl.SocketHandle{s.protocol: &s.handle}
	request.AddRawData(header)
	for _, arg := range args {
		request.AddRawData(arg.Serialize())
	}
	return request.ExecuteIter(s.protocol, 0, func(reply []byte) bool {
		if len(reply) >= len(header) {
			f(reply[:len(header)], Parse(reply[len(header):]))
		}
		return true
	})
}

// Dump lists what the kernel may have been built without. A change that interrupts it brings an event, so that is no error.
func (s *Socket) Dump(kind int, header []byte, f func(header []byte, a Attrs), args ...*nl.RtAttr) error {
	err := s.Ask(kind, unix.NLM_F_DUMP, header, f, args...)
	if errors.Is(err, nl.ErrDumpInterrupted) || errors.Is(err, unix.EOPNOTSUPP) || errors.Is(err, unix.EAFNOSUPPORT) {
		return nil
	}
	return err
}

// Attrs are attributes by type. One that is missing reads as empty, or as 0.
type Attrs map[uint16][]byte

// Parse reads as many as are whole.
func Parse(b []byte) Attrs { return maps.Collect(Each(b)) }

// Each yields attributes in order, as lists need.
func Each(b []byte) iter.Seq2[uint16, []byte] {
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

// Int reads a 32-bit integer in the host's order.
func Int(b []byte) int {
	if len(b) < 4 {
		return 0
	}
	return int(int32(binary.NativeEndian.Uint32(b)))
}

// Destination returns that of a route, given its struct rtmsg.
func Destination(header []byte, a Attrs) netip.Prefix {
	to, ok := netip.AddrFromSlice(a[unix.RTA_DST])
	if !ok && header[0] == unix.AF_INET {
		to = netip.IPv4Unspecified()
	} else if !ok {
		to = netip.IPv6Unspecified()
	}
	return netip.PrefixFrom(to, int(header[1]))
}
