package main

import (
	"fmt"
	"net"
	"net/netip"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/utilcache/utilcache/ndn"
	"github.com/utilcache/utilcache/pktgen"
)

func init() { commands = append(commands, newPktgen) }

func newPktgen() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "pktgen",
		Short: "Send and answer NDN load",
		// Cobra would otherwise answer a mistyped subcommand with help and success.
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(newPktgenConsume(), newPktgenProduce())
	return cmd
}

// portFlags choose the face that a generator uses.
type portFlags struct{ iface, local, remote string }

func (p *portFlags) register(flags *pflag.FlagSet) {
	flags.StringVarP(&p.iface, "interface", "i", "", "use Ethernet on this interface")
	flags.StringVar(&p.remote, "remote", "", "the peer: udp4://ADDR:PORT, udp6://[ADDR]:PORT, or with --interface ether://[MAC] (default: NDN's multicast group)")
	flags.StringVar(&p.local, "local", "", "this end of a UDP face: udp4://ADDR:PORT or udp6://[ADDR]:PORT")
}

func (p *portFlags) open() (pktgen.Port, error) {
	if p.iface != "" {
		return p.openEthernet()
	}
	if strings.HasPrefix(p.remote, "ether:") {
		return nil, usagef("an Ethernet peer needs --interface")
	}
	local, err := udpEndFlag("--local", p.local)
	if err != nil {
		return nil, err
	}
	remote, err := udpEndFlag("--remote", p.remote)
	if err != nil {
		return nil, err
	}
	return pktgen.OpenUDP(local, remote)
}

func (p *portFlags) openEthernet() (pktgen.Port, error) {
	if p.local != "" || strings.HasPrefix(p.remote, "udp") {
		return nil, usagef("--interface is for Ethernet; a UDP face takes only --local and --remote")
	}
	if p.remote == "" {
		return pktgen.OpenEthernet(p.iface, nil)
	}
	mac, err := net.ParseMAC(strings.Trim(strings.TrimPrefix(p.remote, "ether://"), "[]"))
	if err != nil {
		return nil, usagef("--remote %q is not like ether://[02:00:00:00:00:01]", p.remote)
	}
	return pktgen.OpenEthernet(p.iface, mac)
}

// udpEndFlag reads a face URI whose scheme and port are optional.
func udpEndFlag(flag, uri string) (netip.AddrPort, error) {
	if uri == "" {
		return netip.AddrPort{}, nil
	}
	scheme, host, found := strings.Cut(uri, "://")
	if !found {
		scheme, host = "udp", uri
	}
	end, err := netip.ParseAddrPort(host)
	if err != nil {
		end, err = netip.ParseAddrPort(fmt.Sprintf("%s:%d", host, ndn.UDPPort))
	}
	if v4 := end.Addr().Is4(); err == nil && (scheme == "udp" || scheme == "udp4" && v4 || scheme == "udp6" && !v4) {
		return end, nil
	}
	return end, usagef("%s %q is not like udp4://192.0.2.1:6363 or udp6://[2001:db8::1]:6363", flag, uri)
}
