package attach

import (
	"errors"
	"fmt"
	"slices"
)

// Follow brings the attachment up to date with interfaces that have gone or
// come: afterwards it is on those of faces and no others, and first at their
// hooks, whatever other tools have removed or put before it. One that cannot be
// attached is left as it was, and spares the rest. Like Attach, it must be
// called in the node's network namespace.
func (a *Attachment) Follow(faces []Face) (err error) {
	if here, err := currentNetns(); err != nil {
		return err
	} else if here != a.netns {
		return errors.New("the caller is not in the node's network namespace")
	}
	for _, iface := range a.Interfaces() {
		// An index can outlive its interface, and name a new one.
		live, liveErr := isPresent(a.markers[iface.Index])
		if liveErr != nil {
			return liveErr
		}
		if !live || !slices.ContainsFunc(faces, func(f Face) bool { return f.Ifindex == iface.Index }) {
			err = errors.Join(err, a.leave(iface.Index))
		}
	}
	a.fresh, a.swaps = nil, nil
	for i := range a.interfaces {
		ifindex := a.interfaces[i].Index
		err = errors.Join(err, a.repair(&a.interfaces[i]))
		if group := (claim{groupKind, a.netns, ifindex}); slices.Contains(faces, Face{ifindex, true}) {
			err = errors.Join(err, a.JoinGroup(ifindex))
		} else if _, joined := a.claims[group]; joined {
			err = errors.Join(err, a.release(group))
		}
	}
	missing := map[int][]Face{}
	for _, f := range faces {
		if !a.isOn(f.Ifindex) {
			missing[f.Ifindex] = append(missing[f.Ifindex], f)
		}
	}
	for _, f := range faces {
		if group := missing[f.Ifindex]; group != nil {
			delete(missing, f.Ifindex)
			if joinErr := a.join(group); joinErr != nil {
				err = errors.Join(err, joinErr, a.leave(f.Ifindex))
			}
		}
	}
	return err
}

// JoinGroup readies an interface that the node is on for an Ethernet face. It must be called in the node's network namespace.
func (a *Attachment) JoinGroup(ifindex int) error {
	if err := a.joinGroup(Interface{Index: ifindex}, nil); err != nil {
		return fmt.Errorf("join NDN's multicast group on interface %d: %w", ifindex, err)
	}
	return nil
}

func (a *Attachment) isOn(ifindex int) bool {
	return slices.ContainsFunc(a.interfaces, func(i Interface) bool { return i.Index == ifindex })
}

// join attaches to the one interface of faces.
func (a *Attachment) join(faces []Face) error {
	a.fresh, a.swaps = nil, nil
	for _, f := range faces {
		if err := a.attachFace(f, nil); err != nil {
			return err
		}
	}
	// A successor that fails must find this program, to put it back.
	if generic := a.node.Programs[genericProgram]; generic != nil && a.opts.State != nil {
		return a.opts.State.AddProgram(genericProgram, generic)
	}
	return nil
}

func (a *Attachment) leave(ifindex int) (err error) {
	for _, c := range a.releaseOrder() {
		if c.ifindex == ifindex {
			err = errors.Join(err, a.release(c))
		}
	}
	a.interfaces = slices.DeleteFunc(a.interfaces, func(i Interface) bool { return i.Index == ifindex })
	return err
}
