package loader

import (
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

// privilegeError reads as one sentence and matches os.ErrPermission.
type privilegeError string

func (e privilegeError) Error() string { return string(e) }
func (privilegeError) Unwrap() error   { return os.ErrPermission }

const errPrivilege privilegeError = "this needs root (try sudo), or CAP_BPF, CAP_NET_ADMIN and CAP_PERFMON"

const errUserNamespace privilegeError = "this runs in a user namespace, as in a rootless or unprivileged container, " +
	"where even root may not load BPF programs; run it as the host's root, with nsenter --net to serve the container"

// inUserNamespace is false if /proc does not say.
func inUserNamespace() bool {
	const initial = 0xEFFFFFFD // PROC_USER_INIT_INO
	var stat unix.Stat_t
	return unix.Stat("/proc/self/ns/user", &stat) == nil && stat.Ino != initial
}

// CheckPrivileges says whether the calling thread may load and attach a node.
// Its error is one sentence for the user, and matches os.ErrPermission.
func CheckPrivileges() error {
	if inUserNamespace() {
		return errUserNamespace
	}
	var sets [2]unix.CapUserData
	if err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0]); err != nil {
		return fmt.Errorf("read capabilities: %w", err)
	}
	has := func(c int) bool { return sets[c/32].Effective&(1<<(c%32)) != 0 }
	// The verifier allows variable packet offsets only with CAP_PERFMON.
	canLoad := has(unix.CAP_SYS_ADMIN) || has(unix.CAP_BPF) && has(unix.CAP_PERFMON)
	if !canLoad || !has(unix.CAP_NET_ADMIN) {
		return errPrivilege
	}
	return nil
}
