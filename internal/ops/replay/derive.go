package replay

import (
	"maps"
	"net/netip"
	"slices"

	"github.com/utilcache/utilcache/loader"
	"github.com/utilcache/utilcache/ndn"
	"github.com/utilcache/utilcache/pktgen"
)

// selfFor returns the end at which a derived node meets a neighbour.
func selfFor(remote endpoint) endpoint {
	addr := "203.0.113.63:6363"
	if remote.Addr.Addr().Is6() {
		addr = "[2001:db8::63]:6363"
	}
	return endpoint{MAC: [6]byte{2, 0, 0, 0, 0x63, 0x63}, Addr: netip.MustParseAddrPort(addr)}
}

// Derive sets up a node that stands between all who speak NDN in a capture.
// Each has a face, and names are routed to whoever answered them, or else to
// where they were sent. The node stores all that it delivers.
func Derive(packets []pktgen.Captured) Setup {
	d := deriver{faces: map[string]int{}, wants: map[string]*want{}}
	// With a forwarder behind it, what the node does not serve goes to the host
	// and gets no Nack, whether or not the capture yields a route.
	d.Config = loader.Config{Policy: "lce-lrumap", Capacity: 4096, Forwarder: loader.ForwarderPresent}
	d.Derived, d.frames = true, dissect(packets, 0)
	for _, f := range d.frames {
		if f.ndn {
			d.learn(f)
		}
	}
	var wanted []loader.Route
	for _, name := range slices.Sorted(maps.Keys(d.wants)) {
		if face, ok := d.face(d.wants[name].upstream); ok {
			wanted = append(wanted, loader.Route{Prefix: []byte(name), Face: face})
		}
	}
	d.Config.Routes = cover(wanted)
	return d.Setup
}

type deriver struct {
	Setup
	faces map[string]int   // by URI
	wants map[string]*want // by name
}

// want is the first Interest for a name, and where it should go.
type want struct {
	asker       string
	canBePrefix bool
	upstream    endpoint
	answered    bool
}

func (d *deriver) learn(f frame) {
	d.face(f.from)
	if f.packet == nil {
		return
	}
	switch name := f.packet.Name(); {
	case f.is(ndn.KindInterest) && d.wants[string(name)] == nil:
		w := &want{asker: f.from.String(), canBePrefix: f.packet.Interest.CanBePrefix, upstream: f.to}
		if f.to.MAC[0]&1 != 0 || f.to.Addr.Addr().IsMulticast() {
			w.upstream = group
		}
		d.wants[string(name)] = w
	case f.is(ndn.KindData):
		for _, prefix := range prefixes(name) {
			w := d.wants[string(prefix)]
			if w != nil && !w.answered && w.asker != f.from.String() && (w.canBePrefix || prefix.Equal(name)) {
				w.upstream, w.answered = f.from, true
			}
		}
	}
}

// maxFaces is how many senders get a face. Each may be sent a copy of a Data, which the tap must hold.
const maxFaces = 255

// face returns the face to a neighbour, adding it if there is room.
func (d *deriver) face(remote endpoint) (int, bool) {
	uri := remote.String()
	if i, ok := d.faces[uri]; ok {
		return i, true
	}
	if len(d.faces) == maxFaces {
		return 0, false
	}
	d.faces[uri] = len(d.Config.Faces)
	face := loader.Face{Name: uri, Cost: 1}
	connect(&face, selfFor(remote), remote)
	d.Config.Faces = append(d.Config.Faces, face)
	return d.faces[uri], true
}

func connect(face *loader.Face, local, remote endpoint) {
	face.LocalMAC, face.XDP = usableMAC(local.MAC), loader.XmitGeneric
	if remote != group {
		face.RemoteMAC = usableMAC(remote.MAC)
	}
	if remote.Addr.IsValid() {
		face.Local, face.Remote = local.Addr, remote.Addr
	}
}
