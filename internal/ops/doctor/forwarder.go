package doctor

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/base/sockets"
	"github.com/utilcache/utilcache/internal/node/follow"
	"github.com/utilcache/utilcache/loader"
	"github.com/utilcache/utilcache/ndn"
)

const containerFix = "run utilcache in the container's network namespace instead: nsenter --net=/proc/PID/ns/net utilcache run --interface eth0, " +
	"with the PID from docker inspect -f '{{.State.Pid}}' NAME; or run the container with host networking (--network host)"

// listeners are the sockets that may be a forwarder's.
type listeners struct {
	at     []string // where one surely listens
	tapped []string // interfaces that only a tap reads
}

func (t *target) listeners() (found listeners, err error) {
	lister, err := sockets.Open()
	if err != nil {
		return found, err
	}
	defer lister.Close()
	for _, port := range t.tables.LocalPorts() {
		queues, err := lister.UDP(port)
		if err != nil {
			return found, err
		} else if queues != nil {
			found.at = append(found.at, agent.Endpoint{Port: port}.String())
		}
	}
	packets, err := lister.Packets()
	for _, u := range t.uses {
		if packets.On(ndn.EtherType, u.stack) != nil {
			found.at = append(found.at, agent.Endpoint{Interface: u.name}.String())
		} else if packets.OnlyTapped(ndn.EtherType, u.stack) {
			found.tapped = append(found.tapped, u.name)
		}
	}
	return found, err
}

func (t *target) checkFront() []Finding {
	heard, err := t.listeners()
	if err != nil {
		return []Finding{found(Note, "forwarder", "cannot look for it: "+err.Error(), "see ss -uanp and ss -0anp")}
	}
	findings := []Finding{t.forwarder(heard)}
	if t.follow != nil {
		findings = append(findings, checkFollow(*t.follow)...)
	}
	for _, name := range heard.tapped {
		finding := found(Note, "tap",
			"a tap (libpcap, as in NFD) gets frames before TC, so Ethernet Interests get hits only at XDP and the forwarder answers the rest; UDP is not affected",
			"none is needed for UDP faces; for more hits use them, or native XDP on a NIC. ss -0anp shows whose tap it is")
		finding.Interface = name
		findings = append(findings, finding)
	}
	return findings
}

// askForwarder finds what a node that followed it would.
func askForwarder(socket string, tables loader.Config) *agent.FollowStatus {
	client := follow.Client{Socket: socket}
	defer client.Close()
	f := &agent.FollowStatus{Socket: socket, OwnStore: uint64(tables.Entries())}
	if _, err := client.Poll(context.Background()); err != nil {
		f.Trouble = err.Error()
	} else {
		f.ForwarderStore, _ = follow.StoreSize(context.Background(), socket) // as the agent does
	}
	return f
}

func checkFollow(f agent.FollowStatus) []Finding {
	if f.Trouble != "" {
		return []Finding{found(Warning, "follow", fmt.Sprintf("nothing is offloaded for the forwarder at %s: %s", f.Socket, f.Trouble),
			"start the forwarder, or name the Unix socket of its configuration; the agent's user must be able to write to it")}
	}
	findings := []Finding{found(OK, "follow", "the forwarder at "+f.Socket+" tells its routes", "")}
	if f.ForwarderStore > f.OwnStore {
		findings = append(findings, found(Warning, "store",
			fmt.Sprintf("it holds %d packets and the forwarder's %d, which offloaded traffic skips", f.OwnStore, f.ForwarderStore),
			fmt.Sprintf("give --capacity %d, or a larger --size", f.ForwarderStore)))
	}
	return findings
}

func (t *target) forwarder(heard listeners) Finding {
	const absentFix = "start the forwarder, or name its port with --port; if it is in a container, " + containerFix
	level := Note // a forwarder may well be started later
	if t.status.Front && slices.ContainsFunc(t.uses, func(u *use) bool { return u.running != 0 }) {
		level = Warning
	}
	// A proxy such as docker-proxy may hold the port here, and still get none of its packets.
	if from, to, ok := t.translated(heard); ok {
		return found(Warning, "forwarder", fmt.Sprintf("packets for %s are sent on to %s by DNAT, as for a container's published port; "+
			"a front cache spares only a forwarder in its own network namespace", from, to), containerFix)
	}
	// It takes the agent's watching to tell that a forwarder is frozen.
	switch frozen := slices.IndexFunc(t.status.Forwarder, func(e agent.Endpoint) bool { return e.State == agent.ForwarderFrozen }); {
	case frozen >= 0:
		return found(Warning, "forwarder", fmt.Sprintf("it does not read its socket for %s, so no hits are served there", t.status.Forwarder[frozen]), "continue or restart it; ss -uanp shows its process")
	case heard.at != nil:
		return found(OK, "forwarder", "it listens: "+strings.Join(heard.at, ", "), "")
	case heard.tapped != nil:
		return found(Note, "forwarder", "none listens on UDP in this network namespace; on Ethernet there is a tap, which may be one", "none is needed if the tap is the forwarder's; otherwise "+absentFix)
	default:
		return found(level, "forwarder", "none listens in this network namespace, so a front cache spares nothing", absentFix)
	}
}
