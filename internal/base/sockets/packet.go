package sockets

import (
	"bufio"
	"fmt"
	"io"
	"math"
	"slices"

	"golang.org/x/sys/unix"
)

// Tap is the protocol of a packet socket that gets every frame, before TC does. libpcap opens such.
const Tap = unix.ETH_P_ALL

// Packet is a packet socket. One that reads from a mapped ring shows an empty queue.
type Packet struct {
	Protocol uint16 // an EtherType, or Tap
	Ifindex  int    // 0 for all interfaces
	Queue
}

// Packets are the packet sockets of a namespace.
type Packets []Packet

// Packets lists them all.
func (l *Lister) Packets() (all Packets, err error) {
	if l.packet == nil {
		return nil, nil
	}
	lines := bufio.NewScanner(io.NewSectionReader(l.packet, 0, math.MaxInt64))
	for lines.Scan(); lines.Scan(); { // from below the heading
		var p Packet
		var skip string
		if _, err := fmt.Sscanf(lines.Text(), "%s %s %s %x %d %s %d %s %d", &skip, &skip, &skip, &p.Protocol, &p.Ifindex, &skip, &p.Bytes, &skip, &p.Inode); err != nil {
			return nil, fmt.Errorf("%s: %q: %w", l.packet.Name(), lines.Text(), err)
		}
		all = append(all, p)
	}
	return all, lines.Err()
}

// On returns the queues of the sockets that are bound to a protocol on any of some interfaces.
func (all Packets) On(protocol uint16, interfaces []int) (queues []Queue) {
	for _, p := range all {
		if p.Protocol == protocol && (p.Ifindex == 0 || slices.Contains(interfaces, p.Ifindex)) {
			queues = append(queues, p.Queue)
		}
	}
	return queues
}

// OnlyTapped reports whether nothing but a tap reads an EtherType on some interfaces.
func (all Packets) OnlyTapped(etherType uint16, interfaces []int) bool {
	return all.On(Tap, interfaces) != nil && all.On(etherType, interfaces) == nil
}
