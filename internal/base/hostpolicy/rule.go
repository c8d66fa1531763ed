package hostpolicy

import (
	"cmp"
	"encoding/binary"
	"slices"

	"golang.org/x/sys/unix"
)

const nfDrop, nfAccept = 0, 1

// effect is what a rule does to a packet, from the weakest up.
type effect int

const (
	none    effect = iota // it counts, logs or jumps
	leaves                // the chain, by return or goto
	decides               // it accepts, translates, or leaves a mark that other rules may read
	drops                 // or diverts, or is not known not to
)

// action is an effect, with what the rule had matched by then.
type action struct {
	effect effect
	chain  string // that it goes on to
	named  bool   // whether the rule named the packet's port
	varies string // what can differ between one peer's packets
}

var (
	varyingExprs = map[string]string{"limit": "limit", "quota": "quota", "numgen": "numgen", "inner": "payload"}
	varyingMeta  = map[int]string{unix.NFT_META_LEN: "length", unix.NFT_META_PRANDOM: "random"}
	varyingCT    = map[int]string{unix.NFT_CT_PKTS: "ct packets", unix.NFT_CT_BYTES: "ct bytes", unix.NFT_CT_AVGPKT: "ct avgpkt"}
	varyingObjs  = map[int]string{unix.NFT_OBJECT_LIMIT: "limit", unix.NFT_OBJECT_QUOTA: "quota"}

	// loads has the attribute of the destination register, for what only loads a value that is not followed.
	loads = map[string]uint16{"byteorder": 2, "exthdr": 1, "fib": 1, "hash": 2, "numgen": 1, "osf": 1, "rt": 1, "socket": 2, "tunnel": 2, "xfrm": 1}
	// effects lacks reject, queue, fwd, tproxy and synproxy, which drop as all that is unknown does.
	effects = map[string]effect{
		"counter": none, "log": none, "last": none, "limit": none, "quota": none, "connlimit": none, "inner": none, "dup": none, "flow_offload": none,
		"nat": decides, "masq": decides, "redir": decides, "notrack": decides,
	}
)

// field is a part of the packet that a register is known to hold.
type field struct {
	at     int // in bytes, over all registers
	value  []byte
	isPort bool // or else the protocol
}

// machine runs one rule on what is known of a packet: its protocol and one port. Any other match may hold.
type machine struct {
	walk
	chain   object
	fields  []field
	named   bool
	varies  string
	missed  bool
	actions []action
}

// run returns all that a rule might do to the packet.
func (w walk) run(chain object, r rule) []action {
	m := machine{walk: w, chain: chain}
	for _, e := range r.exprs {
		if m.step(e); m.missed {
			break
		}
	}
	return m.actions
}

func (m *machine) step(e expr) {
	m.vary(varyingExprs[e.name])
	switch e.name {
	case "payload":
		m.payload(e)
	case "meta":
		if key := e.number(unix.NFTA_META_KEY); e.has(unix.NFTA_META_DREG) {
			m.vary(varyingMeta[key])
			m.load(e.register(unix.NFTA_META_DREG), key == unix.NFT_META_L4PROTO, false)
		} else if key != unix.NFT_META_NFTRACE {
			m.act(decides)
		}
	case "ct":
		if key := e.number(unix.NFTA_CT_KEY); e.has(unix.NFTA_CT_DREG) {
			m.vary(varyingCT[key])
			m.load(e.register(unix.NFTA_CT_DREG), key == unix.NFT_CT_PROTOCOL, key == unix.NFT_CT_PROTO_SRC || key == unix.NFT_CT_PROTO_DST)
		} else {
			m.act(decides)
		}
	case "bitwise":
		m.bitwise(e)
	case "cmp":
		m.compare(e.register(unix.NFTA_CMP_SREG), e.number(unix.NFTA_CMP_OP), e.value(unix.NFTA_CMP_DATA))
	case "range":
		m.match(m.test(e.register(unix.NFTA_RANGE_SREG), e.value(unix.NFTA_RANGE_FROM_DATA), e.value(unix.NFTA_RANGE_TO_DATA)),
			e.number(unix.NFTA_RANGE_OP) == unix.NFT_RANGE_NEQ)
	case "lookup":
		m.lookup(e)
	case "immediate":
		if e.number(unix.NFTA_IMMEDIATE_DREG) == unix.NFT_REG_VERDICT {
			m.actions = append(m.actions, m.verdict(e.attrs[unix.NFTA_IMMEDIATE_DATA]))
		} else {
			m.load(e.register(unix.NFTA_IMMEDIATE_DREG), false, false)
		}
	case "dynset":
		m.act(decides) // before its own limit, which may guard only a log
		m.vary(cmp.Or(e.limit(unix.NFTA_DYNSET_EXPR, nftaDynsetExprs), m.set(m.chain.sibling(e.text(unix.NFTA_DYNSET_SET_NAME))).limit(nftaSetExpr, nftaSetExprs)))
	case "objref":
		m.objref(e)
	case "match":
		m.xtMatch(e.text(unix.NFTA_MATCH_NAME), e.attrs[unix.NFTA_MATCH_INFO])
	case "target":
		m.act(effectOf(xtTargets, e.text(unix.NFTA_TARGET_NAME)))
	default:
		if attr, ok := loads[e.name]; !ok {
			m.act(effectOf(effects, e.name))
		} else if e.has(attr) {
			m.load(e.register(attr), false, false)
		}
	}
}

