package lab

import (
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/loader"
)

type privilegeError struct{}

func (privilegeError) Unwrap() error { return os.ErrPermission }
func (privilegeError) Error() string {
	return "the lab needs root (try sudo), or CAP_SYS_ADMIN, CAP_NET_ADMIN and CAP_NET_RAW"
}

// checkPrivileges asks for more than a node does: a site also makes namespaces and packet sockets.
func checkPrivileges() error {
	const needed = 1<<unix.CAP_SYS_ADMIN | 1<<unix.CAP_NET_ADMIN | 1<<unix.CAP_NET_RAW
	var sets [2]unix.CapUserData
	if err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0]); err != nil {
		return fmt.Errorf("read capabilities: %w", err)
	} else if sets[0].Effective&needed != needed {
		return privilegeError{}
	}
	return loader.CheckPrivileges()
}
