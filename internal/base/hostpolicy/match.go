package hostpolicy

import (
	"bytes"
	"cmp"
	"slices"

	"golang.org/x/sys/unix"
)

// fit is how the known fields compare with a range of keys.
type fit struct {
	may   bool // they lie in it
	sure  bool // and are the whole key
	named bool // and the port is among them
}

func (m *machine) test(at int, low, high []byte) (f fit) {
	known := 0
	for _, field := range m.fields {
		from, to := field.at-at, field.at-at+len(field.value)
		if from < 0 || to > min(len(low), len(high)) {
			continue
		}
		if bytes.Compare(field.value, low[from:to]) < 0 || bytes.Compare(field.value, high[from:to]) > 0 {
			return fit{}
		}
		known, f.named = known+len(field.value), f.named || field.isPort
	}
	return fit{true, known > 0 && known == len(low), f.named}
}

// match goes on if the packet may pass. A rule for all ports but some other does not name this one.
func (m *machine) match(f fit, inverted bool) {
	if inverted {
		m.missed = m.missed || f.sure
	} else {
		m.missed, m.named = m.missed || !f.may, m.named || f.named
	}
}

func (m *machine) compare(at, op int, value []byte) {
	low, high := value, value
	switch op {
	case unix.NFT_CMP_LT, unix.NFT_CMP_LTE:
		low = make([]byte, len(value))
	case unix.NFT_CMP_GT, unix.NFT_CMP_GTE:
		high = bytes.Repeat([]byte{0xff}, len(value))
	}
	if op == unix.NFT_CMP_NEQ || op == unix.NFT_CMP_LT || op == unix.NFT_CMP_GT {
		m.match(m.test(at, value, value), true)
	}
	if op != unix.NFT_CMP_NEQ {
		m.match(m.test(at, low, high), false)
	}
}

// search reads a set only if its key has a known field, since one of addresses may be huge.
func (m *machine) search(name object, at int) (all fit) {
	s := m.set(name)
	m.vary(s.limit(nftaSetExpr, nftaSetExprs))
	if !slices.ContainsFunc(m.fields, func(f field) bool { return at <= f.at && f.at < at+s.number(unix.NFTA_SET_KEY_LEN) }) {
		return fit{may: true}
	}
	for _, e := range m.elements(name) {
		if f := m.test(at, e.low, e.high); f.may {
			all = fit{true, all.sure || f.sure, all.named || f.named}
			m.vary(e.varies)
		}
	}
	return all
}

func (m *machine) lookup(e expr) {
	name, at := m.chain.sibling(e.text(unix.NFTA_LOOKUP_SET)), e.register(unix.NFTA_LOOKUP_SREG)
	isMap := e.has(unix.NFTA_LOOKUP_DREG)
	if !isMap || e.number(unix.NFTA_LOOKUP_DREG) != unix.NFT_REG_VERDICT {
		m.match(m.search(name, at), e.number(unix.NFTA_LOOKUP_FLAGS)&unix.NFT_LOOKUP_F_INV != 0)
		if isMap {
			m.load(e.register(unix.NFTA_LOOKUP_DREG), false, false)
		}
		return
	}
	seen := map[action]bool{}
	for _, element := range m.elements(name) {
		if f := m.test(at, element.low, element.high); f.may {
			a := m.verdict(element.verdict)
			if a.named, a.varies = a.named || f.named, cmp.Or(a.varies, element.varies); !seen[a] {
				seen[a], m.actions = true, append(m.actions, a)
			}
		}
	}
}
