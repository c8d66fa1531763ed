package replay

import (
	"bytes"
	"cmp"
	"errors"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/loader"
	"github.com/utilcache/utilcache/ndn"
	"github.com/utilcache/utilcache/pktgen"
)

// Configure sets up the node that c describes. Its interfaces need not exist:
// the addresses that they would supply are those that the capture shows each
// neighbour writing to.
func Configure(c agent.Config, packets []pktgen.Captured) (Setup, error) {
	if err := c.Validate(); err != nil {
		return Setup{}, err
	}
	s := Setup{Config: loader.Config{
		Policy: c.Cache.Policy, Capacity: *cmp.Or(c.Cache.Capacity, new(defaultCapacity)), MaxData: c.Cache.MaxData,
		Pending: c.Datapath.Pending, Costs: c.Estimator.Entries, ULCType: c.Datapath.ULCType, Seed: c.Datapath.Seed,
		// The host that the node would run on cannot be asked.
		Forwarder: loader.ForwarderPresent, Ports: c.Front.Ports,
	}.WithDefaults()}
	if c.Forwarder == "no" {
		s.Config.Forwarder = loader.ForwarderAbsent
	} else if len(c.Routes) == 0 {
		return Setup{}, errors.New("with no routes this is a front cache, which learns from what its host sends and so cannot be replayed; add routes, or leave out the config")
	}
	for _, uri := range c.Cache.Exclude {
		prefix, err := ndn.ParseName(uri)
		if err != nil {
			return Setup{}, err
		}
		s.Config.Exclude = append(s.Config.Exclude, prefix)
	}
	heard := map[string][]frame{} // the first frame from each sender to each destination
	s.frames = dissect(packets, s.Config.ULCType)
	for _, f := range s.frames {
		if from := f.from.String(); f.ndn && !slices.ContainsFunc(heard[from], func(g frame) bool { return g.to == f.to }) {
			heard[from] = append(heard[from], f)
		}
	}
	for i, f := range c.Faces {
		face := configuredFace(f, heard)
		face.MTU, face.MaxULC, face.VLAN, face.RTT = f.MTU, f.MaxULC, f.VLAN, f.RTT
		// Faces that differ only by interface cannot be told apart in a capture.
		if slices.ContainsFunc(s.Config.Faces, func(o loader.Face) bool { return sameEnds(face, o) }) {
			face.Ifindex = loopback + i
		}
		s.Config.Faces, s.FaceNames = append(s.Config.Faces, face), append(s.FaceNames, f.Name)
	}
	for _, r := range c.Routes {
		prefix, err := ndn.ParseName(r.Prefix)
		if err != nil {
			return Setup{}, err
		}
		s.Config.Routes = append(s.Config.Routes, loader.Route{Prefix: prefix, Face: slices.Index(s.FaceNames, r.Face)})
	}
	return s, nil
}

func sameEnds(a, b loader.Face) bool {
	return a.VLAN == b.VLAN && a.Local == b.Local && a.Remote == b.Remote && (a.Remote.IsValid() || bytes.Equal(a.RemoteMAC, b.RemoteMAC))
}

func configuredFace(f agent.Face, heard map[string][]frame) loader.Face {
	remote, local := group, selfFor(group)
	var wanted netip.AddrPort // the local end, as far as the config gives it
	if mac, isEther := strings.CutPrefix(strings.ToLower(f.Remote), "ether://"); isEther {
		parsed, _ := net.ParseMAC(strings.Trim(mac, "[]"))
		copy(remote.mac[:], parsed)
	} else if f.Remote != "" {
		remote, wanted = endpoint{addr: udpEnd(f.Remote)}, udpEnd(f.Local)
		local.addr = netip.AddrPortFrom(cmp.Or(wanted.Addr(), selfFor(remote).addr.Addr()), wanted.Port())
	}
	for _, seen := range heard[remote.String()] {
		to := seen.to.addr
		if seen.to.mac[0]&1 == 0 && to.Port() == wanted.Port() && to.Addr() == cmp.Or(wanted.Addr(), to.Addr()) {
			remote, local = seen.from, seen.to
			break
		}
	}
	return faceBetween(local, remote, *cmp.Or(f.Cost, new(uint32(1))))
}

// udpEnd reads a valid [SCHEME://][ADDRESS][:PORT].
func udpEnd(uri string) netip.AddrPort {
	uri = strings.TrimSuffix(uri, "/")
	end := url.URL{Host: uri[strings.LastIndex(uri, "/")+1:]}
	addr, _ := netip.ParseAddr(end.Hostname())
	if addr.IsUnspecified() {
		addr = netip.Addr{}
	}
	port, _ := strconv.ParseUint(end.Port(), 10, 16)
	return netip.AddrPortFrom(addr.WithZone(""), cmp.Or(uint16(port), ndn.UDPPort))
}
