package loader

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/utilcache/utilcache/ndn"
)

// routerModel is the router of docs/wire.md, kept as NFD keeps it, on a host with no forwarder.
type routerModel struct {
	faces  []Face
	routes []Route
	hz     int64

	now      tick
	pit      map[pitKey]*pitEntry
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

type pitKey struct {
	question
	upstream int
}

type pitEntry struct {
	in  map[int]inRecord
	out *outRecord
}

type inRecord struct {
	nonce  uint32
	token  []byte
	expiry tick
}

// outRecord ends with the in-record of the face whose Interest it is.
type outRecord struct {
	face       int
	nonce      uint32
	at, expiry tick
	hold       time.Duration
}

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
		pit: map[pitKey]*pitEntry{}, dead: map[deadNonce][]*outRecord{},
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
		if len(entry.in) == 0 {
			delete(m.pit, key)
		} else if entry.out != nil && entry.in[entry.out.face].expiry == 0 {
			entry.out = nil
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

func (m *routerModel) nextHop(from int, name ndn.Name, hint []ndn.Name) (face int, found bool) {
	if len(hint) == 0 {
		hint = []ndn.Name{name}
	}
	for _, name := range hint {
		if hops := m.hops(name); len(hops) > 0 {
			hops = slices.DeleteFunc(hops, func(hop int) bool { return hop == from })
			if len(hops) == 0 {
				break
			}
			return hops[0], true
		}
	}
	return 0, false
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
	for key, entry := range m.pit {
		for face, in := range entry.in {
			if key.question == n.question && in.nonce == n.nonce {
				if face != from {
					return "pending nonce"
				}
				repeated = true
			}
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
	upstream, found := m.nextHop(from, i.Name, hint)
	if !found {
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

	key := pitKey{nonce.question, upstream}
	if m.pit[key] == nil {
		m.pit[key] = &pitEntry{in: map[int]inRecord{}}
	}
	entry, lifetime := m.pit[key], ndn.DefaultLifetime
	if i.Lifetime.Present {
		lifetime = min(i.Lifetime.Value, longestLifetime)
	}
	in := inRecord{nonce.nonce, token, m.now + m.ticks(lifetime) + 2}
	goes, rule := m.strategy(entry, from, in)
	if !goes {
		if entry.out.face == from {
			in.expiry = max(in.expiry, entry.out.expiry)
		}
		entry.in[from] = in
		return ruling{ReasonAggregated, rule, nil}
	}
	hold := firstHold
	if entry.out != nil {
		hold = min(2*entry.out.hold, longestHold)
	}
	m.forget(nonce, entry.out)
	entry.in[from], entry.out = in, &outRecord{from, in.nonce, m.now, in.expiry, hold}
	m.dead[nonce] = append(m.dead[nonce], entry.out)
	i.HopLimit.Value--
	return ruling{ReasonForwarded, rule, []sending{{upstream, i.Append(nil)}}}
}

func (m *routerModel) strategy(entry *pitEntry, from int, in inRecord) (goes bool, rule string) {
	_, waiting := entry.in[from]
	switch out := entry.out; {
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
	var matches []pitKey
	for key := range m.pit {
		name := ndn.Name(key.name)
		if key.upstream == from && (name.Equal(d.Name) || name.Equal(full) || key.canBePrefix && d.Name.HasPrefix(name)) {
			matches = append(matches, key)
		}
	}
	if len(matches) == 0 {
		return ruling{ReasonUnsolicited, "unsolicited", nil}
	}

	result, served := ruling{reason: ReasonDelivered}, map[int]bool{}
	for _, key := range matches {
		entry := m.pit[key]
		delete(m.pit, key)
		for face, in := range entry.in {
			if in.token == nil && served[face] {
				continue
			}
			served[face] = served[face] || in.token == nil
			out := ndn.Link{PitToken: in.token, NoCache: link.NoCache, ULC: ndn.Some(link.ULC.Value + m.faces[from].Cost)}
			result.sent = append(result.sent, sending{face, out.Append(nil, packet)})
		}
		if entry.out != nil && (!key.mustBeFresh || d.Freshness >= deadNonceTime) {
			m.forget(deadNonce{key.question, entry.out.nonce}, entry.out)
		}
	}

	// The ruling goes by one name: its own, or else the shortest.
	fetcher := slices.MinFunc(matches, func(a, b pitKey) int { return cmp.Compare(len(a.name), len(b.name)) })
	if i := slices.IndexFunc(matches, func(key pitKey) bool { return key.name == string(d.Name) }); i >= 0 {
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
	key := pitKey{questionOf(i), from}
	entry := m.pit[key]
	if entry == nil || entry.out == nil {
		return ruling{ReasonNack, "Nack for nothing", nil}
	}
	if entry.out.nonce != i.Nonce.Value {
		return ruling{ReasonNack, "Nack for another nonce", nil}
	}
	delete(m.pit, key)
	result := ruling{ReasonNackDelivered, map[bool]string{false: "Nack for one", true: "Nack for several"}[len(entry.in) > 1], nil}
	for face, in := range entry.in {
		i.Nonce = ndn.Some(in.nonce)
		result.sent = append(result.sent, sending{face, nack(string(in.token), why, i.Append(nil))})
	}
	return result
}
