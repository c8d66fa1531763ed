package replay

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/pktgen"
)

// The verdict on a packet that the datapath did not see, and its reasons.
const (
	skip     = "skip"
	snapped  = "cut_by_snap_length"
	tooShort = "too_short_to_replay"
	tooLong  = "too_long_to_replay"
)

// refusal explains why the kernel would not make a test run of TC: the frame
// must hold a whole IP header, and fit in a page with the skb's own overhead.
func refusal(p pktgen.Captured, err error) string {
	const ipv6Header, overhead = 40, 1024
	switch refused := errors.Is(err, unix.EINVAL); {
	case refused && len(p.Frame) < ethernetHeader+ipv6Header:
		return tooShort
	case refused && len(p.Frame) > os.Getpagesize()-overhead:
		return tooLong
	}
	return ""
}

// unfit says why the datapath cannot be shown a packet as it was on the wire.
func unfit(p pktgen.Captured) string {
	switch {
	case p.Missing > 0:
		return snapped
	case len(p.Frame) < ethernetHeader:
		return tooShort
	case len(p.Frame) > ethernetHeader+jumboMTU:
		return tooLong
	}
	return ""
}
