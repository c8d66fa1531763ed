package loader

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/utilcache/utilcache/ndn"
)

// routerModel is the router of docs/protocol.md, kept as NFD keeps it, on a host with no forwarder.
type routerModel struct {
	faces  []Face
	routes []Route
	hz     int64

	now      tick
	pit      map[question]*pitEntry
	dead     map[deadNonce][]*outRecord
	exact    map[string]storedData
	byPrefix map[string]storedData
}

type tick int64

type selectors struct{ canBePrefix, mustBeFresh, parameters bool }

// question is what tells Interests apart.
type question struct {
	name string
	selectors
}

// pitEntry has its records by face.
type pitEntry struct {
	in  map[int]inRecord
	out map[int]*outRecord
}

type inRecord struct {
	ndn.Interest
	token    []byte
	expiry   tick
	upstream int
}

type outRecord struct {
	face       int // whose Interest it is, for as long as that waits here; else nobody
	nonce      uint32
	at, expiry tick
	ends       tick // with that face's in-record
	hold       time.Duration
	nack       ndn.NackReason
}

const nobody = -1

type deadNonce struct {
	question
	nonce uint32
}

type storedData struct {
	packet  []byte
	staleAt tick
}

type sending struct {
	face   int
	packet []byte
}

// ruling is what becomes of a packet, and by which rule.
type ruling struct {
	reason Reason
	rule   string
	sent   []sending
}

const (
	longestLifetime = time.Hour
	longestLoop     = 120 * time.Second
	deadNonceTime   = 6 * time.Second
	firstHold       = 10 * time.Millisecond
	longestHold     = 250 * time.Millisecond
)

func newRouterModel(faces []Face, routes []Route, hz uint32) *routerModel {
	return &routerModel{
		faces: faces, routes: routes, hz: int64(hz),
		pit: map[question]*pitEntry{}, dead: map[deadNonce][]*outRecord{},
		exact: map[string]storedData{}, byPrefix: map[string]storedData{},
	}
}

func questionOf(i ndn.Interest) question {
	return question{string(i.Name), selectors{i.CanBePrefix, i.MustBeFresh, i.Parameters != nil}}
}

// ticks rounds down. What must not end early gets one more for that, and a lifetime one for the tick under way.
func (m *routerModel) ticks(d time.Duration) tick { return tick(d.Milliseconds() * m.hz / 1000) }

func (m *routerModel) pass(ticks tick) {
	m.now += ticks
	for key, entry := range m.pit {
		maps.DeleteFunc(entry.in, func(_ int, in inRecord) bool { return in.expiry <= m.now })
		maps.DeleteFunc(entry.out, func(_ int, out *outRecord) bool { return out.ends <= m.now })
		if len(entry.in)+len(entry.out) == 0 {
			delete(m.pit, key)
		}
	}
}

// hops returns the faces of the longest route for a name.
func (m *routerModel) hops(name ndn.Name) (faces []int) {
	longest := -1
	for _, route := range m.routes {
		if name.HasPrefix(route.Prefix) && len(route.Prefix) >= longest {
			if len(route.Prefix) > longest {
				longest, faces = len(route.Prefix), nil
			}
			faces = append(faces, route.Face)
		}
	}
	return faces
}

// nextHops leaves out the way back.
func (m *routerModel) nextHops(from int, name ndn.Name, hint []ndn.Name) []int {
	if len(hint) == 0 {
		hint = []ndn.Name{name}
	}
	for _, name := range hint {
		if hops := m.hops(name); len(hops) > 0 {
			return slices.DeleteFunc(hops, func(hop int) bool { return hop == from })
		}
	}
	return nil
}

// bestRoute chooses among hops, and says for how long the choice is at least to hold back the next Interest.
func (m *routerModel) bestRoute(entry *pitEntry, hops []int, from int, in inRecord) (upstream int, hold time.Duration) {
	tried := slices.DeleteFunc(slices.Clone(hops), func(hop int) bool { return entry.out[hop] == nil || entry.out[hop].expiry <= m.now })
	if len(tried) == 0 {
		return hops[0], firstHold
	}
	byTime := func(a, b int) int { return cmp.Compare(entry.out[a].at, entry.out[b].at) }
	latest := slices.MaxFunc(tried, byTime)
	if goes, _ := m.isDue(entry, latest, from, in); !goes {
		return latest, firstHold
	}
	upstream = slices.MinFunc(tried, byTime)
	if i := slices.IndexFunc(hops, func(hop int) bool { return !slices.Contains(tried, hop) }); i >= 0 {
		upstream = hops[i]
	}
	return upstream, 2 * entry.out[latest].hold
}

