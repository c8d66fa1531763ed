package hostpolicy

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/base/nlmsg"
)

// What x/sys lacks of linux/netfilter/nf_tables.h.
const (
	nftaSetExpr, nftaSetExprs                      = 17, 18
	nftaElemKeyEnd, nftaElemExprs, nftaDynsetExprs = 10, 11, 10

	nftMessage = unix.NFNL_SUBSYS_NFTABLES << 8
)

// A large ruleset is read for about a twentieth of the time, but a change to it waits no longer than maxDelay.
const restFactor, maxDelay = 20, 1500 * time.Millisecond

var families = map[byte]string{
	unix.NFPROTO_IPV4: "ip", unix.NFPROTO_IPV6: "ip6", unix.NFPROTO_INET: "inet", unix.NFPROTO_BRIDGE: "bridge", unix.NFPROTO_NETDEV: "netdev",
}

// nftables follows the ruleset by its generation, which every transaction raises.
type nftables struct {
	subsystem
	policy     Policy
	ports      []uint16
	generation int // that policy is of; 0 for none
	readAt     time.Time
	rest       time.Duration
}

func (n *nftables) currentGeneration() (id int, err error) {
	err = n.probe(nftMessage|unix.NFT_MSG_GETGEN, make([]byte, 4), func(_ []byte, a attrs) { id = a.number(unix.NFTA_GEN_ID) })
	return id, err
}

func (n *nftables) read(ports []uint16) (Policy, error) {
	now, err := n.currentGeneration()
	if err != nil {
		return n.policy, err
	} else if now == 0 {
		return Policy{}, nil
	}
	began := time.Now()
	// An element that times out, or a table that ends with its owner, raises no generation. That must not keep faces down.
	current := now == n.generation && n.policy.Unleasable == ""
	if now != n.generation {
		n.rest = min(n.rest, maxDelay)
	}
	// Under a filter, leases follow the rules meanwhile.
	if slices.Equal(ports, n.ports) && (current || n.policy.Filter != "" && began.Sub(n.readAt) < n.rest) {
		return n.policy, nil
	}
	defer func() { n.readAt, n.rest = time.Now(), restFactor*time.Since(began) }()
	n.ports, n.generation = slices.Clone(ports), 0
	for range 3 {
		rules := ruleset{socket: n.Socket, chains: map[object][]rule{}, sets: map[object]*set{}}
		policy, before := rules.judge(ports), now
		if now, err = n.currentGeneration(); err != nil || now == before && rules.err != nil {
			return n.policy, cmp.Or(err, rules.err)
		} else if now == before {
			n.policy, n.generation = policy, now
			return policy, nil
		}
		// A reading across a transaction may lack rules, but those that it has were there.
		n.policy = Policy{cmp.Or(policy.Filter, "nftables rules that keep changing"), cmp.Or(policy.Unleasable, n.policy.Unleasable)}
	}
	return n.policy, nil
}

// object is a chain or a set.
type object struct {
	family      byte
	table, name string
}

func (o object) String() string             { return fmt.Sprintf("%s %s %s", families[o.family], o.table, o.name) }
func (o object) sibling(name string) object { return object{o.family, o.table, name} }

type baseChain struct {
	object
	drops, nat bool // by its policy, and its type
}

type rule struct {
	handle int
	exprs  []expr
}

type expr struct {
	name string
	attrs
}

func parseExpr(b []byte) expr {
	a := parse(b)
	return expr{a.text(unix.NFTA_EXPR_NAME), a.nested(unix.NFTA_EXPR_DATA)}
}

// ruleset fetches only the chains and elements that are asked for, and keeps its first error.
type ruleset struct {
	socket *nlmsg.Socket
	chains map[object][]rule
	sets   map[object]*set
	err    error
}

// get asks about an object, or with none about all. Every kind of request names the table first and the object second.
func (rs *ruleset) get(message, flags int, o object, f func(family byte, a attrs)) {
	var args []*nl.RtAttr
	if o.table != "" {
		args = append(args, nl.NewRtAttr(1, nl.ZeroTerminated(o.table)), nl.NewRtAttr(2, nl.ZeroTerminated(o.name)))
	}
	err := rs.socket.Ask(nftMessage|message, flags, []byte{o.family, 0, 0, 0}, func(header []byte, a nlmsg.Attrs) { f(header[0], attrs(a)) }, args...)
	rs.err = cmp.Or(rs.err, err)
}

