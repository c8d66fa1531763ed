package replay

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/base/headers"
	"github.com/utilcache/utilcache/ndn"
)

// tap catches what leaves by loopback. A test run hands back one frame; when
// Data goes to several faces or in fragments, the others are really sent
// before it ends.
type tap struct {
	fd  int
	buf [headers.Ethernet + jumboMTU]byte
}

func openTap() (*tap, error) {
	all := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ALL))
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, int(all))
	if err != nil {
		return nil, fmt.Errorf("open packet socket: %w", err)
	}
	t := &tap{fd: fd}
	// Room for a copy to every face, in fragments, seen leaving and coming back.
	if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 16*maxFaces*len(t.buf)); err != nil {
		t.close()
		return nil, fmt.Errorf("size packet socket: %w", err)
	}
	return t, nil
}

func (t *tap) close() { _ = unix.Close(t.fd) }

func isNDNOrUDP(frame []byte) bool {
	_, udp := headers.ParseUDP(frame)
	return udp || etherType(frame) == ndn.EtherType
}

// drain returns the frames that the node has sent since the last call.
func (t *tap) drain() (frames [][]byte, err error) {
	for {
		n, from, err := unix.Recvfrom(t.fd, t.buf[:], 0)
		if errors.Is(err, unix.EAGAIN) {
			return frames, nil
		} else if err != nil {
			return nil, fmt.Errorf("read packet socket: %w", err)
		}
		// The namespace's own stack may answer a copy with ICMP.
		link, ok := from.(*unix.SockaddrLinklayer)
		if ok && link.Pkttype == unix.PACKET_OUTGOING && isNDNOrUDP(t.buf[:n]) {
			frames = append(frames, slices.Clone(t.buf[:n]))
		}
	}
}
