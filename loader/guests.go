package loader

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"time"
)

// Guest is a neighbour that has a face on demand. It is counted with the face that listens.
type Guest struct {
	Face          int            // index in Config.Faces
	Local, Remote netip.AddrPort // zero on Ethernet
	MAC           net.HardwareAddr
	Idle          time.Duration // since its last packet
}

// guestTable is the places that have had a guest, at one moment.
type guestTable struct {
	places []bpfGuest
	now    uint64 // in ticks
	tick   time.Duration
}

func (n *Node) readGuests() (t guestTable, err error) {
	if n.maps[bpfMapDoor] == nil { // an earlier build's node
		return t, nil
	}
	if err := n.canRead(bpfMapGuests, bpfMapDoor); err != nil {
		return t, err
	}
	var door bpfDoor
	if err := n.maps[bpfMapDoor].Lookup(uint32(0), &door); err != nil || door.Used == 0 {
		return t, err
	}
	t.places = make([]bpfGuest, door.Used)
	for place := range door.Used {
		if err := n.maps[bpfMapGuests].Lookup(place, &t.places[place]); err != nil {
			return t, err
		}
	}
	hz, err := kernelHZ()
	if err != nil {
		return t, err
	}
	now, err := sinceJiffyZero()
	t.tick = jiffy(hz)
	t.now = uint64(now / t.tick)
	return t, err
}

// Guests lists the guests that have not idled out.
func (n *Node) Guests() ([]Guest, error) {
	t, err := n.readGuests()
	if err != nil {
		return nil, fmt.Errorf("list guests: %w", err)
	}
	var guests []Guest
	for _, g := range t.places {
		if face, ends := n.faceIndex(uint8(g.Face)), g.Key.peer(); face >= 0 && g.Id != 0 && g.Until > t.now {
			idle := time.Duration(t.now-min(g.Seen, t.now)) * t.tick
			guests = append(guests, Guest{face, ends.Local, ends.Remote, asBytes([]uint64{g.Mac})[:6], idle})
		}
	}
	return guests, nil
}

// reviewGuests holds the guests to their faces as those now are: it dismisses
// whoever would not be taken in, and gives the rest the present idle time.
func (n *Node) reviewGuests() error {
	t, err := n.readGuests()
	for place, was := range t.places {
		if was.Face == 0 || was.Id == 0 {
			continue
		}
		g, i, ends := was, n.faceIndex(uint8(was.Face)), was.Key.peer()
		if i < 0 || n.faces[i].Listen == nil || n.faces[i].Ifindex != ends.Ifindex || !n.faces[i].Listen.welcomes(ends) {
			g.Face, g.Until = 0, 0
		} else if until := g.Seen + uint64(n.faces[i].Listen.idle()/t.tick) + 1; g.Until > t.now && max(until, g.Until)-min(until, g.Until) > 1 {
			g.Until = until
		}
		var is bpfGuest // a newcomer may have the place by now
		if table := n.maps[bpfMapGuests]; g != was && table.Lookup(uint32(place), &is) == nil && is.Id == was.Id {
			err = errors.Join(err, table.Put(uint32(place), &g))
		}
	}
	if err != nil {
		return fmt.Errorf("review guests: %w", err)
	}
	return nil
}

// reviewAdoptedGuests is for when the earlier programs take in no more.
func (n *Node) reviewAdoptedGuests() {
	n.facesMu.Lock()
	defer n.facesMu.Unlock()
	if !slices.ContainsFunc(n.faces, func(f Face) bool { return f.Listen != nil }) {
		return
	}
	if err := n.reviewGuests(); err != nil {
		slog.Warn("guests of the earlier node stay until they idle out", "error", err)
	}
}
