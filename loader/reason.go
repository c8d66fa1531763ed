package loader

import "github.com/utilcache/utilcache/internal/node/datapath"

// Reason says what became of a packet. Its number may change between releases; its name does not.
type Reason uint8

// Reasons, grouped by verdict.
const (
	ReasonHit           = Reason(datapath.HIT)            // answered from the store
	ReasonForwarded     = Reason(datapath.FORWARDED)      // an Interest sent upstream
	ReasonDelivered     = Reason(datapath.DELIVERED)      // Data sent to the faces that waited
	ReasonNackDelivered = Reason(datapath.NACK_DELIVERED) // a Nack sent to the faces that waited
	ReasonReassembling  = Reason(datapath.REASSEMBLING)   // a fragment, kept until its packet is whole
	ReasonAggregated    = Reason(datapath.AGGREGATED)     // waits for Data already asked for

	ReasonLoop         = Reason(datapath.LOOP)           // its nonce is pending
	ReasonHopLimitZero = Reason(datapath.HOP_LIMIT_ZERO) // arrived with no hops left
	ReasonPendingFull  = Reason(datapath.PENDING_FULL)   // no room to wait
	ReasonSendFailed   = Reason(datapath.SEND_FAILED)    // the frame could not be built

	ReasonNotNDN      = Reason(datapath.NOT_NDN)      // other traffic
	ReasonNoFace      = Reason(datapath.NO_FACE)      // from a stranger
	ReasonNoRoute     = Reason(datapath.NO_ROUTE)     // a miss with nowhere to go
	ReasonFaceDown    = Reason(datapath.FACE_DOWN)    // the face's next hop is unknown
	ReasonUnsolicited = Reason(datapath.UNSOLICITED)  // Data that nobody waits for
	ReasonMalformed   = Reason(datapath.MALFORMED)    // illegal or cut short
	ReasonBadChecksum = Reason(datapath.BAD_CHECKSUM) // of IPv4 or UDP
	ReasonOversized   = Reason(datapath.OVERSIZED)    // the name or the packet
	ReasonUnsupported = Reason(datapath.UNSUPPORTED)  // legal, but only a forwarder can handle it
	ReasonLinkControl = Reason(datapath.LINK_CONTROL) // idle, or part of link reliability
	ReasonFragment    = Reason(datapath.FRAGMENT)     // a fragment of a packet
	ReasonNack        = Reason(datapath.NACK)         // a Nack that nobody waits for
	ReasonScope       = Reason(datapath.SCOPE)        // under /localhost or /localhop
	ReasonHopLimit    = Reason(datapath.HOP_LIMIT)    // a miss on its last hop
	ReasonUnleased    = Reason(datapath.UNLEASED)     // for the host's policy to judge
)

// String returns the name that metrics and JSON use.
func (r Reason) String() string {
	if r < ReasonHit || int(r) >= len(datapath.ReasonNames) {
		return "unknown"
	}
	return datapath.ReasonNames[r]
}

// Verdict returns reply, forward, hold, drop or host.
func (r Reason) Verdict() string {
	switch {
	case r == ReasonHit:
		return "reply"
	case r < ReasonAggregated:
		return "forward"
	case r < ReasonLoop:
		return "hold"
	case r < ReasonNotNDN:
		return "drop"
	default:
		return "host"
	}
}
