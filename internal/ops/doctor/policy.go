package doctor

import (
	"fmt"
	"slices"
	"strings"

	"github.com/utilcache/utilcache/loader"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/base/hostpolicy"
	"github.com/utilcache/utilcache/ndn"
)

func (t *target) readPolicy() (hostpolicy.Policy, error) {
	reader, err := hostpolicy.Open()
	if err != nil {
		return hostpolicy.Policy{}, err
	}
	defer reader.Close()
	return reader.Read(t.tables.LocalPorts(), t.devices())
}

// portsToOpen are those to which a router's consumers send.
func (t *target) portsToOpen() string {
	ports := slices.DeleteFunc(t.tables.LocalPorts(), func(port uint16) bool {
		return !slices.ContainsFunc(t.tables.Faces, func(f loader.Face) bool { return f.Local.Port() == port || f.Listen != nil && port == ndn.UDPPort })
	})
	return strings.Trim(fmt.Sprint(ports), "[]")
}

func (t *target) firewall(read func() (hostpolicy.Policy, error)) Finding {
	const (
		check   = "firewall"
		varies  = " names an NDN port and can treat one peer's packets differently, which leases cannot honour, so "
		ruleFix = "change the rule, which nft -a list ruleset shows by its handle; datapath.firewall: ignore is for test rigs"
		leases  = ", so UDP peers are served by short leases, as the host's stack allows; with no agent the node takes no newcomer, and known peers last 10 s"
	)
	honouring := t.tables
	if honouring.IgnoreFirewall = false; !honouring.HonoursPolicy() {
		return found(OK, check, "no face uses UDP, and no rule applies to Ethernet faces", "")
	}
	policy, err := read()
	if policy.Filter == "" && t.status.Firewall.State == agent.FirewallLeased { // an agent that is not root must assume what it cannot list
		policy.Filter = t.status.Firewall.Cause
	}
	switch {
	case err != nil:
		return found(Note, check, "cannot read the host's policy: "+err.Error(), "use sudo")
	case policy.Filter == "":
		return found(OK, check, "the host has no policy that may stop a UDP peer", "")
	case t.tables.IgnoreFirewall || t.status.Firewall.State == agent.FirewallIgnored:
		return found(Note, check, "the host has "+policy.Filter+", which the node ignores: it serves peers that the host would not", "remove datapath.firewall, unless this is a test rig")
	case policy.Unleasable != "" && t.tables.IsFront():
		return found(Warning, check, policy.Unleasable+varies+"the front cache passes every UDP packet up", ruleFix)
	case policy.Unleasable != "":
		return found(Error, check, policy.Unleasable+varies+"the router's UDP faces stay down", ruleFix)
	case t.tables.IsFront():
		return found(Note, check, "the host has "+policy.Filter+leases, "none is needed: whoever reaches the forwarder gets hits")
	default:
		return found(Note, check, "the host has "+policy.Filter+leases, "if you have not yet, open UDP port "+t.portsToOpen()+" to the router's consumers; its upstreams need none")
	}
}
