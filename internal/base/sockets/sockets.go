// Package sockets lists the UDP and packet sockets of a network namespace, which
// tell whether a forwarder is there and how it reads.
package sockets

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime"

	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/base/nlmsg"
	"github.com/utilcache/utilcache/internal/base/thread"
)

// Queue is what waits for a socket's owner to read it.
type Queue struct {
	Inode uint64 // tells one socket from another
	Bytes uint64
	// Connected is whether a UDP socket is for one peer, as that of a forwarder's face is.
	Connected bool
}

// Lister stays in the network namespace where it was opened, whichever thread uses it.
type Lister struct {
	netns  netns.NsHandle
	diag   *nlmsg.Socket // nil on a kernel that has no sock_diag for UDP
	packet *os.File      // nil on a kernel without packet sockets
}

// Open returns a Lister for the calling thread's namespace.
func Open() (l *Lister, err error) {
	runtime.LockOSThread() // thread-self must name one thread throughout
	defer runtime.UnlockOSThread()
	l = new(Lister)
	if l.netns, err = thread.Namespace(); err == nil {
		l.diag, _ = nlmsg.Dial(unix.NETLINK_SOCK_DIAG, false)
		l.packet, err = os.Open("/proc/thread-self/net/packet")
	}
	if err := unlessAbsent(err); err != nil {
		l.Close()
		return nil, fmt.Errorf("list sockets: %w", err)
	}
	return l, nil
}

// Close releases the descriptors. A nil Lister has none.
func (l *Lister) Close() {
	if l != nil {
		l.netns.Close()
		l.diag.Close()
		l.packet.Close()
	}
}

// unlessAbsent lets a kernel lack a protocol, and so its table in /proc.
func unlessAbsent(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}
