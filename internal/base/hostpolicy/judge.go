package hostpolicy

import (
	"cmp"
	"fmt"
	"slices"
)

// Where a UDP header has its ports.
const sourcePort, destinationPort = 0, 2

func (rs *ruleset) judge(ports []uint16) (p Policy) {
	chains := rs.baseChains()
	anyPacket := walk{ruleset: rs}
	i := slices.IndexFunc(chains, func(c baseChain) bool { return c.drops || anyPacket.reaches(c.object, drops, map[object]bool{}) })
	if i < 0 {
		return p
	}
	p.Filter = "nftables chain " + chains[i].String()
	for _, port := range ports {
		for _, at := range []int{destinationPort, sourcePort} {
			w := walk{rs, &packet{port, at}, map[visit]bool{}}
			for _, c := range chains {
				if p.Unleasable == "" && !c.nat { // which sees only a flow's first packet
					p.Unleasable = w.unleasable(visit{chain: c.object}, "")
				}
			}
		}
	}
	return p
}

// packet is any UDP packet that has a port at an offset.
type packet struct {
	port uint16
	at   int
}

// walk follows a packet down every way that it might take.
type walk struct {
	*ruleset
	packet *packet // nil for any packet at all
	seen   map[visit]bool
}

// visit is a way into a chain: whether a rule on it named the port, and whether one had a limit or the like.
type visit struct {
	chain         object
	named, varies bool
}

// reaches reports whether a chain, or one that it leads to, has an effect at least so strong.
func (w walk) reaches(chain object, least effect, seen map[object]bool) bool {
	if seen[chain] {
		return false
	}
	seen[chain] = true
	return slices.ContainsFunc(w.rules(chain), func(r rule) bool {
		return slices.ContainsFunc(w.run(chain, r), func(a action) bool {
			return a.effect >= least || a.chain != "" && w.reaches(chain.sibling(a.chain), least, seen)
		})
	})
}

// unleasable names a rule by which the packet's fate can vary, where a rule on
// the same way names its port. The cause is such a rule that led to the chain.
func (w walk) unleasable(v visit, cause string) string {
	if w.seen[v] {
		return ""
	}
	w.seen[v] = true
	for _, r := range w.rules(v.chain) {
		rest := cause
		for _, a := range w.run(v.chain, r) {
			named, cause := v.named || a.named, cause
			if a.varies != "" {
				cause = fmt.Sprintf("nftables rule %s handle %d (%s)", v.chain, r.handle, a.varies)
			}
			// To leave a chain that only logs decides nothing.
			if named && cause != "" && (a.effect >= decides || a.effect == leaves && w.reaches(v.chain, decides, map[object]bool{})) {
				return cause
			}
			if a.chain != "" {
				if found := w.unleasable(visit{v.chain.sibling(a.chain), named, cause != ""}, cause); found != "" {
					return found
				}
			}
			if a.effect == leaves { // so it also chooses the packets that the rest of the chain gets
				rest = cmp.Or(rest, cause)
			}
		}
		cause = rest
	}
	return ""
}
