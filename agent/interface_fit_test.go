package agent

import (
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/base/netdev"
	"github.com/utilcache/utilcache/internal/node/attach"
	"github.com/utilcache/utilcache/loader"
)

// Not every kernel has bonds, and no virtual driver has a VLAN filter.
func TestSettingsThatKeepFramesFromAFace(t *testing.T) {
	for _, c := range []struct {
		setting
		face loader.Face
		fix  string
	}{
		{setting{master: "bond0", masterType: "bond"}, loader.Face{}, "name bond0 instead"},
		{setting{master: "bond0", masterType: "bond"}, loader.Face{Open: true}, ""},
		{setting{master: "br0", masterType: "bridge"}, loader.Face{Open: true, Listen: &loader.Listen{}}, "listen on br0"},
		{setting{master: "blue", masterType: "vrf"}, loader.Face{}, ""},
		{setting{dropsTag: true}, loader.Face{VLAN: 7}, "ip link add link eth0 name vlan7 type vlan id 7"},
	} {
		err := c.check(&face{Face: c.face, config: Face{Interface: "eth0"}})
		if (err == nil) != (c.fix == "") || err != nil && !strings.Contains(err.Error(), c.fix) {
			t.Errorf("%+v: %v", c.setting, err)
		}
	}
}

func TestDriverThatCannotRedirectLimitsXmit(t *testing.T) {
	for features, want := range map[uint64]loader.XDPXmit{netdev.Native: loader.XmitTX, netdev.Native | netdev.Redirects: loader.XmitRedirect} {
		f := face{noRedirects: lacksRedirect(attach.Native, features, true)}
		if got := f.limited(loader.XmitRedirect); got != want {
			t.Errorf("with features %b the transmit mode is %s", features, xmitNames[got])
		}
	}
	if lacksRedirect(attach.Off, 0, true) || lacksRedirect(attach.Native, 0, false) {
		t.Error("an interface without XDP, or of unknown features, limits the others")
	}
}
