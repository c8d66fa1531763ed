package pktgen

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"

	"github.com/cespare/xxhash/v2"

	"github.com/utilcache/utilcache/ndn"
)

// Content is a hash of its name and size, then a stretch of fixed noise that the
// hash picks. Making it is one copy and checking it one comparison, yet Data
// that is truncated, shifted or mixed with another's does not pass.
const noiseStarts = 8192

var noise = func() (b [noiseStarts + ndn.MaxPacketSize]byte) {
	_, _ = rand.NewChaCha8([32]byte{}).Read(b[:])
	return b
}()

func contentParts(name ndn.Name, size int) (tag [8]byte, body []byte) {
	const goldenRatio = 0x9e3779b97f4a7c15
	hash := xxhash.Sum64(name) + uint64(size)*goldenRatio
	binary.BigEndian.PutUint64(tag[:], hash)
	return tag, noise[hash%noiseStarts:][:max(size-len(tag), 0)]
}

// AppendContent appends the content that a Producer serves under name, and that
// Consume expects. The size is at most ndn.MaxPacketSize.
func AppendContent(b []byte, name ndn.Name, size int) []byte {
	tag, body := contentParts(name, size)
	return append(append(b, tag[:size-len(body)]...), body...)
}

func contentMatches(name ndn.Name, content []byte) bool {
	if len(content) > ndn.MaxPacketSize {
		return false
	}
	tag, body := contentParts(name, len(content))
	split := len(content) - len(body)
	return bytes.Equal(content[:split], tag[:split]) && bytes.Equal(content[split:], body)
}
