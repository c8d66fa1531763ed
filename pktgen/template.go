package pktgen

import (
	"encoding/binary"
	"math/rand/v2"
	"time"

	"github.com/utilcache/utilcache/ndn"
)

// template encodes Interests that differ only in name and nonce.
type template struct {
	ndn.Interest
	tail    []byte // what follows the name
	nonceAt int    // in tail
}

// Below longTLV, a length takes one byte; so two come before a short name.
const longTLV, shortHead = 253, 4

func newTemplate(mustBeFresh bool, lifetime time.Duration) template {
	t := template{Interest: ndn.Interest{MustBeFresh: mustBeFresh, Nonce: ndn.Some(rand.Uint32())}}
	t.nonceAt = len(t.Append(nil)) - shortHead - 4 // the nonce is last so far
	t.Lifetime = ndn.Some(lifetime)
	t.tail = t.Append(nil)[shortHead:]
	return t
}

func (t *template) append(b []byte, name ndn.Name) []byte {
	const typeInterest, typeName = 5, 7
	t.Nonce.Value++
	length := 2 + len(name) + len(t.tail)
	if length >= longTLV {
		t.Name = name
		return t.Append(b)
	}
	b = append(append(b, typeInterest, byte(length), typeName, byte(len(name))), name...)
	nonceAt := len(b) + t.nonceAt
	b = append(b, t.tail...)
	binary.BigEndian.PutUint32(b[nonceAt:], t.Nonce.Value)
	return b
}
