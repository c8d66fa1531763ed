package main

import (
	"log/slog"
	"net/netip"
	"strings"

	"github.com/spf13/pflag"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/base/faceuri"
	"github.com/utilcache/utilcache/ndn"
	"github.com/utilcache/utilcache/pktgen"
)

// portFlags choose the face that a generator uses.
type portFlags struct {
	iface, local, remote string
	xdp, gso             bool
	queues               int
	cpus                 []int
}

func (p *portFlags) register(flags *pflag.FlagSet) {
	flags.StringVarP(&p.iface, "interface", "i", "", "use Ethernet on this interface, or with --xdp, UDP too")
	flags.StringVar(&p.remote, "remote", "", "the peer: udp4://ADDR:PORT, udp6://[ADDR]:PORT, or with --interface ether://[MAC] (default: NDN's multicast group)")
	flags.StringVar(&p.local, "local", "", "this end of a UDP face: udp4://ADDR:PORT or udp6://[ADDR]:PORT")
	flags.BoolVar(&p.xdp, "xdp", false, "use AF_XDP on --interface, with zero-copy if the driver has it")
	flags.BoolVar(&p.gso, "gso", false, "hand the kernel UDP packets of one size as one, with UDP_SEGMENT")
	flags.IntVar(&p.queues, "queues", 1, "threads, each on a queue; with a UDP --remote, each is a face on the next port up from --local")
	flags.IntSliceVar(&p.cpus, "cpus", nil, "pin the threads to these CPUs (default with --xdp: the first that are allowed)")
}

// parse checks the flags, and gathers the face that they name.
func (p *portFlags) parse(consumer bool) (face pktgen.XDPConfig, err error) {
	const maxQueues = 256
	face = pktgen.XDPConfig{Interface: p.iface, Queues: p.queues}
	if face.Local, err = udpEndFlag("--local", p.local); err != nil {
		return face, err
	}
	switch mac, isEther := faceuri.ParseEther(p.remote); {
	case isEther:
		if face.Remote.MAC = mac; p.iface == "" || p.local != "" {
			return face, usagef("an Ethernet peer needs --interface, and takes no --local")
		}
	case strings.HasPrefix(p.remote, "ether:"):
		return face, usagef("--remote %q is not like ether://[02:00:00:00:00:01]", p.remote)
	default:
		face.Remote.UDP, err = udpEndFlag("--remote", p.remote)
	}
	switch flows := face.Remote.UDP.IsValid(); {
	case err != nil:
	case consumer && p.local != "" && !flows:
		err = usagef("say where to send: --local needs --remote")
	case p.xdp && p.iface == "":
		err = usagef("--xdp needs --interface")
	case p.gso && (p.xdp || !isUDP(face)):
		err = usagef("--gso is for UDP without --xdp")
	case p.queues < 1 || p.queues > maxQueues:
		err = usagef("--queues must be from 1 to %d", maxQueues)
	case len(p.cpus) > 0 && len(p.cpus) != p.queues:
		err = usagef("--cpus must name one CPU for each of %d queues", p.queues)
	case p.queues > 1 && flows && face.Local.Port() == 0:
		err = usagef("--queues needs --local, the first of the ports to send from")
	case p.queues > 1 && !flows && consumer:
		err = usagef("--queues needs a UDP --remote: RSS does not spread Ethernet faces")
	case p.queues > 1 && !flows && !p.xdp:
		err = usagef("--queues needs --xdp or a UDP --remote")
	}
	return face, err
}

func isUDP(face pktgen.XDPConfig) bool { return face.Local.IsValid() || face.Remote.UDP.IsValid() }

// openFace is for the pktgen commands, where a UDP socket has no use for an interface.
func (p *portFlags) openFace(consumer bool) ([]pktgen.Port, []int, error) {
	face, err := p.parse(consumer)
	if err != nil {
		return nil, nil, err
	}
	if p.iface != "" && isUDP(face) && !p.xdp {
		return nil, nil, usagef("--interface is for Ethernet or --xdp; a UDP socket takes only --local and --remote")
	}
	return p.open(face)
}

// open returns a port for each queue, and the CPUs to run them on.
func (p *portFlags) open(face pktgen.XDPConfig) (ports []pktgen.Port, cpus []int, err error) {
	if cpus = p.cpus; p.xdp {
		var mode pktgen.XDPMode
		if ports, mode, err = pktgen.OpenXDP(face); err != nil {
			return nil, nil, err
		}
		if len(cpus) == 0 {
			cpus = firstCPUs(p.queues)
		}
		slog.Info("using AF_XDP", "mode", mode, "queues", p.queues, "cpus", cpus)
		return ports, cpus, nil
	}
	for i := range p.queues {
		port, err := p.openSocket(face, i)
		if err != nil {
			closePorts(ports)
			return nil, nil, err
		}
		ports = append(ports, port)
	}
	return ports, cpus, nil
}

func (p *portFlags) openSocket(face pktgen.XDPConfig, flow int) (pktgen.Port, error) {
	switch local, err := pktgen.FlowEnd(face.Local, flow); {
	case err != nil:
		return nil, err
	case p.gso:
		return pktgen.OpenUDPSegmented(local, face.Remote.UDP)
	case isUDP(face):
		return pktgen.OpenUDP(local, face.Remote.UDP)
	case p.remote == "":
		return pktgen.OpenEthernet(p.iface, nil)
	}
	return pktgen.OpenEthernet(p.iface, face.Remote.MAC[:])
}

func closePorts(ports []pktgen.Port) {
	for _, port := range ports {
		_ = port.Close() // the run's result stands
	}
}

// firstCPUs returns n CPUs that the process may use, or none if there are too few.
func firstCPUs(n int) (cpus []int) {
	var allowed unix.CPUSet
	if unix.SchedGetaffinity(0, &allowed) != nil || allowed.Count() < n {
		return nil
	}
	for cpu := 0; len(cpus) < n; cpu++ {
		if allowed.IsSet(cpu) {
			cpus = append(cpus, cpu)
		}
	}
	return cpus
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
