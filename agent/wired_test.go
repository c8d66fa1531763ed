package agent

import (
	"testing"

	"github.com/vishvananda/netlink"
)

func TestWhichInterfacesAreWired(t *testing.T) {
	attrs := func(name string, index, master, parent int) netlink.LinkAttrs {
		return netlink.LinkAttrs{Name: name, Index: index, MasterIndex: master, ParentIndex: parent, NetNsID: -1}
	}
	links := []netlink.Link{
		&netlink.Device{LinkAttrs: attrs("mlx5_core", 1, 3, 0)},
		&netlink.Device{LinkAttrs: attrs("virtio_net", 2, 4, 0)},
		&netlink.Bond{LinkAttrs: attrs("bond of NICs", 3, 0, 0)},
		&netlink.Bond{LinkAttrs: attrs("bond in a guest", 4, 0, 0)},
		&netlink.Vlan{LinkAttrs: attrs("VLAN on NICs", 5, 0, 3)},
		&netlink.Veth{LinkAttrs: attrs("veth", 6, 0, 1)},
		&netlink.Tuntap{LinkAttrs: attrs("tap", 7, 0, 0)},
	}
	for i, want := range []bool{true, false, true, false, true, false, false} {
		if got := isWired(links[i], links, func(name string) (string, error) { return name, nil }); got != want {
			t.Errorf("%s: wired is %v", links[i].Attrs().Name, got)
		}
	}
}
