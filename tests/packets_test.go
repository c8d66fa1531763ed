package tests

import (
	"bytes"
	"crypto/sha256"
	bin "encoding/binary"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
)

// Packets are spelt out here, not built with package ndn, so that a mistake
// which the Go and the C share cannot pass for right.

// TLV types.
const (
	tInterest, tData, tName, tComponent                     = 5, 6, 7, 8
	tNonce, tLifetime, tMustBeFresh, tHint, tHopLimit       = 10, 12, 18, 30, 34
	tMetaInfo, tContent, tSigInfo, tSigValue                = 20, 21, 22, 23
	tFreshness, tSigType                                    = 25, 27
	tLpPacket, tFragment, tSequence, tFragIndex, tFragCount = 100, 80, 81, 82, 83
	tPitToken, tNack, tCachePolicy, tCacheType              = 98, 800, 820, 821
	tTxSequence, tULC                                       = 840, 940
)

var mustBeFresh = tlv(tMustBeFresh)

func varNumber(n int) []byte {
	if n < 253 {
		return []byte{byte(n)}
	}
	return []byte{253, byte(n >> 8), byte(n)}
}

func tlv(typ int, parts ...[]byte) []byte {
	value := slices.Concat(parts...)
	return slices.Concat(varNumber(typ), varNumber(len(value)), value)
}

func u32(n uint32) []byte { return bin.BigEndian.AppendUint32(nil, n) }

func nameTLV(uri string) []byte {
	var components [][]byte
	for c := range strings.SplitSeq(uri[1:], "/") {
		components = append(components, tlv(tComponent, []byte(c)))
	}
	return tlv(tName, components...)
}

var lastNonce atomic.Uint32

func nonce() []byte { return tlv(tNonce, u32(lastNonce.Add(1))) }

// interest has a new nonce, and a lifetime that outlasts any stall of the test.
func interest(name string, selectors ...[]byte) []byte {
	return tlv(tInterest, nameTLV(name), slices.Concat(selectors...), nonce(), tlv(tLifetime, u32(60_000)))
}

// hopLimited is an Interest with a HopLimit.
func hopLimited(name string, limit byte) []byte {
	return tlv(tInterest, nameTLV(name), nonce(), tlv(tLifetime, u32(60_000)), tlv(tHopLimit, []byte{limit}))
}

// data has size bytes of content that differ from one call to the next.
func data(name string, size int, metaInfo ...[]byte) []byte {
	content := make([]byte, size)
	for i := range content {
		content[i] = byte(rand.Uint32())
	}
	signed := slices.Concat(nameTLV(name), tlv(tMetaInfo, metaInfo...), tlv(tContent, content), tlv(tSigInfo, tlv(tSigType, []byte{0})))
	digest := sha256.Sum256(signed)
	return tlv(tData, signed, tlv(tSigValue, digest[:]))
}

// freshData has a FreshnessPeriod, without which a front cache stores the host's own Data only the second time.
func freshData(name string, size int) []byte {
	return data(name, size, tlv(tFreshness, u32(3_600_000)))
}

// lp wraps a packet in an LpPacket with the given fields.
func lp(packet []byte, fields ...[]byte) []byte {
	return tlv(tLpPacket, slices.Concat(fields...), tlv(tFragment, packet))
}

func ulc(cost uint32) []byte { return tlv(tULC, u32(cost)) }

// pitToken is size bytes of the value size, so no token is a prefix of another.
func pitToken(size int) []byte { return tlv(tPitToken, bytes.Repeat([]byte{byte(size)}, size)) }