func (m *routerModel) lookUp(i ndn.Interest) (packet []byte, rule string) {
	suits := func(d storedData) bool { return d.packet != nil && (!i.MustBeFresh || m.now < d.staleAt) }
	if d := m.exact[string(i.Name)]; suits(d) {
		return d.packet, map[bool]string{false: "hit", true: "fresh hit"}[i.MustBeFresh]
	}
	if d := m.byPrefix[string(i.Name)]; i.CanBePrefix && suits(d) {
		return d.packet, "hit by prefix"
	}
	return nil, ""
}

// loops names the rule by which a nonce is in a loop, if it is.
func (m *routerModel) loops(from int, n deadNonce) string {
	repeated := false
	if entry := m.pit[n.question]; entry != nil {
		for face, in := range entry.in {
			if in.Nonce.Value == n.nonce && face != from {
				return "pending nonce"
			}
			repeated = repeated || in.Nonce.Value == n.nonce
		}
	}
	if !repeated && m.now < m.deadUntil(n) {
		return "dead nonce"
	}
	return ""
}

// onInterest takes an Interest with the names of its hint, and the nonce to give it should it need one.
func (m *routerModel) onInterest(from int, i ndn.Interest, hint []ndn.Name, token []byte, spare uint32) ruling {
	refuse := func(reason Reason, rule string, why ndn.NackReason) ruling {
		return ruling{reason, rule, []sending{{from, nack(string(token), why, i.Append(nil))}}}
	}
	if i.HopLimit == ndn.Some(uint8(0)) {
		return ruling{ReasonHopLimitZero, "no hops", nil}
	}
	if packet, rule := m.lookUp(i); packet != nil {
		return ruling{ReasonHit, rule, []sending{{from, stamped(string(token), 0, packet)}}}
	}
	hops := m.nextHops(from, i.Name, hint)
	if len(hops) == 0 {
		return refuse(ReasonNoRoute, "no route", ndn.NackNoRoute)
	}
	if i.HopLimit == ndn.Some(uint8(1)) {
		return refuse(ReasonHopLimit, "last hop", ndn.NackNoRoute)
	}
	if !i.Nonce.Present {
		i.Nonce = ndn.Some(spare)
	}
	nonce := deadNonce{questionOf(i), i.Nonce.Value}
	if rule := m.loops(from, nonce); rule != "" {
		return refuse(ReasonLoop, rule, ndn.NackDuplicate)
	}

	if m.pit[nonce.question] == nil {
		m.pit[nonce.question] = &pitEntry{map[int]inRecord{}, map[int]*outRecord{}}
	}
	entry, lifetime := m.pit[nonce.question], ndn.DefaultLifetime
	if i.Lifetime.Present {
		lifetime = min(i.Lifetime.Value, longestLifetime)
	}
	in := inRecord{Interest: i, token: token, expiry: m.now + m.ticks(lifetime) + 2}
	upstream, hold := m.bestRoute(entry, hops, from, in)
	goes, rule := m.isDue(entry, upstream, from, in)
	in.upstream = upstream
	out := entry.out[upstream]
	for hop, former := range entry.out {
		if former.face == from && hop != upstream {
			if former.face = nobody; out != nil && out.face == nobody {
				out.face = from
			}
			if goes {
				rule = "another hop"
			}
		}
	}
	if !goes {
		if out.face == from {
			in.expiry = max(in.expiry, out.expiry)
			out.ends = in.expiry
		}
		entry.in[from] = in
		return ruling{ReasonAggregated, rule, nil}
	}
	if out != nil {
		hold = max(hold, 2*out.hold)
	}
	m.forget(nonce, out)
	out = &outRecord{face: from, nonce: nonce.nonce, at: m.now, expiry: in.expiry, ends: in.expiry, hold: min(hold, longestHold)}
	entry.in[from], entry.out[upstream] = in, out
	m.dead[nonce] = append(m.dead[nonce], out)
	i.HopLimit.Value--
	return ruling{ReasonForwarded, rule, []sending{{upstream, i.Append(nil)}}}
}

