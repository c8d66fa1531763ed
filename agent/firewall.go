package agent

import (
	"fmt"
	"maps"
	"time"

	"github.com/utilcache/utilcache/internal/base/echo"
	"github.com/utilcache/utilcache/loader"
)

// FirewallState is how a node honours the host's firewall, routes and IPsec.
type FirewallState string

// Firewall states.
const (
	FirewallNone       FirewallState = "none"       // the host has no such policy, or the node no UDP face
	FirewallLeased     FirewallState = "leased"     // UDP peers are served as the host's stack allows
	FirewallUnleasable FirewallState = "unleasable" // no UDP peer is served
	FirewallIgnored    FirewallState = "ignored"
)

// Firewall is a FirewallState, and the rule, chain, route or policy that is its cause.
type Firewall struct {
	State FirewallState `json:"state"`
	Cause string        `json:"cause,omitempty"`
}

// refusalPatience is longer than an answer from the host's stack takes.
const refusalPatience = 400 * time.Millisecond

// verdicts is what a leaser has found of the configured faces, by index.
type verdicts struct {
	since      map[int]time.Time // it has wanted a lease
	blocked    map[int]bool      // whether it is a next hop that cannot be sent to; else a peer that is not heard
	takenPorts map[uint16]bool
}

func (v *verdicts) notePort(port uint16, taken bool) {
	if v.takenPorts == nil {
		v.takenPorts = map[uint16]bool{}
	}
	v.takenPorts[port] = taken
}

// judge finds the faces that the host's policy blocks. A front cache's peers are its forwarder's affair.
func (l *leaser) judge() (err error) {
	var unleased map[int]bool
	if l.router && l.hostPolicy() == loader.PolicyLeased {
		if unleased, err = l.node.Unleased(); err != nil {
			return err
		}
	}
	since, blocked := map[int]time.Time{}, map[int]bool{}
	for i, unsent := range unleased {
		if since[i] = l.since[i]; since[i].IsZero() {
			since[i] = time.Now()
		} else if time.Since(since[i]) > refusalPatience {
			blocked[i] = unsent
		}
	}
	if !maps.Equal(blocked, l.blocked) {
		notify(l.changed)
	}
	l.since, l.blocked = since, blocked
	return nil
}

// explain says how the node honours the policy, and tells each face whether that blocks it.
func (l *leaser) explain(faces []face) Firewall {
	l.mu.Lock()
	defer l.mu.Unlock()
	firewall := Firewall{State: FirewallNone}
	if l.node != nil && l.policy.Unleasable != "" {
		firewall = Firewall{FirewallUnleasable, l.policy.Unleasable}
	} else if l.node != nil && l.policy.Filter != "" {
		firewall = Firewall{FirewallLeased, l.policy.Filter}
	}
	for i := range faces {
		f := &faces[i]
		switch unsent, blocked := l.blocked[i]; {
		case firewall.State == FirewallUnleasable && l.router && f.isUDP():
			f.blocked = "the host's policy has a rule that no lease can honour: " + firewall.Cause
		case !blocked:
			f.blocked = ""
		case l.takenPorts[f.Local.Port()]:
			f.blocked = fmt.Sprint("the host's policy cannot be asked, since ", echo.ErrPortTaken)
		case unsent:
			f.blocked = fmt.Sprintf("the host's policy blocks what is sent to it (there is %s)", firewall.Cause)
		default:
			f.blocked = fmt.Sprintf("the host's policy blocks what it sends to UDP port %d, or the answers (there is %s)", f.Local.Port(), firewall.Cause)
		}
	}
	return firewall
}
