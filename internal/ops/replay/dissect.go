package replay

import (
	"fmt"

	"github.com/utilcache/utilcache/internal/base/capture"
	"github.com/utilcache/utilcache/ndn"
	"github.com/utilcache/utilcache/pktgen"
)

// dissect looks at a whole capture, since a fragment or a segment says little by itself.
func dissect(packets []pktgen.Captured, ulcType int) []frame {
	frames, d := make([]frame, len(packets)), capture.Dissector{ULCType: uint16(ulcType)}
	for i, p := range packets {
		frames[i].Frame = d.Add(p.Frame)
	}
	for i := range frames {
		f := &frames[i]
		f.data, f.tagged = untag(packets[i].Frame)
		f.from, f.to, f.ndn = endpoint(f.From), endpoint(f.To), f.NDN && !f.Nested
		switch {
		case !f.ndn:
			f.kind = "other"
		case f.Packets != nil:
			f.packet = &f.Packets[0]
			f.kind = f.packet.Kind.String()
		case f.Damaged, f.Old != nil:
			f.kind = "invalid"
		default:
			f.kind = ndn.KindFragment.String()
		}
	}
	return frames
}

// streamsOf lists the connections that carry NDN, in the order of their first frames.
func streamsOf(frames []frame) (streams []capture.Stream) {
	listed := map[*capture.Stream]bool{}
	for _, f := range frames {
		if f.transport() != "" && !listed[f.Stream] {
			streams, listed[f.Stream] = append(streams, *f.Stream), true
		}
	}
	return streams
}

func notesOn(frames []frame) []string {
	old := 0
	for _, f := range frames {
		old += len(f.Old)
	}
	if old == 0 {
		return nil
	}
	return []string{fmt.Sprintf("Some Interests (%d) have the Selectors of NDN packet format 0.2. A node reads format 0.3, so it leaves them to the host as malformed.", old)}
}
