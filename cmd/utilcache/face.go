package main

import (
	"context"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/ops/control"
	"github.com/utilcache/utilcache/internal/ops/status"
)

func newFace() *cobra.Command {
	return group("face", "List, add or remove a running node's faces", newFaceList(), newFaceAdd(), newFaceRemove())
}

func newFaceList() *cobra.Command {
	return reports(&cobra.Command{
		Use:     "list",
		Short:   "List a node's faces, with or without its agent",
		Example: "  sudo utilcache face list",
		Args:    cobra.NoArgs,
	}, func(_ context.Context, stateDir string, _ []string) ([]status.Face, error) {
		s, err := agent.ReadStatus(stateDir)
		return status.Faces(s), err
	}, status.PrintFaces)
}

func newFaceAdd() *cobra.Command {
	var face agent.Face
	var cost string
	cmd := &cobra.Command{
		Use:     "add NAME --interface NAME",
		Short:   "Add a face to a running node",
		Long:    "Add a face to a running node. The flags are the keys of a face in the configuration." + lastsUntilReload,
		Example: "  sudo utilcache face add spare --interface eth2 --remote udp4://192.0.2.10:6363 --cost 20",
		Args:    cobra.ExactArgs(1),
	}
	flags := cmd.Flags()
	sends(cmd, func(args []string) (control.Request, error) {
		for name, zero := range map[string]bool{"max-ulc": face.MaxULC == 0, "mtu": face.MTU == 0} {
			if zero && flags.Changed(name) { // the agent would take it for the default
				return control.Request{}, usagef("--%s cannot be 0; give a larger value, or leave the flag out for the default", name)
			}
		}
		face.Name, face.RTT = args[0], strings.EqualFold(cost, "rtt")
		if face.Interface == "" {
			return control.Request{}, usagef("name the face's interface with --interface NAME")
		}
		if !face.RTT {
			n, err := strconv.ParseUint(cost, 10, 32)
			if err != nil {
				return control.Request{}, usagef("--cost %q is not a whole number from 0 to 4294967295, or rtt", cost)
			}
			face.Cost = new(uint32(n))
		}
		return control.Request{Action: control.AddFace, Face: face}, nil
	})
	flags.SetNormalizeFunc(func(_ *pflag.FlagSet, name string) pflag.NormalizedName { // a key has _ for -
		return pflag.NormalizedName(strings.ReplaceAll(name, "_", "-"))
	})
	flags.StringVarP(&face.Interface, "interface", "i", "", "the `NAME` of the face's interface")
	flags.StringVar(&face.Remote, "remote", "", "the neighbour's udp4://, udp6:// or ether:// `URI` (default NDN's Ethernet group)")
	flags.StringVar(&face.Local, "local", "", "a UDP face's own `URI` (default the interface's address, port 6363)")
	flags.StringVar(&cost, "cost", "1", "the link's `COST`: a number, or rtt to measure it")
	flags.Uint32Var(&face.MaxULC, "max-ulc", 0, "the highest `COST` that Data from this face is believed to have")
	flags.Uint16Var(&face.VLAN, "vlan", 0, "the 802.1Q `TAG` on its frames")
	flags.IntVar(&face.MTU, "mtu", 0, "its MTU in `BYTES`, if less than the interface's")
	flags.StringVar(&face.XDPXmit, "xdp-reach", "", "`WHAT` native XDP can send by it: none, tx or redirect (default: ask the kernel)")
	return cmd
}

func newFaceRemove() *cobra.Command {
	return sends(&cobra.Command{
		Use:     "remove NAME...",
		Short:   "Remove faces, and their routes, from a running node",
		Long:    "Remove faces, and the routes that lead to them, from a running node." + lastsUntilReload,
		Example: "  sudo utilcache face remove spare",
		Args:    cobra.MinimumNArgs(1),
	}, func(args []string) (control.Request, error) {
		return control.Request{Action: control.RemoveFace, Names: args}, nil
	})
}
