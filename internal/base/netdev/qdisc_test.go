package netdev

import (
	"math"
	"testing"

	"github.com/vishvananda/netlink/nl"
)

func TestShaper(t *testing.T) {
	fq := func(maxRate uint32) qdisc {
		return qdisc{kind: "fq", options: nl.NewRtAttr(nl.TCA_FQ_FLOW_MAX_RATE, nl.Uint32Attr(maxRate)).Serialize()}
	}
	for want, tree := range map[string][]qdisc{
		"":     {{kind: "mq"}, {kind: "fq_codel"}, fq(math.MaxUint32)},
		"fq":   {{kind: "mq"}, fq(1e6)},
		"cake": {{kind: "mq"}, {kind: "pfifo_fast"}, {kind: "cake"}},
	} {
		if got := (Qdiscs{1: tree}).Shaper(1); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
