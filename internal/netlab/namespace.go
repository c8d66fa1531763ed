// Package netlab builds small networks out of namespaces and veth pairs.
//
// Its namespaces have no name and no mount: only descriptors, sockets and child
// processes keep one alive. However the program ends, the kernel removes the
// namespaces, their interfaces and whatever was attached to those.
package netlab

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"runtime"
	"sync"
	"syscall"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/base/thread"
)

// Namespace is an anonymous network namespace.
type Namespace struct {
	fd      netns.NsHandle
	netlink *netlink.Handle
}

// New makes a namespace with loopback up. Interfaces that join it have IPv6
// off unless they are given such an address, so that they send nothing of their
// own accord. Without the privilege to make one, the error matches
// os.ErrPermission.
func New() (*Namespace, error) {
	n := &Namespace{fd: netns.None()}
	err := thread.KeepNamespace(func() (err error) {
		if n.fd, err = netns.New(); err != nil {
			return err
		}
		if n.netlink, err = netlink.NewHandle(unix.NETLINK_ROUTE); err != nil {
			return err
		}
		err = sysctl("net/ipv6/conf/default/disable_ipv6", "1")
		if err != nil && !errors.Is(err, fs.ErrNotExist) { // a kernel may lack IPv6
			return err
		}
		return n.up("lo")
	})
	if err != nil {
		return nil, errors.Join(fmt.Errorf("create network namespace: %w", err), n.Close())
	}
	return n, nil
}

// Open takes hold of the namespace at another's Path.
func Open(path string) (_ *Namespace, err error) {
	n := new(Namespace)
	if n.fd, err = netns.GetFromPath(path); err == nil {
		err = n.Do(func() (err error) {
			n.netlink, err = netlink.NewHandle(unix.NETLINK_ROUTE)
			return err
		})
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("open network namespace %s: %w", path, err), n.Close())
	}
	return n, nil
}

// Close lets go of the namespace, which ends with its last socket and process.
func (n *Namespace) Close() error {
	if n.netlink != nil {
		n.netlink.Close()
	}
	if !n.fd.IsOpen() {
		return nil
	}
	return n.fd.Close()
}

// Netlink returns a handle on the namespace's links, addresses, routes and
// neighbours. It is valid until Close.
func (n *Namespace) Netlink() *netlink.Handle { return n.netlink }

// Path returns a file by which another process can enter the namespace, as with
// nsenter --net. It is valid until Close.
func (n *Namespace) Path() string { return descriptorPath(int(n.fd)) }

// Do calls f with the calling goroutine's thread inside the namespace. Sockets
// that f opens stay there for good; goroutines that f starts are outside.
func (n *Namespace) Do(f func() error) error { return thread.InNamespace(n.fd, f) }

// Start starts cmd inside the namespace. The command is killed if this process
// dies first, so that it cannot keep the namespace alive.
func (n *Namespace) Start(cmd *exec.Cmd) error {
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = new(syscall.SysProcAttr)
	}
	if cmd.SysProcAttr.Pdeathsig == 0 {
		cmd.SysProcAttr.Pdeathsig = syscall.SIGKILL
	}
	done := make(chan error)
	parentThread() <- func() { done <- n.Do(cmd.Start) }
	return <-done
}

// parentThread runs functions on a thread that lasts as long as the process:
// the kernel sends Pdeathsig when the thread that forked a child ends.
var parentThread = sync.OnceValue(func() chan<- func() {
	work := make(chan func())
	go func() {
		runtime.LockOSThread()
		for f := range work {
			f()
		}
	}()
	return work
})

// sysctl sets a parameter of the calling thread's namespace.
func sysctl(name, value string) error {
	return os.WriteFile("/proc/sys/"+name, []byte(value), 0)
}
