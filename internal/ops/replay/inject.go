package replay

import (
	"errors"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/base/headers"
	"github.com/utilcache/utilcache/loader"
	"github.com/utilcache/utilcache/ndn"
)

// skipError is the reason why the datapath could not be shown a packet.
type skipError string

func (s skipError) Error() string { return string(s) }

const (
	errSnapped  skipError = "cut_by_snap_length"
	errTooShort skipError = "too_short_to_replay"
	errTooLong  skipError = "too_long_to_replay"
	errTagged   skipError = "vlan_tagged"
)

// fragmentSize is well within what any test run takes.
const fragmentSize = 2048

// inject runs a frame. The kernel makes a test run of TC only if the frame holds
// a whole IP header, and fits in a page with the skb's own overhead.
func (r *replayer) inject(f frame) (loader.Outcome, error) {
	const overhead = 1024
	if len(f.data) <= headers.Ethernet+jumboMTU {
		outcome, err := r.node.Inject(f.data)
		switch refused := errors.Is(err, unix.EINVAL); {
		case refused && len(f.data) < headers.Ethernet+headers.IPv6:
			return outcome, errTooShort
		case !refused || len(f.data) <= os.Getpagesize()-overhead:
			return outcome, err
		}
	}
	if f.ndn {
		return r.injectFragments(f)
	}
	// Other traffic is known by its headers.
	outcome, err := r.node.Inject(f.data[:fragmentSize])
	if err == nil && outcome.Reason != loader.ReasonNotNDN {
		err = errTooLong
	}
	return outcome, err
}

// injectFragments has the datapath reassemble a long frame from fragments.
func (r *replayer) injectFragments(f frame) (outcome loader.Outcome, err error) {
	fragments := r.fragment(f)
	for _, fragment := range fragments {
		if outcome, err = r.node.Inject(fragment); err != nil {
			return outcome, err
		}
	}
	// The datapath reassembles only Data. Anything else would be judged as the fragments that it never was.
	incomplete := outcome.Reason == loader.ReasonFragment || outcome.Reason == loader.ReasonReassembling
	if len(fragments) == 0 || incomplete && f.kind != ndn.KindFragment.String() {
		return outcome, errTooLong
	}
	return outcome, nil
}

// fragment returns a frame as IP or NDNLP fragments, or nothing if it cannot be fragmented.
func (r *replayer) fragment(f frame) (frames [][]byte) {
	ethernet := f.data[:headers.Ethernet:headers.Ethernet]
	if d, ok := headers.ParseUDP(f.data); ok {
		return d.Fragments(fragmentSize)
	}
	p := ndn.Packet{Link: ndn.Link{ULCType: uint16(r.Config.ULCType)}}
	if _, err := p.Decode(f.data[headers.Ethernet:]); err != nil || p.Kind != ndn.KindData {
		return nil
	}
	p.Link.FragCount = uint64((len(p.Payload) + fragmentSize - 1) / fragmentSize)
	for part := range slices.Chunk(p.Payload, fragmentSize) {
		r.sequence++
		p.Link.FragIndex = uint64(len(frames))
		p.Link.Sequence = ndn.Some(r.sequence)
		frames = append(frames, p.Link.Append(ethernet, part))
	}
	return frames
}
