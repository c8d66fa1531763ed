package hostpolicy

import (
	"errors"

	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/base/nlmsg"
	"github.com/utilcache/utilcache/internal/base/thread"
)

// subsystem is a part of the kernel that may be missing, or a module that asking would load.
type subsystem struct {
	netns    netns.NsHandle
	protocol int
	modules  []module // of which one is loaded if it is in use
	*nlmsg.Socket
}

// probe sends a request if the subsystem is there, and otherwise does not call f.
func (s *subsystem) probe(kind int, header []byte, f func(header []byte, a attrs)) (err error) {
	if s.Socket == nil {
		if !anyPresent(s.modules) {
			return nil
		}
		err = thread.InNamespace(s.netns, func() (err error) {
			s.Socket, err = nlmsg.Dial(s.protocol, false)
			return err
		})
	}
	if err == nil {
		err = s.Ask(kind, 0, header, func(header []byte, a nlmsg.Attrs) { f(header, attrs(a)) })
	}
	if errors.Is(err, unix.EPROTONOSUPPORT) || errors.Is(err, unix.EINVAL) {
		// Each further request would make the kernel run modprobe.
		for i := range s.modules {
			s.modules[i].builtIn = false
		}
		s.Close()
		s.Socket, err = nil, nil
	}
	return err
}

// attrs have the methods for netfilter's.
type attrs nlmsg.Attrs

func parse(b []byte) attrs { return attrs(nlmsg.Parse(b)) }

func (a attrs) has(kind uint16) bool     { return a[kind] != nil }
func (a attrs) nested(kind uint16) attrs { return parse(a[kind]) }
func (a attrs) text(kind uint16) string  { return unix.ByteSliceToString(a[kind]) }

// number reads netfilter's big-endian integers, of any size.
func (a attrs) number(kind uint16) (n int) {
	for _, b := range a[kind] {
		n = n<<8 | int(b)
	}
	return n
}
