// Package sockets lists the UDP and packet sockets of a network namespace, which
// tell whether a forwarder is there and how it reads.
package sockets

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"runtime"
	"strings"

	"github.com/vishvananda/netlink/nl"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"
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
	diag              *nl.SocketHandle // nil on a kernel that has no sock_diag for UDP
	udp, udp6, packet *os.File         // nil on a kernel without the protocol
}

// Open returns a Lister for the calling thread's namespace.
func Open() (*Lister, error) {
	runtime.LockOSThread() // thread-self must name one thread throughout
	defer runtime.UnlockOSThread()
	l := new(Lister)
	for name, file := range map[string]**os.File{"udp": &l.udp, "udp6": &l.udp6, "packet": &l.packet} {
		var err error
		if *file, err = os.Open("/proc/thread-self/net/" + name); err != nil && !errors.Is(err, fs.ErrNotExist) {
			l.Close()
			return nil, fmt.Errorf("list sockets: %w", err)
		}
	}
	if socket, err := nl.GetNetlinkSocketAt(netns.None(), netns.None(), unix.NETLINK_SOCK_DIAG); err == nil {
		l.diag = &nl.SocketHandle{Socket: socket}
	}
	return l, nil
}

// Close releases the descriptors. A nil Lister has none.
func (l *Lister) Close() {
	if l == nil {
		return
	}
	l.closeDiag()
	l.udp.Close()
	l.udp6.Close()
	l.packet.Close()
}

func (l *Lister) closeDiag() {
	if l.diag != nil {
		l.diag.Close()
		l.diag = nil
	}
}

// eachRow reads a table of /proc afresh, and calls f for each line below the heading.
func eachRow(table *os.File, columns int, f func(fields []string) error) error {
	if table == nil {
		return nil
	}
	lines := bufio.NewScanner(io.NewSectionReader(table, 0, math.MaxInt64))
	for lines.Scan(); lines.Scan(); {
		fields := strings.Fields(lines.Text())
		if len(fields) < columns {
			return fmt.Errorf("%s: %q has fewer than %d columns", table.Name(), lines.Text(), columns)
		}
		if err := f(fields); err != nil {
			return fmt.Errorf("%s: %q: %w", table.Name(), lines.Text(), err)
		}
	}
	return lines.Err()
}
