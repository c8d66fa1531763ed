package agent

import (
	"errors"
	"fmt"
	"slices"

	"github.com/vishvananda/netlink"

	"github.com/utilcache/utilcache/internal/node/attach"
	"github.com/utilcache/utilcache/loader"
)

// followInterfaces keeps the node on whichever interfaces now have the
// configured names, and tells each face where it is.
func (a *Agent) followInterfaces() (err error) {
	links := map[string]netlink.Link{}   // nil for one that is not there
	indexes := make([]int, len(a.faces)) // 0 for a face that has no place
	var present []loader.Face
	for i, f := range a.faces {
		name := f.config.Interface
		if _, known := links[name]; !known {
			links[name] = nil
			if link, err := a.host.LinkByName(name); err == nil && link.Attrs().EncapType == "ether" {
				links[name] = link
			} else if err != nil && !errors.As(err, new(netlink.LinkNotFoundError)) {
				return fmt.Errorf("interface %s: %w", name, err)
			}
		}
		if links[name] == nil {
			continue
		}
		if unfit := a.host.checkFit(&f, links[name]); unfit != nil {
			err = errors.Join(err, fmt.Errorf("face %s is down: %w", f.config.Name, unfit))
			continue
		}
		f.Ifindex = links[name].Attrs().Index
		indexes[i], present = f.Ifindex, append(present, f.Face)
	}
	err = errors.Join(err, a.host.enter(func() error { return a.attachment.Follow(loader.Attachable(present)) }))
	attached, logged := a.attachment.Interfaces(), map[string]bool{}
	noRedirects := slices.ContainsFunc(attached, func(iface attach.Interface) bool {
		features, known := a.host.netdev.Features(iface.Index)
		return lacksRedirect(iface.XDP, features, known)
	})
	for i := range a.faces {
		f := &a.faces[i]
		name, was := f.config.Interface, *f
		at := slices.IndexFunc(attached, func(iface attach.Interface) bool { return iface.Index == indexes[i] })
		if f.detached = at < 0; !f.detached {
			f.Ifindex, f.mode, f.repairs, f.noRedirects = attached[at].Index, attached[at].XDP, attached[at].Repairs, noRedirects
		}
		switch {
		case logged[name]:
		case f.detached && !was.detached && links[name] == nil:
			a.log.Warn("the interface is gone; its faces are down until it returns", "interface", name)
		case f.detached:
		case was.detached || was.mode == "" || was.Ifindex != f.Ifindex:
			a.log.Info("attached", howAttached(name, attached[at])...)
		case f.repairs > was.repairs:
			a.log.With("found", attached[at].LastRepair, "repairs", f.repairs).Warn("repaired what another tool changed", howAttached(name, attached[at])...)
		}
		logged[name] = true
	}
	return err
}

// places are where faces are.
func places(faces []face) map[attach.Face]bool {
	all := map[attach.Face]bool{}
	for i := range faces {
		all[attach.Face{Ifindex: faces[i].Ifindex, Ethernet: !faces[i].isUDP()}] = true
	}
	return all
}

// howAttached returns arguments for the log.
func howAttached(name string, iface attach.Interface) []any {
	args := []any{"interface", name, "xdp", iface.XDP, "tc", iface.TC}
	if iface.WhyNoXDP != "" {
		args = append(args, "why_no_xdp", iface.WhyNoXDP)
	}
	return args
}
