package doctor

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/base/faceuri"
	"github.com/utilcache/utilcache/internal/base/hostpolicy"
	"github.com/utilcache/utilcache/ndn"
)

// udpUse is what a node does over UDP, which is all that the host's policy bears on.
type udpUse struct {
	ports   []uint16 // its local ones
	front   bool
	ignores bool // the policy
}

// udpUseOf returns that of a configuration or, if that names no interface, of the running node.
func udpUseOf(cfg agent.Config, s agent.Status) udpUse {
	u := udpUse{ignores: cfg.Datapath.Firewall == "ignore" || s.Firewall.State == agent.FirewallIgnored}
	if f, ok := frontOf(cfg, s); ok {
		u.ports, u.front = f.ports, true
	}
	tables, _ := cfg.Compile() // ReadConfig has reported any fault
	for _, f := range tables.Faces {
		if f.Listen != nil {
			u.ports = append(u.ports, ndn.UDPPort)
		} else if f.Remote.IsValid() {
			u.ports = append(u.ports, f.Local.Port())
		}
	}
	if len(tables.Faces) == 0 {
		for _, f := range s.Faces {
			_, address := faceuri.Split(f.Local)
			if local, err := netip.ParseAddrPort(address); err == nil {
				u.ports = append(u.ports, local.Port())
			} else if f.Name == "listen@"+f.Interface {
				u.ports = append(u.ports, ndn.UDPPort)
			}
		}
	}
	slices.Sort(u.ports)
	u.ports = slices.Compact(u.ports)
	return u
}

func (u udpUse) readPolicy(interfaces uses) (hostpolicy.Policy, error) {
	links, err := netlink.LinkList()
	if err != nil {
		return hostpolicy.Policy{}, err
	}
	var devices []int
	for _, i := range interfaces {
		devices = append(devices, devicesOn(links, i.name)...)
	}
	reader, err := hostpolicy.Open()
	if err != nil {
		return hostpolicy.Policy{}, err
	}
	defer reader.Close()
	return reader.Read(u.ports, devices)
}

func (u udpUse) check(interfaces uses) Finding {
	const (
		check   = "firewall"
		varies  = " names an NDN port and can treat one peer's packets differently, which leases cannot honour, so "
		ruleFix = "change the rule, which nft -a list ruleset shows by its handle; datapath.firewall: ignore is for test rigs"
		leases  = ", so UDP peers are served by short leases, as the host's stack allows; with no agent the node takes no newcomer, and known peers last 10 s"
	)
	if len(u.ports) == 0 {
		return found(OK, check, "no face uses UDP, and no rule applies to Ethernet faces", "")
	}
	switch policy, err := u.readPolicy(interfaces); {
	case err != nil:
		return found(Note, check, "cannot read the host's policy: "+err.Error(), "use sudo")
	case policy.Filter == "":
		return found(OK, check, "the host has no policy that may stop a UDP peer", "")
	case u.ignores:
		return found(Note, check, "the host has "+policy.Filter+", which the node ignores: it serves peers that the host would not", "remove datapath.firewall, unless this is a test rig")
	case policy.Unleasable != "" && u.front:
		return found(Warning, check, policy.Unleasable+varies+"the front cache passes every UDP packet up", ruleFix)
	case policy.Unleasable != "":
		return found(Error, check, policy.Unleasable+varies+"the router's UDP faces stay down", ruleFix)
	case u.front:
		return found(Note, check, "the host has "+policy.Filter+leases, "none is needed: whoever reaches the forwarder gets hits")
	default:
		return found(Note, check, "the host has "+policy.Filter+leases, fmt.Sprintf("open UDP port %s to the router's consumers; its upstreams need none", strings.Trim(fmt.Sprint(u.ports), "[]")))
	}
}
