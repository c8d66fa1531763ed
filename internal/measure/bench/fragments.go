package bench

import (
	"encoding/binary"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/base/headers"
	"github.com/utilcache/utilcache/loader"
	"github.com/utilcache/utilcache/ndn"
)

const (
	linkMTU = 1500
	// ndnlpPayload leaves room for the link fields in the 1,420 bytes that ndnd sends at most.
	ndnlpPayload = 1380

	// Offsets in a frame of IPv4.
	ip4ID       = headers.Ethernet + 4
	ip4Checksum = headers.Ethernet + 10
	ip4Source   = headers.Ethernet + 12
	udpLength   = headers.Ethernet + headers.IPv4 + 4
	udpChecksum = udpLength + 2
)

// fragmented frames a Data that comes by a face of IPv4. The serial tells its fragments from another's.
func (v variant) fragmented(f loader.Face, link ndn.Link, data []byte, serial uint16) (frames packet) {
	if v.ndnlp {
		for _, datagram := range ndnlpFragments(link, data, serial) {
			frames = append(frames, arriving(f, datagram))
		}
		return frames
	}
	whole := arriving(f, link.Append(nil, data))
	binary.BigEndian.PutUint32(whole[ip4ID:], uint32(serial)<<16) // and no flags
	clear(whole[ip4Checksum:][:2])
	binary.BigEndian.PutUint16(whole[ip4Checksum:], ^headers.Sum(0, whole[headers.Ethernet:][:headers.IPv4]))
	datagram, _ := headers.ParseUDP(whole)
	return datagram.Fragments(linkMTU - headers.IPv4)
}

// ndnlpFragments gives all but the last one length, as UDP GSO needs, unless link has a ULC.
func ndnlpFragments(link ndn.Link, data []byte, serial uint16) (datagrams [][]byte) {
	if len(data) <= ndnlpPayload {
		return [][]byte{link.Append(nil, data)}
	}
	link.FragCount = uint64((len(data) + ndnlpPayload - 1) / ndnlpPayload)
	for part := range slices.Chunk(data, ndnlpPayload) {
		link.Sequence = ndn.Some(uint64(serial)<<8 + link.FragIndex)
		datagrams = append(datagrams, link.Append(nil, part))
		link.ULC.Present = false
		link.FragIndex++
	}
	return datagrams
}

// offloadChecksum leaves only the pseudo-header's sum, as a socket does in a datagram that fits one frame.
func offloadChecksum(frame []byte) {
	sum := headers.Sum(headers.Sum(unix.IPPROTO_UDP, frame[ip4Source:][:8]), frame[udpLength:][:2])
	binary.BigEndian.PutUint16(frame[udpChecksum:], sum)
}
