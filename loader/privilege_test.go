package loader

import (
	"errors"
	"os"
	"runtime"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/testenv"
)

func TestCheckPrivileges(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	for _, tc := range []struct {
		caps   []int
		enough bool
	}{
		{[]int{unix.CAP_BPF, unix.CAP_PERFMON, unix.CAP_NET_ADMIN}, true},
		{[]int{unix.CAP_SYS_ADMIN, unix.CAP_NET_ADMIN}, true},
		{[]int{unix.CAP_BPF, unix.CAP_NET_ADMIN}, false},
		{[]int{unix.CAP_SYS_ADMIN}, false},
		{nil, false},
	} {
		result := make(chan error)
		go func() {
			runtime.LockOSThread() // for good, so that the weakened thread ends here
			var sets [2]unix.CapUserData
			for _, c := range tc.caps {
				sets[c/32].Effective |= 1 << (c % 32)
				sets[c/32].Permitted |= 1 << (c % 32)
			}
			err := unix.Capset(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0])
			if err != nil {
				t.Errorf("drop capabilities: %v", err)
			}
			result <- CheckPrivileges()
		}()
		if err := <-result; tc.enough && err != nil || !tc.enough && !errors.Is(err, os.ErrPermission) {
			t.Errorf("with capabilities %v: %v", tc.caps, err)
		}
	}
}
