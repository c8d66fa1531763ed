package pktgen

import (
	"math"
	"slices"

	"github.com/utilcache/utilcache/ndn"
)

// responder holds the buffers of one run of a Producer.
type responder struct {
	ProducerConfig
	mtu           int
	request       ndn.Packet
	content, data []byte
	sequence      uint64 // of the next fragment
	tx            []Message
	queued        int // in tx; the rest keep their buffers for later batches
}

func (r *responder) answer(in *Message, stats *ProducerStats) {
	if _, err := r.request.Decode(in.Packet); err != nil {
		stats.Malformed++
		return
	}
	name := r.request.Interest.Name
	switch {
	case r.request.Kind != ndn.KindInterest || !name.HasPrefix(r.Prefix):
		stats.Ignored++
	case r.reply(in.Peer, name, r.request.Link.PitToken):
		stats.Served++
		stats.Bytes += uint64(len(r.content))
	default:
		stats.Oversized++
	}
}

// queue adds an empty message to the batch.
func (r *responder) queue(to Peer) *Message {
	if r.queued == len(r.tx) {
		r.tx = append(r.tx, Message{})
	}
	out := &r.tx[r.queued]
	r.queued++
	out.Packet, out.Peer = out.Packet[:0], to
	return out
}

// reply queues Data, bare unless there is a token, a cost or NoCache to carry.
func (r *responder) reply(to Peer, name ndn.Name, token []byte) bool {
	out := r.queue(to)
	noCache := r.NoCache != nil && r.NoCache(name)
	bare := token == nil && r.ULC == nil && !noCache
	if bare {
		if out.Packet = r.sign(out.Packet, name); len(out.Packet) <= r.mtu {
			return true
		}
		r.data = append(r.data[:0], out.Packet...)
	}
	link := ndn.Link{ULCType: r.ULCType, PitToken: token, NoCache: noCache}
	if !bare {
		if r.ULC != nil {
			link.ULC = ndn.Some(r.ULC(name))
		}
		r.data = r.sign(r.data[:0], name)
		if out.Packet = link.Append(out.Packet, r.data); len(out.Packet) <= r.mtu {
			return true
		}
	}
	r.queued--
	return r.fragment(to, &link)
}

// fragment queues r.data in fragments. The PitToken is on each, because ndnd reads
// it from the last to arrive.
func (r *responder) fragment(to Peer, link *ndn.Link) bool {
	// LpPacket, Sequence, FragIndex, FragCount, PitToken, ULC and Fragment.
	room := r.mtu - (4 + 10 + 3 + 3 + 2 + len(link.PitToken) + 8 + 4)
	if link.NoCache {
		room -= 9 // CachePolicy
	}
	if len(r.data) > min(ndn.MaxPacketSize, room*math.MaxUint8) {
		return false
	}
	link.FragCount = uint64((len(r.data) + room - 1) / room)
	for fragment := range slices.Chunk(r.data, room) {
		link.Sequence = ndn.Some(r.sequence)
		out := r.queue(to)
		out.Packet = link.Append(out.Packet, fragment)
		link.ULC.Present = false
		link.FragIndex++
		r.sequence++
	}
	return true
}

func (r *responder) sign(b []byte, name ndn.Name) []byte {
	size := r.Size
	if r.SizeOf != nil {
		size = r.SizeOf(name)
	}
	r.content = AppendContent(r.content[:0], name, size)
	data := ndn.Data{Name: name, Freshness: r.Freshness, Content: r.content}
	if r.NullSignature {
		return data.AppendNullSigned(b)
	}
	return data.Append(b)
}
