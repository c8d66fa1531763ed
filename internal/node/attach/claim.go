package attach

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"
	"unsafe"

	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/node/pin"
	"github.com/utilcache/utilcache/ndn"
)

// claim is one thing that a node has done to an interface and must undo. The
// state directory has an entry for each, so that a later process can undo it
// too: the pinned link, or an empty directory where the kernel offers no link.
type claim struct {
	kind    string // PROGRAM-MODE, groupKind, queueKind or livenessKind
	netns   uint64 // the cookie of the namespace in which ifindex means something
	ifindex int
}

const groupKind = "group"

func (c claim) String() string { return fmt.Sprintf("%d-%d-%s", c.netns, c.ifindex, c.kind) }

func parseClaim(name string) (c claim, ok bool) {
	_, err := fmt.Sscanf(name, "%d-%d-%s", &c.netns, &c.ifindex, &c.kind)
	return c, err == nil
}

func claimsIn(s *pin.State) (claims []claim) {
	if s == nil {
		return nil
	}
	for _, name := range pin.Claims(s.Dir()) {
		if c, ok := parseClaim(name); ok {
			claims = append(claims, c)
		}
	}
	return claims
}

func hookKind(program string, mode Mode) string { return program + "-" + string(mode) }

func (c claim) hasLink() bool {
	return c.kind != groupKind && c.kind != queueKind && !strings.HasSuffix(c.kind, string(Clsact))
}

// add records a claim that did not exist before.
func (a *Attachment) add(c claim, l link.Link) error {
	a.claims[c] = l
	a.fresh = append(a.fresh, c)
	switch {
	case a.opts.State == nil:
		return nil
	case l == nil:
		return os.Mkdir(a.opts.State.ClaimPath(c.String()), 0o700)
	default:
		return l.Pin(a.opts.State.ClaimPath(c.String()))
	}
}

// adopt takes over an earlier node's link, if there is one and its interface
// still exists.
func (a *Attachment) adopt(c claim, program string) (bool, error) {
	if a.opts.State == nil {
		return false, nil
	}
	path := a.opts.State.ClaimPath(c.String())
	l, err := link.LoadPinnedLink(path, nil)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	live, err := linkIsLive(l)
	if err != nil || !live {
		l.Close()
		if err == nil {
			err = a.forget(c)
		}
		return false, err
	}
	a.claims[c] = l
	a.swaps = append(a.swaps, swap{c.ifindex, program, l.Update})
	return true, nil
}

// linkIsLive is false once a link is detached or its interface is gone.
func linkIsLive(l link.Link) (bool, error) {
	info, err := l.Info()
	if err != nil {
		return false, err
	}
	xdp, tcx := info.XDP(), info.TCX()
	return xdp != nil && xdp.Ifindex != 0 || tcx != nil && tcx.Ifindex != 0, nil
}

// release undoes a claim, this node's or an earlier one's.
func (a *Attachment) release(c claim) (err error) {
	switch {
	case c.kind == livenessKind:
		if c.netns == a.netns { // another namespace may use the same index
			a.closeMarker(c.ifindex)
		}
	case c.hasLink():
		err = a.detachLink(c)
	case c.netns != a.netns: // out of reach; it ends with its namespace
	case c.kind == queueKind:
		err = a.removeQueue(c)
	case c.kind == groupKind:
		err = a.setGroup(c.ifindex, unix.SIOCDELMULTI)
	default:
		err = a.removeFilter(c)
	}
	delete(a.claims, c)
	if c.kind == hookKind(tcProgram, TCX) && c.netns == a.netns {
		_ = a.updateMarks(c.ifindex) // a mark that stays means nothing
	}
	gone := errors.Is(err, unix.ENODEV) || errors.Is(err, fs.ErrNotExist) || errors.As(err, new(netlink.LinkNotFoundError))
	if err != nil && !gone {
		return fmt.Errorf("remove %s from interface %d: %w", c.kind, c.ifindex, err)
	}
	return a.forget(c)
}

// forget removes the record of a claim.
func (a *Attachment) forget(c claim) error {
	delete(a.claims, c)
	if a.opts.State == nil {
		return nil
	}
	if err := os.RemoveAll(a.dispatcherPath(c)); err != nil {
		return err
	}
	return os.RemoveAll(a.opts.State.ClaimPath(c.String()))
}

// detachLink does not leave the job to the last close: the kernel frees an
// unpinned link in the background, and a status command may hold it open.
func (a *Attachment) detachLink(c claim) (err error) {
	l := a.claims[c]
	if l == nil {
		if l, err = link.LoadPinnedLink(a.opts.State.ClaimPath(c.String()), nil); err != nil {
			return err
		}
	}
	defer l.Close()
	return l.Detach()
}

// joinGroup lets NDN's multicast group through the interface's address filter.
func (a *Attachment) joinGroup(iface Interface, inherited []claim) error {
	c := claim{groupKind, a.netns, iface.Index}
	if _, joined := a.claims[c]; joined {
		return nil
	}
	if slices.Contains(inherited, c) {
		a.claims[c] = nil
	} else if a.opts.State != nil && inGroup(iface.Index) {
		return nil // somebody else's doing, and theirs to undo
	} else if err := a.add(c, nil); err != nil {
		return err
	}
	return a.setGroup(iface.Index, unix.SIOCADDMULTI)
}

// inGroup reports a membership that no socket holds, such as `ip maddr add` makes.
func inGroup(ifindex int) bool {
	table, _ := os.ReadFile("/proc/thread-self/net/dev_mcast")
	for line := range strings.Lines(string(table)) {
		// index, name, users, global, address
		if f := strings.Fields(line); len(f) == 5 && f[0] == fmt.Sprint(ifindex) && f[3] != "0" &&
			f[4] == fmt.Sprintf("%x", ndn.MulticastMAC()) {
			return true
		}
	}
	return false
}

// setGroup uses the ioctl because a socket's membership would end with the process.
func (a *Attachment) setGroup(ifindex int, op uintptr) error {
	dev, err := a.netlink.LinkByIndex(ifindex)
	if err != nil {
		return err
	}
	request := struct { // struct ifreq, with ifr_hwaddr
		name   [unix.IFNAMSIZ]byte
		family uint16
		addr   [22]byte
	}{family: unix.AF_UNSPEC}
	group := ndn.MulticastMAC()
	copy(request.addr[:], group[:])
	copy(request.name[:], dev.Attrs().Name)
	// EINVAL comes from a driver with no address filter, such as ena or gve, which has none to open.
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(a.socket), op, uintptr(unsafe.Pointer(&request))); errno != 0 && errno != unix.EINVAL {
		return errno
	}
	return nil
}
