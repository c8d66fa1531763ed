package netdev

import (
	"math"
	"testing"

	"github.com/vishvananda/netlink"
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

func TestFQHasALimitForAllAndOneForAFlow(t *testing.T) {
	fq := func(queue, limit, flowLimit uint32) qdisc {
		return qdisc{kind: "fq", parent: queue, options: append(
			nl.NewRtAttr(nl.TCA_FQ_PLIMIT, nl.Uint32Attr(limit)).Serialize(),
			nl.NewRtAttr(nl.TCA_FQ_FLOW_PLIMIT, nl.Uint32Attr(flowLimit)).Serialize()...)}
	}
	all := Qdiscs{1: {{kind: "mq", parent: netlink.HANDLE_ROOT}, fq(1, 10000, 200), fq(2, 20000, 100)}, 2: {{kind: "fq_codel"}}}
	if bytes, packets := all.Limit(&netlink.LinkAttrs{Index: 1, MTU: 1500}), all.FlowLimit(1); bytes != 10000*1514 || packets != 100 {
		t.Errorf("it holds %d bytes, and %d packets of a flow", bytes, packets)
	}
	if packets := all.FlowLimit(2); packets != 0 {
		t.Errorf("with no fq, a flow is limited to %d packets", packets)
	}
}
