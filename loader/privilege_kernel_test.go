package loader

import (
	"runtime"
	"testing"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/testenv"
)

// TestKernelNeedsEachCapability asks the kernel itself, to show that
// CheckPrivileges, and so the systemd unit, demands nothing to spare.
func TestKernelNeedsEachCapability(t *testing.T) {
	testenv.Root(t)
	spec, err := new(Node).prepare(Config{Capacity: 16, Faces: []Face{testFace(lan, false, 1)}})
	if err != nil {
		t.Fatal(err)
	}
	const nothing = -1 // comes first, so that the library's cached probes run unhindered
	all := []int{unix.CAP_BPF, unix.CAP_NET_ADMIN, unix.CAP_PERFMON}
	for _, without := range append([]int{nothing}, all...) {
		result := make(chan error)
		go func() {
			runtime.LockOSThread() // for good, so that the weakened thread ends here
			var sets [2]unix.CapUserData
			for _, c := range all {
				if c != without {
					sets[c/32].Effective |= 1 << (c % 32)
					sets[c/32].Permitted |= 1 << (c % 32)
				}
			}
			if err := unix.Capset(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0]); err != nil {
				t.Errorf("drop capabilities: %v", err)
			}
			objects, err := ebpf.NewCollection(spec)
			if err == nil {
				objects.Close()
			}
			result <- err
		}()
		if err := <-result; (err == nil) != (without == nothing) {
			t.Errorf("without capability %d: %v", without, err)
		}
	}
}