// baseChains returns those that the host's own traffic passes.
func (rs *ruleset) baseChains() (chains []baseChain) {
	dormant := map[object]bool{}
	rs.get(unix.NFT_MSG_GETTABLE, unix.NLM_F_DUMP, object{}, func(family byte, a attrs) {
		dormant[object{family, a.text(unix.NFTA_TABLE_NAME), ""}] = a.number(unix.NFTA_TABLE_FLAGS)&unix.NFT_TABLE_F_DORMANT != 0
	})
	rs.get(unix.NFT_MSG_GETCHAIN, unix.NLM_F_DUMP, object{}, func(family byte, a attrs) {
		chain := object{family, a.text(unix.NFTA_CHAIN_TABLE), a.text(unix.NFTA_CHAIN_NAME)}
		// A bridge's forward hook has the same number, and no netdev hook does.
		forwards := a.nested(unix.NFTA_CHAIN_HOOK).number(unix.NFTA_HOOK_HOOKNUM) == unix.NF_INET_FORWARD
		if a.has(unix.NFTA_CHAIN_HOOK) && !forwards && families[family] != "" && !dormant[chain.sibling("")] {
			chains = append(chains, baseChain{chain, a.number(unix.NFTA_CHAIN_POLICY) == nfDrop, a.text(unix.NFTA_CHAIN_TYPE) == "nat"})
		}
	})
	return chains
}

func (rs *ruleset) rules(chain object) []rule {
	rules, known := rs.chains[chain]
	if !known {
		rs.get(unix.NFT_MSG_GETRULE, unix.NLM_F_DUMP, chain, func(_ byte, a attrs) {
			r := rule{handle: a.number(unix.NFTA_RULE_HANDLE)}
			for _, b := range nlmsg.Each(a[unix.NFTA_RULE_EXPRESSIONS]) {
				r.exprs = append(r.exprs, parseExpr(b))
			}
			rules = append(rules, r)
		})
		rs.chains[chain] = rules
	}
	return rules
}

type set struct {
	attrs
	elements []element // nil until asked for
}

type element struct {
	low, high []byte // empty for the catch-all
	ends      bool   // whether it only closes an interval
	verdict   []byte
	varies    string
}

func (rs *ruleset) set(name object) *set {
	if rs.sets[name] == nil {
		rs.sets[name] = new(set)
		rs.get(unix.NFT_MSG_GETSET, 0, name, func(_ byte, a attrs) { rs.sets[name].attrs = a })
	}
	return rs.sets[name]
}

func (rs *ruleset) elements(name object) []element {
	s := rs.set(name)
	if s.elements != nil {
		return s.elements
	}
	s.elements = []element{}
	intervals := s.number(unix.NFTA_SET_FLAGS)&unix.NFT_SET_INTERVAL != 0
	rs.get(unix.NFT_MSG_GETSETELEM, unix.NLM_F_DUMP, name, func(_ byte, list attrs) {
		for _, b := range nlmsg.Each(list[unix.NFTA_SET_ELEM_LIST_ELEMENTS]) {
			a := parse(b)
			e := element{
				low: a.value(unix.NFTA_SET_ELEM_KEY), high: a.value(nftaElemKeyEnd), verdict: a[unix.NFTA_SET_ELEM_DATA],
				ends: a.number(unix.NFTA_SET_ELEM_FLAGS)&unix.NFT_SET_ELEM_INTERVAL_END != 0, varies: a.limit(unix.NFTA_SET_ELEM_EXPR, nftaElemExprs),
			}
			if e.high == nil && !intervals {
				e.high = e.low
			}
			s.elements = append(s.elements, e)
		}
	})
	if intervals {
		s.elements = closeIntervals(s.elements)
	}
	return s.elements
}

// closeIntervals gives each start the key before the next element as its end.
func closeIntervals(all []element) []element {
	slices.SortFunc(all, func(a, b element) int { return bytes.Compare(a.low, b.low) })
	for i, e := range all {
		if e.high != nil || e.ends {
			continue
		}
		all[i].high = bytes.Repeat([]byte{0xff}, len(e.low))
		if next := slices.IndexFunc(all[i:], func(n element) bool { return !bytes.Equal(n.low, e.low) }); next > 0 && e.low != nil {
			all[i].high = predecessor(all[i+next].low)
		}
	}
	return slices.DeleteFunc(all, func(e element) bool { return e.ends })
}

func predecessor(key []byte) []byte {
	key = slices.Clone(key)
	for i := range slices.Backward(key) {
		if key[i]--; key[i] != 0xff {
			break
		}
	}
	return key
}

func (a attrs) value(kind uint16) []byte { return a.nested(kind)[unix.NFTA_DATA_VALUE] }

// limit names the limit or quota of a set, an element or a meter, which has one expression or a list.
func (a attrs) limit(one, list uint16) string {
	found := varyingExprs[parseExpr(a[one]).name]
	for _, b := range nlmsg.Each(a[list]) {
		found = cmp.Or(found, varyingExprs[parseExpr(b).name])
	}
	return found
}
