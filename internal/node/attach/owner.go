package attach

import (
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
)

// An interface has one node. TC admits any number of programs, and their names
// take CAP_SYS_ADMIN to read, so a node marks its own. A clsact filter has a
// name. For a tcx link, the interface gets an alternative name that holds the
// link's ID, and means nothing once that link is gone.
const markPrefix = "utilcache-link-"

// liveSocketPrefix starts the abstract socket that a node with no State holds, and
// adds to its filters' names. It tells them from those that a crash has left.
const liveSocketPrefix = "@utilcache-"

var errOwned = errors.New("another utilcache node runs there; stop it, or give its --state-dir to take it over")

func mark(id link.ID) string { return fmt.Sprint(markPrefix, id) }

// checkOwner refuses an interface that has a node other than this one and the one that it succeeds.
func (a *Attachment) checkOwner(ifindex int, inherited []claim) error {
	dev, err := a.netlink.LinkByIndex(ifindex)
	if err != nil {
		return err
	}
	ours := func(program string, mode Mode) bool {
		c := claim{hookKind(program, mode), a.netns, ifindex}
		_, held := a.claims[c]
		return held || slices.Contains(inherited, c)
	}
	chain, err := tcxChain(ifindex, ebpf.AttachTCXIngress)
	if err != nil {
		return err
	}
	own := a.linkID(claim{hookKind(tcProgram, TCX), a.netns, ifindex})
	if slices.ContainsFunc(chain, func(id link.ID) bool { return id != own && slices.Contains(dev.Attrs().AltNames, mark(id)) }) {
		return errOwned
	}
	filters, _, err := a.filters(ifindex)
	if err != nil {
		return err
	}
	if !slices.ContainsFunc(tcHooks, func(h tcHook) bool { return ours(h.program, Clsact) }) && slices.ContainsFunc(filters, hasOwner) {
		return fmt.Errorf("%w; if its state is lost, run: for hook in ingress egress; do tc filter del dev %s $hook pref %d handle %#x bpf; done",
			errOwned, dev.Attrs().Name, filterPriority, filterHandle)
	}
	return nil
}

// tcxChain lists the links at a hook in the order in which they run, with 0 for a program that has none.
func tcxChain(ifindex int, hook ebpf.AttachType) (chain []link.ID, err error) {
	result, err := link.QueryPrograms(link.QueryOptions{Target: ifindex, Attach: hook})
	if lacksTCX(err) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	for _, program := range result.Programs {
		id, _ := program.LinkID()
		chain = append(chain, id)
	}
	return chain, nil
}

// linkID returns the ID of this node's link or an earlier one's, or 0.
func (a *Attachment) linkID(c claim) link.ID {
	l := a.claims[c]
	if l == nil {
		if a.opts.State == nil {
			return 0
		}
		var err error
		if l, err = link.LoadPinnedLink(a.opts.State.ClaimPath(c.String()), nil); err != nil {
			return 0
		}
		defer l.Close()
	}
	info, err := l.Info()
	if err != nil {
		return 0
	}
	return info.ID
}

// updateMarks marks the node's tcx link on an interface, if it has one, and removes the marks of links that are gone.
func (a *Attachment) updateMarks(ifindex int) error {
	dev, err := a.netlink.LinkByIndex(ifindex)
	if err != nil {
		return err
	}
	chain, err := tcxChain(ifindex, ebpf.AttachTCXIngress)
	if err != nil {
		return err
	}
	names := dev.Attrs().AltNames
	for _, name := range names {
		if strings.HasPrefix(name, markPrefix) && !slices.ContainsFunc(chain, func(id link.ID) bool { return mark(id) == name }) {
			_ = a.netlink.LinkDelAltName(dev, name) // one that stays means nothing
		}
	}
	own := a.linkID(claim{hookKind(tcProgram, TCX), a.netns, ifindex})
	if own == 0 || !slices.Contains(chain, own) || slices.Contains(names, mark(own)) {
		return nil
	}
	if err := a.netlink.LinkAddAltName(dev, mark(own)); err != nil {
		return fmt.Errorf("add the alternative name %s: %w", mark(own), err)
	}
	return nil
}

// filterSuffix returns what follows the names of the node's filters.
func (a *Attachment) filterSuffix() (string, error) {
	if a.opts.State != nil {
		return "", nil
	}
	if a.liveSocket == nil {
		liveSocket, err := net.ListenPacket("unixgram", liveSocketPrefix+rand.Text())
		if err != nil {
			return "", err
		}
		a.liveSocket = liveSocket
	}
	return a.liveSocket.LocalAddr().String(), nil
}

// hasOwner reports whether a filter is that of a pinned node, or of a process that lives.
func hasOwner(f *netlink.BpfFilter) bool {
	_, id, unpinned := strings.Cut(f.Name, liveSocketPrefix)
	if !unpinned {
		return strings.HasPrefix(f.Name, filterName)
	}
	conn, err := net.Dial("unixgram", liveSocketPrefix+id)
	if err == nil {
		conn.Close()
	}
	return err == nil
}

// HasNode reports whether a node runs on an interface of the calling thread's namespace.
func HasNode(ifindex int) bool {
	return errors.Is((&Attachment{netlink: new(netlink.Handle)}).checkOwner(ifindex, nil), errOwned)
}
