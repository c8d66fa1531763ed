package replay

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/loader"
	"github.com/utilcache/utilcache/pktgen"
)

// Configure sets up the node that the agent would for c. Its interfaces need not
// exist: the addresses that they would supply are those that the capture shows
// each neighbour writing to.
func Configure(c agent.Config, packets []pktgen.Captured) (s Setup, err error) {
	if s.Config, err = c.Compile(); err != nil {
		return s, err
	}
	if s.Config.IsFront() && len(s.Config.Routes) == 0 {
		return s, errors.New("with no routes this is a front cache, which learns from what its host sends and so cannot be replayed; add routes, or leave out the config")
	}
	if len(c.Listen) > 0 {
		return s, errors.New("listen needs an interface's addresses, which a replay lacks; name the neighbours under faces, or leave out the config")
	}
	s.alpha = c.Estimator.Alpha
	heard := map[string][]frame{} // the first frame from each sender to each destination
	s.frames = dissect(packets, s.Config.ULCType)
	for _, f := range s.frames {
		if from := f.from.String(); f.ndn && !slices.ContainsFunc(heard[from], func(g frame) bool { return g.to == f.to }) {
			heard[from] = append(heard[from], f)
		}
	}
	for i := range s.Config.Faces {
		face := &s.Config.Faces[i]
		if face.Remote.Addr().IsUnspecified() {
			return s, fmt.Errorf("face %s names a host, which replay does not resolve; give the address that it has in the capture", face.Name)
		}
		complete(face, heard)
		if !face.Open && c.Faces[i].XDPXmit == "none" {
			face.XDP = loader.XmitNone
		}
		// Faces that differ only by interface cannot be told apart in a capture.
		if slices.ContainsFunc(s.Config.Faces[:i], func(o loader.Face) bool { return sameEnds(*face, o) }) {
			face.Ifindex = loopback + i
		}
	}
	return s, nil
}

func sameEnds(a, b loader.Face) bool {
	return a.Open == b.Open && a.VLAN == b.VLAN && a.Local == b.Local && a.Remote == b.Remote &&
		(a.Remote.IsValid() || bytes.Equal(a.RemoteMAC, b.RemoteMAC))
}

// complete gives a face what its interface would.
func complete(f *loader.Face, heard map[string][]frame) {
	remote := group
	if f.Remote.IsValid() {
		remote = endpoint{Addr: f.Remote}
	}
	copy(remote.MAC[:], f.RemoteMAC)
	local, anyAddress := selfFor(remote), f.Local.Addr().IsUnspecified()
	if anyAddress {
		f.Local = netip.AddrPortFrom(local.Addr.Addr(), f.Local.Port())
	}
	local.Addr = f.Local
	for _, seen := range heard[remote.String()] {
		if to := seen.to.Addr; seen.to.MAC[0]&1 == 0 && (to == f.Local || anyAddress && to.Port() == f.Local.Port()) {
			remote, local = seen.from, seen.to
			break
		}
	}
	connect(f, local, remote)
}
