package ndn

import "slices"

const (
	maxPartials  = 64
	maxFragments = 400 // as in NFD
)

// Reassembler reassembles NDNLP fragments, which may come in any order and more than
// once. It holds 64 unfinished packets; another displaces the oldest. Once its
// buffers have grown it does not allocate. The zero value is ready for use.
type Reassembler[Sender comparable] struct {
	partials []partial[Sender]
	begun    uint64
	whole    []byte
}

type partial[Sender comparable] struct {
	number    uint64 // in order of arrival; 0 if the entry is free
	sender    Sender
	first     uint64 // the Sequence of fragment 0
	missing   int
	fragments []fragment
	data      []byte // as it arrived
	link      Link   // of fragment 0
	token     [maxPitToken]byte
}

type fragment struct {
	from, to uint16 // in data
	present  bool
}

// Add takes a packet of KindFragment. If that was the last one missing, it
// reports true and p becomes the whole packet, with the link-layer fields of its
// first fragment, valid until the next Add. An error discards the packet's fragments.
func (r *Reassembler[Sender]) Add(from Sender, p *Packet) (whole bool, err error) {
	link := &p.Link
	if !link.Sequence.Present || link.FragCount > maxFragments || link.FragIndex >= link.FragCount {
		return false, syntaxError("a fragment has no Sequence, or a FragCount out of range")
	}
	a := r.find(from, link.Sequence.Value-link.FragIndex, int(link.FragCount))
	if len(a.fragments) != int(link.FragCount) {
		a.number = 0
		return false, syntaxError("fragments disagree on FragCount")
	}
	if a.fragments[link.FragIndex].present {
		return false, nil
	}
	end := len(a.data) + len(p.Payload)
	if end > MaxPacketSize {
		a.number = 0
		return false, syntaxError("fragments add up to more than a packet may hold")
	}
	a.fragments[link.FragIndex] = fragment{uint16(len(a.data)), uint16(end), true}
	a.data = append(a.data, p.Payload...)
	if link.FragIndex == 0 {
		a.link = *link
		a.link.FragCount, a.link.Acks = 0, nil
		if link.PitToken != nil {
			a.link.PitToken = append(a.token[:0], link.PitToken...)
		}
	}
	if a.missing--; a.missing > 0 {
		return false, nil
	}
	a.number, r.whole = 0, r.whole[:0]
	for _, fragment := range a.fragments {
		r.whole = append(r.whole, a.data[fragment.from:fragment.to]...)
	}
	*p = Packet{Link: a.link, Payload: r.whole}
	err = p.decodePayload()
	return err == nil, err
}

// find returns a packet's entry, beginning it if need be.
func (r *Reassembler[Sender]) find(from Sender, first uint64, count int) *partial[Sender] {
	var oldest *partial[Sender]
	for i := range r.partials {
		a := &r.partials[i]
		if a.number != 0 && a.first == first && a.sender == from {
			return a
		}
		if oldest == nil || a.number < oldest.number {
			oldest = a
		}
	}
	if oldest == nil || oldest.number != 0 && len(r.partials) < maxPartials {
		r.partials = append(r.partials, partial[Sender]{})
		oldest = &r.partials[len(r.partials)-1]
	}
	r.begun++
	*oldest = partial[Sender]{
		number: r.begun, sender: from, first: first, missing: count,
		fragments: slices.Grow(oldest.fragments[:0], count)[:count], data: oldest.data[:0],
	}
	clear(oldest.fragments)
	return oldest
}
