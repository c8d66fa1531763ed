package agent

import (
	"errors"
	"fmt"
	"slices"

	"github.com/vishvananda/netlink"

	"github.com/utilcache/utilcache/loader"
)

// followInterfaces keeps the node on whichever interfaces now have the
// configured names, and tells each face where it is.
func (a *Agent) followInterfaces() error {
	indexes := map[string]int{} // 0 for one that is not there
	var present []loader.Face
	for _, f := range a.faces {
		name := f.config.Interface
		if _, known := indexes[name]; !known {
			indexes[name] = 0
			if link, err := a.host.LinkByName(name); err == nil && link.Attrs().EncapType == "ether" {
				indexes[name] = link.Attrs().Index
			} else if err != nil && !errors.As(err, new(netlink.LinkNotFoundError)) {
				return fmt.Errorf("interface %s: %w", name, err)
			}
		}
		if f.Ifindex = indexes[name]; f.Ifindex != 0 {
			present = append(present, f.Face)
		}
	}
	err := a.host.enter(func() error { return a.attachment.Follow(present) })
	attached, logged := a.attachment.Interfaces(), map[string]bool{}
	for i := range a.faces {
		f := &a.faces[i]
		name, was := f.config.Interface, *f
		at := slices.IndexFunc(attached, func(iface loader.Interface) bool { return iface.Index == indexes[name] })
		if f.detached = at < 0; !f.detached {
			f.Ifindex, f.mode = attached[at].Index, attached[at].XDP
		}
		switch {
		case logged[name]:
		case f.detached && !was.detached:
			a.log.Warn("the interface is gone; its faces are down until it returns", "interface", name)
		case !f.detached && (was.detached || was.mode == "" || was.Ifindex != f.Ifindex):
			a.log.Info("attached", "interface", name, "xdp", f.mode, "tc", attached[at].TC)
		}
		logged[name] = true
	}
	return err
}
