package main

import (
	"net/netip"
	"strings"

	"github.com/spf13/pflag"

	"github.com/utilcache/utilcache/internal/base/faceuri"
	"github.com/utilcache/utilcache/internal/measure/traffic"
	"github.com/utilcache/utilcache/ndn"
)

// portFlags choose the face that a generator uses.
type portFlags struct {
	traffic.Face
	local, remote string
}

func (p *portFlags) register(flags *pflag.FlagSet) {
	flags.StringVarP(&p.Interface, "interface", "i", "", "use Ethernet on this interface, or with --xdp, UDP too")
	flags.StringVar(&p.remote, "remote", "", "the peer: udp4://ADDR:PORT, udp6://[ADDR]:PORT, or with --interface ether://[MAC] (default: NDN's multicast group)")
	flags.StringVar(&p.local, "local", "", "this end of a UDP face: udp4://ADDR:PORT or udp6://[ADDR]:PORT")
	flags.BoolVar(&p.XDP, "xdp", false, "use AF_XDP on --interface, with zero-copy if the driver has it")
	flags.BoolVar(&p.GSO, "gso", false, "hand the kernel UDP packets of one size as one, with UDP_SEGMENT")
	flags.IntVar(&p.Queues, "queues", 1, "threads, each on a queue; with a UDP --remote, each is a face on the next port up from --local")
	flags.IntSliceVar(&p.CPUs, "cpus", nil, "pin the threads to these CPUs (default with --xdp: the first that are allowed)")
}

// parse checks the flags, and gives the face its ends.
func (p *portFlags) parse(consumer bool) (err error) {
	const maxQueues = 256
	if p.Local, err = udpEndFlag("--local", p.local); err != nil {
		return err
	}
	switch mac, isEther := faceuri.ParseEther(p.remote); {
	case isEther:
		if p.Remote.MAC = mac; p.Interface == "" || p.local != "" {
			return usagef("an Ethernet peer needs --interface, and takes no --local")
		}
	case strings.HasPrefix(p.remote, "ether:"):
		return usagef("--remote %q is not like ether://[02:00:00:00:00:01]", p.remote)
	default:
		p.Remote.UDP, err = udpEndFlag("--remote", p.remote)
	}
	switch flows := p.Remote.UDP.IsValid(); {
	case err != nil:
	case consumer && p.local != "" && !flows:
		err = usagef("say where to send: --local needs --remote")
	case p.XDP && p.Interface == "":
		err = usagef("--xdp needs --interface")
	case p.GSO && (p.XDP || !p.IsUDP()):
		err = usagef("--gso is for UDP without --xdp")
	case p.Queues < 1 || p.Queues > maxQueues:
		err = usagef("--queues must be from 1 to %d", maxQueues)
	case len(p.CPUs) > 0 && len(p.CPUs) != p.Queues:
		err = usagef("--cpus must name one CPU for each of %d queues", p.Queues)
	case p.Queues > 1 && flows && p.Local.Port() == 0:
		err = usagef("--queues needs --local, the first of the ports to send from")
	case p.Queues > 1 && !flows && consumer:
		err = usagef("--queues needs a UDP --remote: RSS does not spread Ethernet faces")
	case p.Queues > 1 && !flows && !p.XDP:
		err = usagef("--queues needs --xdp or a UDP --remote")
	}
	return err
}

// openFace is for the pktgen commands, where a UDP socket has no use for an interface.
func (p *portFlags) openFace(consumer bool) (traffic.Ports, error) {
	if err := p.parse(consumer); err != nil {
		return traffic.Ports{}, err
	}
	if p.Interface != "" && p.IsUDP() && !p.XDP {
		return traffic.Ports{}, usagef("--interface is for Ethernet or --xdp; a UDP socket takes only --local and --remote")
	}
	return p.Open()
}

// udpEndFlag reads a face URI whose scheme and port are optional.
func udpEndFlag(flag, uri string) (netip.AddrPort, error) {
	if uri == "" {
		return netip.AddrPort{}, nil
	}
	end, ok := faceuri.ParseUDP(uri, netip.Addr{}, ndn.UDPPort)
	if ok {
		return end, nil
	}
	return end, usagef("%s %q is not like udp4://192.0.2.1:6363 or udp6://[2001:db8::1]:6363", flag, uri)
}
