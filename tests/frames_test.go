package tests

import (
	bin "encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
)

const (
	etherTypeNDN  = 0x8624
	etherTypeIPv4 = 0x0800
	etherTypeIPv6 = 0x86dd
	ndnPort       = 6363
	protoUDP      = 17

	// Offsets in a frame with no IP options.
	atIP, atUDP, atUDPChecksum, atPayload = 14, 34, 40, 42
)

var ndnGroup = net.HardwareAddr{0x01, 0x00, 0x5e, 0x00, 0x17, 0xaa}

func u16(n int) []byte { return []byte{byte(n >> 8), byte(n)} }

func etherFrame(from, to net.HardwareAddr, etherType int, payload []byte) []byte {
	return slices.Concat(to, from, u16(etherType), payload)
}

// unpad removes the zeros that fill a frame up to Ethernet's minimum. The kernel
// will not let a frame that came over IPv6 shrink below its headers, which is two bytes more.
func unpad(payload []byte) []byte {
	const minPayload, ipv6AndUDP = 46, 48
	if size := len(payload); size == minPayload || size == ipv6AndUDP {
		if end := 2 + int(payload[1]); end < size && !slices.ContainsFunc(payload[end:], func(b byte) bool { return b != 0 }) {
			return payload[:end]
		}
	}
	return payload
}

// checksum is the Internet checksum. Over bytes that include a right one, it is 0.
func checksum(parts ...[]byte) int {
	sum := 0
	for i, b := range slices.Concat(parts...) {
		sum += int(b) << (8 * (1 - i%2))
	}
	for sum > 0xffff {
		sum = sum&0xffff + sum>>16
	}
	return sum ^ 0xffff
}

func pseudoHeader(ip []byte, length int) []byte {
	return slices.Concat(ip[12:20], u16(protoUDP), u16(length))
}

// udpPacket is an IPv4 packet with finished checksums.
func udpPacket(from, to netip.AddrPort, payload []byte) []byte {
	udp := slices.Concat(u16(int(from.Port())), u16(int(to.Port())), u16(8+len(payload)), u16(0), payload)
	ip := slices.Concat([]byte{0x45, 0}, u16(20+len(udp)), make([]byte, 4), []byte{64, protoUDP, 0, 0}, from.Addr().AsSlice(), to.Addr().AsSlice())
	copy(ip[10:], u16(checksum(ip)))
	sum := checksum(pseudoHeader(ip, len(udp)), udp)
	if sum == 0 {
		sum = 0xffff
	}
	copy(udp[6:], u16(sum))
	return append(ip, udp...)
}

// checkUDPFrame checks lengths and checksums as a receiver with no offloads would.
func checkUDPFrame(frame []byte) error {
	ip, udp := frame[atIP:atUDP], frame[atUDP:]
	field := func(b []byte) int { return int(bin.BigEndian.Uint16(b)) }
	switch {
	case field(ip[2:]) != len(ip)+len(udp) || field(udp[4:]) != len(udp):
		return fmt.Errorf("IP length %d and UDP length %d in a frame of %d bytes", field(ip[2:]), field(udp[4:]), len(frame))
	case checksum(ip) != 0:
		return errors.New("wrong IP checksum")
	case field(udp[6:]) == 0:
		return errors.New("no UDP checksum")
	case checksum(pseudoHeader(ip, len(udp)), udp) != 0:
		return errors.New("wrong UDP checksum")
	}
	return nil
}
