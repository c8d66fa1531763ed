package pktgen

import (
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"
)

// OpenUDPSegmented is OpenUDP, but neighbouring packets of one size cross the
// host's stack as one, with UDP_SEGMENT, and are segmented on the way out.
//
// A veth or loopback may leave segmentation to the receiving socket, so that a TC
// or generic XDP program at the other end sees one long datagram. To prevent
// that, set the sending interface's gso_max_segs to 1.
func OpenUDPSegmented(local, remote netip.AddrPort) (Port, error) {
	port, err := OpenUDP(local, remote)
	if s, ok := port.(*socket); ok {
		s.gso = new(gso)
	}
	return port, err
}

// gso holds what the messages of one sendmmsg need to carry several packets each.
type gso struct {
	sizes [BatchSize]struct {
		unix.Cmsghdr
		size uint16
	}
	// The kernel copies from one buffer much faster than from many small ones.
	bytes [BatchSize * maxSegment]byte
}

// maxSegment is within any path's MTU, and lets a batch fit one datagram.
const maxSegment = 512

// coalesce rewrites v, which has a message for each of msgs, keeping their order.
func (g *gso) coalesce(v *vector, msgs []Message) {
	buffer := g.bytes[:0]
	v.count = 0
	for first := 0; first < len(msgs); first = v.ends[v.count] {
		size, end := len(msgs[first].Packet), first+1
		for ; end < len(msgs) && size > 0 && size <= maxSegment; end++ {
			if len(msgs[end].Packet) != size || msgs[end].Peer != msgs[first].Peer {
				break
			}
		}
		header := &v.headers[v.count].Msghdr
		*header = unix.Msghdr{Name: (*byte)(unsafe.Pointer(&v.addrs[first])), Namelen: v.headers[first].Namelen, Iov: &v.iovecs[first]}
		header.SetIovlen(1)
		if end-first > 1 {
			start := len(buffer)
			for i := first; i < end; i++ {
				buffer = append(buffer, msgs[i].Packet...)
			}
			header.Iov.Base = &buffer[start]
			header.Iov.SetLen(len(buffer) - start)
			control := &g.sizes[v.count]
			control.Level, control.Type, control.size = unix.SOL_UDP, unix.UDP_SEGMENT, uint16(size)
			control.SetLen(unix.CmsgLen(2))
			header.Control = (*byte)(unsafe.Pointer(control))
			header.SetControllen(unix.CmsgSpace(2))
		}
		v.count++
		v.ends[v.count] = end
	}
}
