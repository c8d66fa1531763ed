package pktgen

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"

	"github.com/google/gopacket/layers"

	"github.com/utilcache/utilcache/ndn"
)

// linkType is a capture's LINKTYPE_ value. gopacket's own holds only 8 bits.
type linkType uint16

const (
	linkEthernet linkType = 1
	linkRaw      linkType = 101
	linkCooked   linkType = 113
	linkIPv4     linkType = 228
	linkIPv6     linkType = 229
	linkCooked2  linkType = 276
)

// toEthernet turns a packet of this link type into an Ethernet frame. One too
// short to hold its own link header becomes an empty frame.
func (l linkType) toEthernet(p []byte) ([]byte, error) {
	switch {
	case l == linkEthernet:
		return p, nil
	case l == linkCooked && len(p) >= 16:
		return frameFrom(p[6:12], binary.BigEndian.Uint16(p[14:]), p[16:]), nil
	case l == linkCooked2 && len(p) >= 20:
		return frameFrom(p[12:18], binary.BigEndian.Uint16(p), p[20:]), nil
	case (l == linkRaw || l == linkIPv4 || l == linkIPv6) && len(p) > 0:
		etherType := layers.EthernetTypeIPv4
		if p[0]>>4 == 6 {
			etherType = layers.EthernetTypeIPv6
		}
		return frameFrom(make([]byte, 6), uint16(etherType), p), nil
	case slices.Contains([]linkType{linkCooked, linkCooked2, linkRaw, linkIPv4, linkIPv6}, l):
		return nil, nil
	}
	name := ""
	if l <= math.MaxUint8 && layers.LinkType(l).String() != "UnknownLinkType" {
		name = " (" + layers.LinkType(l).String() + ")"
	}
	return nil, fmt.Errorf("unsupported link type %d%s: only Ethernet, Linux cooked and raw IP captures can be read", l, name)
}

// frameFrom makes up the destination that these link types do not record:
// NDN's group for NDN over Ethernet, and otherwise zero, as on loopback.
func frameFrom(source []byte, etherType uint16, payload []byte) []byte {
	var destination [6]byte
	if etherType == ndn.EtherType {
		destination = ndn.MulticastMAC()
	}
	return slices.Concat(destination[:], source, binary.BigEndian.AppendUint16(nil, etherType), payload)
}
