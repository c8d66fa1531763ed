package doctor

import (
	"strings"
	"testing"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/base/hostpolicy"
)

func TestTheFirewallIsTheOneThatTheRunningAgentAssumes(t *testing.T) {
	var node target
	node.addConfig(agent.Config{Front: agent.Front{Interfaces: []string{"eth0"}}})
	none := func() (hostpolicy.Policy, error) { return hostpolicy.Policy{}, nil }
	if f := node.firewall(none); f.Level != OK || !strings.Contains(f.Message, "no policy") {
		t.Errorf("with no agent: %+v", f)
	}
	node.status.Firewall = agent.Firewall{State: agent.FirewallLeased, Cause: "iptables-legacy"}
	if f := node.firewall(none); f.Level != Note || !strings.Contains(f.Message, "iptables-legacy, so UDP peers are served by short leases") {
		t.Errorf("with an agent that uses leases: %+v", f)
	}
}
