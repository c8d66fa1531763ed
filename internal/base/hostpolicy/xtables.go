package hostpolicy

import (
	"encoding/binary"
	"math"
	"slices"
)

// The extensions of iptables that iptables-nft puts into its rules.
var (
	xtVarying = []string{"bpf", "connbytes", "hashlimit", "length", "limit", "quota", "rateest", "recent", "statistic", "string", "u32"}
	xtTargets = map[string]effect{
		"AUDIT": none, "CHECKSUM": none, "IDLETIMER": none, "LOG": none, "NFLOG": none, "RATEEST": none, "TCPMSS": none, "TEE": none, "TRACE": none,
		"log": none, "nflog": none, // of ebtables
		"CLASSIFY": decides, "CONNMARK": decides, "CT": decides, "DSCP": decides, "MARK": decides, "NOTRACK": decides, "SET": decides, "TOS": decides,
		"DNAT": decides, "MASQUERADE": decides, "NETMAP": decides, "REDIRECT": decides, "SNAT": decides,
	}
)

func (m *machine) xtMatch(name string, info []byte) {
	if slices.Contains(xtVarying, name) {
		m.vary(name)
	}
	if m.packet == nil {
		return
	}
	port := func(at int) uint16 { return binary.NativeEndian.Uint16(info[at:]) }
	holds := func(low, high int) bool { return port(low) <= m.packet.port && m.packet.port <= port(high) }
	side := m.packet.at / 2 // 0 for the source and 1 for the destination, as both structs count
	switch {
	case name == "udp" && len(info) >= 9: // struct xt_udp, where a port that was not given is the whole range
		const atInverted = 8
		low, high := 4*side, 4*side+2
		in := holds(low, high)
		m.match(fit{in, in, in && port(high)-port(low) != math.MaxUint16}, info[atInverted]>>side&1 != 0)
	case name == "multiport" && len(info) >= 48: // struct xt_multiport_v1
		const atSide, atCount, atPorts, atIsRange, atInverted, either, most = 0, 1, 2, 32, 47, 2, 15
		in := false
		for i := 0; i < min(int(info[atCount]), most); i++ {
			low := atPorts + 2*i
			if info[atIsRange+i] != 0 {
				i++
			}
			in = in || holds(low, atPorts+2*i)
		}
		if int(info[atSide]) == side || info[atSide] == either && in {
			m.match(fit{in, in, in}, info[atInverted] != 0)
		}
	}
}
