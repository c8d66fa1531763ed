package hostpolicy

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"strings"

	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/base/thread"
)

// legacy is iptables-legacy for one IP version. Only the list of its tables
// is read: to ask for a table's rules would register it.
type legacy struct {
	netns      netns.NsHandle
	tool, file string
	tables     []module
	names      *os.File
	denied     bool // only root may read the list
}

func newLegacy(ns netns.NsHandle, modules moduleList) (all []legacy) {
	for _, ip := range []string{"ip", "ip6"} {
		all = append(all, legacy{
			netns: ns, tool: ip + "tables-legacy", file: ip + "_tables_names",
			tables: modules.find(ip+"table_filter", ip+"table_raw", ip+"table_mangle", ip+"table_security"),
		})
	}
	return all
}

func (l *legacy) filter() (string, error) {
	if l.names == nil {
		// The file comes with the module, to every namespace at once.
		if errors.Is(unix.Access("/proc/self/net/"+l.file, unix.F_OK), unix.ENOENT) {
			return "", nil
		}
		if !l.denied {
			err := thread.InNamespace(l.netns, func() (err error) {
				l.names, err = os.Open("/proc/thread-self/net/" + l.file)
				return err
			})
			if l.denied = errors.Is(err, fs.ErrPermission); err != nil && !l.denied {
				return "", err
			}
		}
	}
	if l.denied {
		if anyPresent(l.tables) {
			return l.tool + ", whose tables only root may list", nil
		}
		return "", nil
	}
	var names [128]byte
	n, err := l.names.ReadAt(names[:], 0)
	if err != nil && !errors.Is(err, io.EOF) { // the module was unloaded
		l.names.Close()
		l.names = nil
		return "", err
	}
	for table := range strings.FieldsSeq(string(names[:n])) {
		if table != "nat" {
			return l.tool + " table " + table, nil
		}
	}
	return "", nil
}
