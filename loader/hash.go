package loader

import (
	"crypto/rand"
	"encoding/binary"
	mathrand "math/rand/v2"

	"github.com/utilcache/utilcache/internal/node/datapath"
)

// hashKey has a word for each word of the longest name, one for its tail, and one for its length.
type hashKey [len(datapath.Config{}.HashKey)]uint64

func newHashKey(seed uint64) (key hashKey) {
	var secret [32]byte
	if seed == 0 {
		_, _ = rand.Read(secret[:]) // never fails
	} else {
		binary.LittleEndian.PutUint64(secret[:], seed)
	}
	source := mathrand.NewChaCha8(secret)
	for i := range key {
		key[i] = source.Uint64()
	}
	return key
}

// Hash returns the number that the node knows a content by, given the
// TLV-VALUE of its Name. It differs from node to node.
func (n *Node) Hash(name []byte) uint64 { return n.hashKey.sum(name) }

// sum mirrors name_hash in bpf/wire/name.h, which takes the names that can be stored.
func (k *hashKey) sum(name []byte) uint64 {
	term := func(word, key uint64) uint64 {
		return uint64(uint32(word+key)) * uint64(uint32(word>>32+key>>32))
	}
	sum, i := uint64(len(name))*k[len(k)-1], 0
	for ; len(name) >= 8 && i < len(k)-2; i, name = i+1, name[8:] {
		sum += term(binary.LittleEndian.Uint64(name), k[i])
	}
	var tail [8]byte
	copy(tail[:], name)
	sum += term(binary.LittleEndian.Uint64(tail[:]), k[len(k)-2])
	return spread(sum)
}

// spread mirrors hash_spread.
func spread(sum uint64) uint64 {
	sum = (sum ^ sum>>32) * 0x9e3779b97f4a7c15
	return sum ^ sum>>29
}
