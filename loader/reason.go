package loader

// Reason says what became of a packet. Its number may change between releases; its name does not.
type Reason uint8

// Reasons, grouped by verdict.
const (
	ReasonHit           = Reason(bpfReasonHIT)            // answered from the store
	ReasonForwarded     = Reason(bpfReasonFORWARDED)      // an Interest sent upstream
	ReasonDelivered     = Reason(bpfReasonDELIVERED)      // Data sent to the faces that waited
	ReasonNackDelivered = Reason(bpfReasonNACK_DELIVERED) // a Nack sent to the faces that waited
	ReasonReassembling  = Reason(bpfReasonREASSEMBLING)   // a piece, kept until its packet is whole
	ReasonAggregated    = Reason(bpfReasonAGGREGATED)     // waits for Data already asked for

	ReasonLoop         = Reason(bpfReasonLOOP)           // its nonce is pending
	ReasonHopLimitZero = Reason(bpfReasonHOP_LIMIT_ZERO) // arrived with no hops left
	ReasonPendingFull  = Reason(bpfReasonPENDING_FULL)   // no room to wait
	ReasonSendFailed   = Reason(bpfReasonSEND_FAILED)    // the frame could not be built

	ReasonNotNDN      = Reason(bpfReasonNOT_NDN)      // other traffic
	ReasonNoFace      = Reason(bpfReasonNO_FACE)      // from a stranger
	ReasonNoRoute     = Reason(bpfReasonNO_ROUTE)     // a miss with nowhere to go
	ReasonFaceDown    = Reason(bpfReasonFACE_DOWN)    // the face's next hop is unknown
	ReasonUnsolicited = Reason(bpfReasonUNSOLICITED)  // Data that nobody waits for
	ReasonMalformed   = Reason(bpfReasonMALFORMED)    // illegal or cut short
	ReasonBadChecksum = Reason(bpfReasonBAD_CHECKSUM) // of IPv4 or UDP
	ReasonOversized   = Reason(bpfReasonOVERSIZED)    // the name or the packet
	ReasonUnsupported = Reason(bpfReasonUNSUPPORTED)  // legal, but only a forwarder can handle it
	ReasonLinkControl = Reason(bpfReasonLINK_CONTROL) // idle, or part of link reliability
	ReasonFragment    = Reason(bpfReasonFRAGMENT)     // a piece of a packet
	ReasonNack        = Reason(bpfReasonNACK)         // a Nack that nobody waits for
	ReasonScope       = Reason(bpfReasonSCOPE)        // under /localhost or /localhop
	ReasonHopLimit    = Reason(bpfReasonHOP_LIMIT)    // a miss on its last hop
	ReasonUnleased    = Reason(bpfReasonUNLEASED)     // for the host's policy to judge
)

var reasonNames = [bpfReasonREASONS]string{
	ReasonHit:           "hit",
	ReasonForwarded:     "forwarded",
	ReasonDelivered:     "delivered",
	ReasonAggregated:    "aggregated",
	ReasonNackDelivered: "nack_delivered",
	ReasonReassembling:  "reassembling",
	ReasonLoop:          "loop",
	ReasonHopLimitZero:  "hop_limit_zero",
	ReasonPendingFull:   "pending_full",
	ReasonSendFailed:    "send_failed",
	ReasonNotNDN:        "not_ndn",
	ReasonNoFace:        "no_face",
	ReasonNoRoute:       "no_route",
	ReasonFaceDown:      "face_down",
	ReasonUnsolicited:   "unsolicited",
	ReasonMalformed:     "malformed",
	ReasonBadChecksum:   "bad_checksum",
	ReasonOversized:     "oversized",
	ReasonUnsupported:   "unsupported",
	ReasonLinkControl:   "link_control",
	ReasonFragment:      "fragment",
	ReasonNack:          "nack",
	ReasonScope:         "scope",
	ReasonHopLimit:      "hop_limit",
	ReasonUnleased:      "unleased",
}

// Reasons returns every reason.
func Reasons() []Reason {
	var all []Reason
	for r := ReasonHit; int(r) < len(reasonNames); r++ {
		all = append(all, r)
	}
	return all
}

// String returns the name that metrics and JSON use.
func (r Reason) String() string {
	if r < ReasonHit || int(r) >= len(reasonNames) {
		return "unknown"
	}
	return reasonNames[r]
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
