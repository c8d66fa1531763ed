package linerate

import (
	"math/rand/v2"
	"time"

	"github.com/utilcache/utilcache/internal/measure/traffic"
	"github.com/utilcache/utilcache/ndn"
	"github.com/utilcache/utilcache/pktgen"
)

// firstMiss is far above any content's number. Misses start at random beyond it, so that no run repeats another's.
const firstMiss = 1e18

// mix is the requests of one point.
type mix struct {
	prefix   ndn.Name
	size     int
	exact    bool // every Data must have that size, which is otherwise a sample
	hitRatio float64
	held     []ndn.Name // by the node
	suffix   string
}

// only is the mix that asks for nothing but names.
func (m mix) only(names []ndn.Name) mix {
	m.hitRatio, m.held = 1, names
	return m
}

// workload asks for the held names in turn, and spreads evenly among them names that nobody has asked for.
func (m mix) workload() pktgen.Workload {
	hit, miss, due := traffic.Cycle(m.held), firstMiss+rand.Uint64N(8*firstMiss), 0.5
	return func(dst ndn.Name) (ndn.Name, error) {
		if due += m.hitRatio; due >= 1 {
			due--
			return hit(dst)
		}
		miss++
		return pktgen.AppendID(append(dst, m.prefix...), miss), nil
	}
}

// MaxSize is the most content that pktgen's Data has room for, in a sweep under prefix.
func MaxSize(prefix ndn.Name) int {
	const link = 4 + 8 + 4 // LpPacket, ULC and Fragment
	name := pktgen.AppendID(traffic.Sized(prefix, ndn.MaxPacketSize), firstMiss)
	data := ndn.Data{Name: name, Freshness: time.Hour, Content: make([]byte, ndn.MaxPacketSize)}
	return ndn.MaxPacketSize - link - (len(data.Append(nil)) - len(data.Content))
}