func (m *routerModel) isDue(entry *pitEntry, upstream, from int, in inRecord) (goes bool, rule string) {
	_, waiting := entry.in[from]
	switch out := entry.out[upstream]; {
	case out == nil || out.expiry <= m.now:
		return true, "new"
	case m.now-out.at <= m.ticks(out.hold):
		if out.hold == longestHold {
			return false, "held back longest"
		}
		return false, "held back"
	case waiting:
		return true, "retransmission"
	case in.expiry-out.expiry > (in.expiry-m.now)/16:
		return true, "renewal"
	}
	return false, "aggregated"
}

func (m *routerModel) onData(from int, d ndn.Data, link ndn.Link) ruling {
	packet := d.Append(nil)
	full := fullName(d.Name, packet)
	var matches []question
	asked := false
	for key, entry := range m.pit {
		name := ndn.Name(key.name)
		if name.Equal(d.Name) || name.Equal(full) || key.canBePrefix && d.Name.HasPrefix(name) {
			matches, asked = append(matches, key), asked || entry.out[from] != nil
			for _, in := range entry.in {
				asked = asked || in.upstream == from
			}
		}
	}
	if !asked {
		return ruling{ReasonUnsolicited, "unsolicited", nil}
	}

	result, served := ruling{reason: ReasonDelivered}, map[int]bool{}
	for _, key := range matches {
		entry := m.pit[key]
		delete(m.pit, key)
		for face, in := range entry.in {
			if in.token == nil && served[face] || face == from {
				continue
			}
			served[face] = served[face] || in.token == nil
			out := ndn.Link{PitToken: in.token, NoCache: link.NoCache, ULC: ndn.Some(link.ULC.Value + m.faces[from].Cost)}
			result.sent = append(result.sent, sending{face, out.Append(nil, packet)})
		}
		for _, out := range entry.out {
			if !key.mustBeFresh || d.Freshness >= deadNonceTime {
				m.forget(deadNonce{key, out.nonce}, out)
			}
		}
	}

	// The ruling goes by one name: its own, or else the shortest.
	fetcher := slices.MinFunc(matches, func(a, b question) int { return cmp.Compare(len(a.name), len(b.name)) })
	if i := slices.IndexFunc(matches, func(key question) bool { return key.name == string(d.Name) }); i >= 0 {
		fetcher = matches[i]
	}
	byPrefix := len(fetcher.name) < len(d.Name)
	if !link.NoCache && !hasParametersDigest(d.Name) {
		stored := storedData{packet, m.now + m.ticks(d.Freshness)}
		m.exact[string(d.Name)] = stored
		for _, key := range matches {
			if len(key.name) < len(d.Name) {
				m.byPrefix[key.name] = stored
			}
		}
	}
	switch {
	case fetcher.parameters:
		result.rule = "Data for parameters"
	case len(fetcher.name) > len(d.Name):
		result.rule = "Data by digest"
	case byPrefix:
		result.rule = "Data by prefix"
	case len(result.sent) > 1:
		result.rule = "Data for several"
	default:
		result.rule = "Data for one"
	}
	return result
}

func (m *routerModel) deadUntil(n deadNonce) (until tick) {
	for _, out := range m.dead[n] {
		until = max(until, min(out.expiry, out.at+m.ticks(longestLoop)+2)+m.ticks(deadNonceTime))
	}
	return until
}

func (m *routerModel) forget(n deadNonce, out *outRecord) {
	m.dead[n] = slices.DeleteFunc(m.dead[n], func(o *outRecord) bool { return o == out })
}

func hasParametersDigest(name ndn.Name) bool {
	for typ := range name.Components() {
		if typ == ndn.ParametersDigest {
			return true
		}
	}
	return false
}

func (m *routerModel) onNack(from int, i ndn.Interest, why ndn.NackReason) ruling {
	entry := m.pit[questionOf(i)]
	if entry == nil || entry.out[from] == nil {
		return ruling{ReasonNack, "Nack for nothing", nil}
	}
	if entry.out[from].nonce != i.Nonce.Value {
		return ruling{ReasonNack, "Nack for another nonce", nil}
	}
	entry.out[from].nack = why
	for _, out := range entry.out {
		if out.expiry > m.now {
			why = min(why, out.nack)
		}
	}
	if why == 0 {
		return ruling{ReasonAggregated, "Nack that waits", nil}
	}
	delete(m.pit, questionOf(i))
	result := ruling{ReasonNackDelivered, map[bool]string{false: "Nack for one", true: "Nack for several"}[len(entry.in) > 1], nil}
	for face, in := range entry.in {
		result.sent = append(result.sent, sending{face, nack(string(in.token), why, in.Append(nil))})
	}
	return result
}