func effectOf(known map[string]effect, name string) effect {
	if e, ok := known[name]; ok {
		return e
	}
	return drops
}

func (m *machine) vary(by string) { m.varies = cmp.Or(m.varies, by) }
func (m *machine) act(e effect)   { m.actions = append(m.actions, action{e, "", m.named, m.varies}) }

func (m *machine) verdict(data []byte) action {
	v := parse(data).nested(unix.NFTA_DATA_VERDICT)
	a := action{drops, v.text(unix.NFTA_VERDICT_CHAIN), m.named, m.varies}
	switch int32(v.number(unix.NFTA_VERDICT_CODE)) {
	case unix.NFT_CONTINUE, unix.NFT_BREAK, unix.NFT_JUMP:
		a.effect = none
	case unix.NFT_RETURN, unix.NFT_GOTO:
		a.effect = leaves
	case nfAccept:
		a.effect = decides
	}
	return a
}

// register returns a register's offset. The old ones of 16 bytes overlay the new ones of 4.
func (a attrs) register(kind uint16) int {
	if n := a.number(kind); n >= unix.NFT_REG32_00 {
		return unix.NFT_REG_SIZE + (n-unix.NFT_REG32_00)*unix.NFT_REG32_SIZE
	}
	return a.number(kind) * unix.NFT_REG_SIZE
}

// load forgets all from a register on, since a concatenation is filled upwards.
func (m *machine) load(at int, isProtocol, isPort bool) {
	m.fields = slices.DeleteFunc(m.fields, func(f field) bool { return f.at >= at })
	if m.packet != nil && isProtocol {
		m.fields = append(m.fields, field{at, []byte{unix.IPPROTO_UDP}, false})
	} else if m.packet != nil && isPort {
		m.fields = append(m.fields, field{at, binary.BigEndian.AppendUint16(nil, m.packet.port), true})
	}
}

func (m *machine) payload(e expr) {
	if !e.has(unix.NFTA_PAYLOAD_DREG) { // it rewrites the packet, which may send it anywhere
		m.act(drops)
		return
	}
	at, from := e.register(unix.NFTA_PAYLOAD_DREG), e.number(unix.NFTA_PAYLOAD_OFFSET)
	to := from + e.number(unix.NFTA_PAYLOAD_LEN)
	m.load(at, false, false)
	switch e.number(unix.NFTA_PAYLOAD_BASE) {
	case unix.NFT_PAYLOAD_LL_HEADER:
	case unix.NFT_PAYLOAD_NETWORK_HEADER:
		v4, v6 := m.chain.family != unix.NFPROTO_IPV6, m.chain.family != unix.NFPROTO_IPV4
		m.load(at, to == from+1 && (v4 && from == 9 || v6 && from == 6), false)
		if to == from+2 && (v4 && from == 2 || v6 && from == 4) {
			m.vary("length")
		} else if to > 40+8 || !v6 && to > 20+8 {
			m.vary("payload")
		}
	case unix.NFT_PAYLOAD_TRANSPORT_HEADER:
		if p := m.packet; p != nil && from <= p.at && p.at+2 <= to { // nft loads neighbouring fields as one
			m.load(at+p.at-from, false, true)
		}
		if to > 6 { // the checksum, and on
			m.vary("payload")
		} else if to > 4 {
			m.vary("length")
		}
	default:
		m.vary("payload")
	}
}

func (m *machine) bitwise(e expr) {
	from, to := e.register(unix.NFTA_BITWISE_SREG), e.register(unix.NFTA_BITWISE_DREG)
	mask, xor := e.value(unix.NFTA_BITWISE_MASK), e.value(unix.NFTA_BITWISE_XOR)
	i := slices.IndexFunc(m.fields, func(f field) bool { return f.at == from && len(f.value) == len(mask) && len(xor) == len(mask) })
	if i < 0 {
		m.load(to, false, false)
		return
	}
	masked := field{to, slices.Clone(m.fields[i].value), m.fields[i].isPort}
	for i := range mask {
		masked.value[i] = masked.value[i]&mask[i] ^ xor[i]
	}
	m.load(to, false, false)
	m.fields = append(m.fields, masked)
}

func (m *machine) objref(e expr) {
	kind := e.number(unix.NFTA_OBJREF_IMM_TYPE)
	if e.has(unix.NFTA_OBJREF_SET_NAME) {
		name := m.chain.sibling(e.text(unix.NFTA_OBJREF_SET_NAME))
		kind = m.set(name).number(unix.NFTA_SET_OBJ_TYPE)
		m.match(m.search(name, e.register(unix.NFTA_OBJREF_SET_SREG)), false)
	}
	if m.vary(varyingObjs[kind]); kind == unix.NFT_OBJECT_SYNPROXY || kind == unix.NFT_OBJECT_SECMARK {
		m.act(drops)
	}
}
