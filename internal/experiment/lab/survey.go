package lab

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strconv"
	"time"
)

// address settles where each host finds the others.
func (h *Hosts) address(ctx context.Context) error {
	all, port := make([]addresses, len(h.remotes)), uint16(vxlanPort)
	for i, r := range h.remotes {
		own, err := call[[]netip.Prefix](ctx, r, "Addresses", None{})
		if err != nil {
			return err
		}
		all[i].own = own
		all[i].login, _ = netip.ParseAddr(r.Login) // there may be none
		if r.Address != "" {
			chosen, err := netip.ParseAddr(r.Address)
			if all[i].chosen = chosen.Unmap(); err != nil || !all[i].chosen.IsGlobalUnicast() && !all[i].chosen.IsLinkLocalUnicast() || chosen.Zone() != "" {
				return fmt.Errorf("host %s: utilcache_vxlan_address takes an IP address at which the others reach it, not %q", r.Name, r.Address)
			}
		}
		if first := h.remotes[0]; r.Port != first.Port {
			return fmt.Errorf("hosts %s and %s differ in utilcache_vxlan_port; set it once, for all", first.Name, r.Name)
		} else if r.Port != "" {
			number, err := strconv.ParseUint(r.Port, 10, 16)
			if port = uint16(number); err != nil || port == 0 {
				return fmt.Errorf("utilcache_vxlan_port takes 1 to 65535, not %q", r.Port)
			}
		}
		r.peers = make([]Peer, len(h.remotes))
	}
	return h.eachPair(func(a, b int) error {
		atA, atB, ok := meet(all[a], all[b])
		if !ok {
			return fmt.Errorf("hosts %s and %s have no addresses at which to reach each other; unless they are one machine, set utilcache_vxlan_address for each",
				h.remotes[a].Name, h.remotes[b].Name)
		}
		h.remotes[a].peers[b], h.remotes[b].peers[a] = Peer{netip.AddrPortFrom(atB, port), mtu}, Peer{netip.AddrPortFrom(atA, port), mtu}
		return nil
	})
}

// eachPair gives the first few errors, since one host at fault fails with all the others.
func (h *Hosts) eachPair(do func(a, b int) error) error {
	var errs []error
	for a := range h.remotes {
		for b := a + 1; b < len(h.remotes); b++ {
			if err := do(a, b); err != nil && len(errs) < 5 {
				errs = append(errs, err)
			}
		}
	}
	return errors.Join(errs...)
}

// survey measures the path between each two hosts, both ways, and gives their links its MTU.
func (h *Hosts) survey(ctx context.Context, log io.Writer) error {
	heard, refusals, err := h.exchangeProbes(ctx)
	if err != nil {
		return err
	}
	check := func(from, to int) error {
		peer := h.remotes[from].peers[to]
		path := fmt.Sprintf("the path from host %s to host %s, at UDP %v,", h.remotes[from].Name, h.remotes[to].Name, peer.Remote)
		switch length := heard[to][from]; {
		case length == 0 && refusals[from][to] != "":
			return fmt.Errorf("%s is closed: %s; utilcache_vxlan_address in the inventory names another address", path, refusals[from][to])
		case length == 0:
			return fmt.Errorf("%s carries no VXLAN, whatever the MTU; open that port, or set utilcache_vxlan_address or utilcache_vxlan_port in the inventory", path)
		case length < leastMTU:
			return fmt.Errorf("%s has an MTU of %d, and the lab's frames need %d with VXLAN's headers", path, length+peer.overhead(), leastMTU+peer.overhead())
		}
		return nil
	}
	narrowest := [2]int{0, 1}
	err = h.eachPair(func(a, b int) error {
		both := min(heard[a][b], heard[b][a])
		if both < h.remotes[narrowest[0]].peers[narrowest[1]].MTU {
			narrowest = [2]int{a, b}
		}
		if err := check(a, b); err != nil {
			return err
		} else if err := check(b, a); err != nil {
			return err
		}
		h.remotes[a].peers[b].MTU, h.remotes[b].peers[a].MTU = both, both
		return nil
	})
	if err == nil {
		a, b := h.remotes[narrowest[0]], h.remotes[narrowest[1]]
		peer := a.peers[narrowest[1]]
		fmt.Fprintf(log, "the narrowest path, between %s (%v) and %s (%v), carries an MTU of %d, so its links get %d\n",
			a.Name, b.peers[narrowest[0]].Remote.Addr(), b.Name, peer.Remote.Addr(), peer.MTU+peer.overhead(), peer.MTU)
	}
	return err
}

// exchangeProbes returns the longest frame that each host heard from each other, and why any could send none.
func (h *Hosts) exchangeProbes(ctx context.Context) (heard [][]int, refusals [][]string, err error) {
	const pause, rounds = 150 * time.Millisecond, 30
	hosts := len(h.remotes)
	tunnels := h.tunnels(hosts * hosts)
	onEach := func(do func(i int, r *remote) error) error {
		return inParallel(ctx, hosts, func(i int) error { return do(i, h.remotes[i]) })
	}
	heard, refusals = make([][]int, hosts), make([][]string, hosts)
	err = onEach(func(i int, r *remote) error {
		heard[i] = make([]int, hosts)
		return tell(ctx, r, "Listen", &Share{Self: i, Tunnels: tunnels[i]})
	})
	// A frame may be lost or late, so the rounds go on until two bring no news.
	for round, quiet := 0, 0; err == nil && round < rounds && quiet < 2; round++ {
		before := slices.Clone(heard)
		if err = onEach(func(from int, r *remote) (err error) {
			theirs := make([]int, hosts)
			for to := range theirs {
				theirs[to] = before[to][from]
			}
			refusals[from], err = call[[]string](ctx, r, "Probe", theirs)
			return err
		}); err != nil {
			break
		}
		time.Sleep(pause)
		err = onEach(func(i int, r *remote) (err error) {
			heard[i], err = call[[]int](ctx, r, "Heard", None{})
			return err
		})
		if quiet++; err != nil || !slices.EqualFunc(before, heard, slices.Equal) || !allWide(heard) {
			quiet = 0
		}
	}
	if err == nil {
		err = onEach(func(_ int, r *remote) error { return r.clear() })
	}
	return heard, refusals, err
}

func allWide(heard [][]int) bool {
	for to, lengths := range heard {
		for from, length := range lengths {
			if from != to && length < leastMTU {
				return false
			}
		}
	}
	return true
}
