package sockets

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"

	"github.com/prometheus/procfs"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/base/nlmsg"
	"github.com/utilcache/utilcache/internal/base/thread"
)

// established is the kernel's TCP_ESTABLISHED, the state of a connected UDP socket too.
const established = 1

// UDP returns the queue of each socket on a port, over IPv4 or IPv6. It leaves
// out those on a loopback address, which no neighbour reaches.
func (l *Lister) UDP(port uint16) ([]Queue, error) {
	if l.diag != nil {
		queues, err := l.udpByDiag(port)
		if !errors.Is(err, unix.ENOENT) && !errors.Is(err, unix.EINVAL) {
			return queues, err
		}
		l.diag.Close()
		l.diag = nil
	}
	return l.udpByProc(port)
}

// udpByDiag has the kernel pick the port, so the host's other sockets cost little. Package netlink can only list them all.
func (l *Lister) udpByDiag(port uint16) (queues []Queue, err error) {
	// Offsets in struct inet_diag_req_v2, and then in struct inet_diag_msg.
	const atStates, atPort = 4, 8
	const atState, atAddress, atQueue, atInode, replySize = 1, 8, 56, 68, 72
	for family, addressSize := range map[uint8]int{unix.AF_INET: net.IPv4len, unix.AF_INET6: net.IPv6len} {
		request := [replySize]byte{family, unix.IPPROTO_UDP} // padded, since Ask gives as much of each reply
		binary.NativeEndian.PutUint32(request[atStates:], ^uint32(0))
		binary.BigEndian.PutUint16(request[atPort:], port)
		err := l.diag.Ask(nl.SOCK_DIAG_BY_FAMILY, unix.NLM_F_DUMP, request[:], func(reply []byte, _ nlmsg.Attrs) {
			if !net.IP(reply[atAddress:][:addressSize]).IsLoopback() {
				queues = append(queues, Queue{
					Inode:     uint64(binary.NativeEndian.Uint32(reply[atInode:])),
					Bytes:     uint64(binary.NativeEndian.Uint32(reply[atQueue:])),
					Connected: reply[atState] == established,
				})
			}
		})
		if err != nil {
			return nil, fmt.Errorf("list the sockets on UDP port %d: %w", port, err)
		}
	}
	return queues, nil
}

func (l *Lister) udpByProc(port uint16) (queues []Queue, err error) {
	err = thread.InNamespace(l.netns, func() error {
		proc, err := procfs.NewFS("/proc/thread-self")
		if err != nil {
			return err
		}
		udp4, err4 := proc.NetUDP()
		udp6, err6 := proc.NetUDP6()
		for _, s := range append(udp4, udp6...) {
			if s.LocalPort == uint64(port) && !s.LocalAddr.IsLoopback() {
				queues = append(queues, Queue{s.Inode, s.RxQueue, s.St == established})
			}
		}
		return errors.Join(err4, unlessAbsent(err6))
	})
	return queues, err
}
