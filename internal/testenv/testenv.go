// Package testenv gives tests what they need from the machine.
//
// A test that lacks something is skipped with the reason. When CI=true it fails
// instead, so that a green run means that everything ran.
package testenv

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/netlab"
)

// Missing ends a test that cannot run here: a skip, or in CI a failure.
func Missing(tb testing.TB, format string, args ...any) {
	tb.Helper()
	reason := fmt.Sprintf(format, args...)
	if os.Getenv("CI") == "true" {
		tb.Fatalf("cannot skip in CI: %s", reason)
	}
	tb.Skip(reason)
}

// Root requires the privileges to load programs and make namespaces.
func Root(tb testing.TB) {
	tb.Helper()
	if os.Geteuid() != 0 {
		Missing(tb, "needs root; `make test` uses sudo")
	}
}

// Tool requires a program on $PATH and returns its path.
func Tool(tb testing.TB, name string) string {
	tb.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		Missing(tb, "needs %s on $PATH", name)
	}
	return path
}

// NDND returns the ndnd binary that $NDND names. Nothing here can install one,
// so without it the test is skipped even in CI.
func NDND(tb testing.TB) string {
	tb.Helper()
	name := os.Getenv("NDND")
	if name == "" {
		tb.Skip("needs an ndnd binary in $NDND")
	}
	path, err := exec.LookPath(name)
	if err != nil {
		tb.Fatalf("$NDND: %v", err)
	}
	return path
}

// ModuleRoot returns the directory of go.mod.
func ModuleRoot(tb testing.TB) string {
	tb.Helper()
	dir, err := os.Getwd()
	if err != nil {
		tb.Fatal(err)
	}
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
	}
	Missing(tb, "needs to run inside the source tree")
	return ""
}

// Data requires a file or directory under ../shared/data, beside the module,
// and returns its path.
func Data(tb testing.TB, elem ...string) string {
	tb.Helper()
	path := filepath.Join(ModuleRoot(tb), "..", "shared", "data", filepath.Join(elem...))
	if _, err := os.Stat(path); err != nil {
		Missing(tb, "needs test data: %v", err)
	}
	return path
}

// BPFFS mounts an empty BPF file system until the test ends and returns its
// path. Unmounting it releases whatever was pinned there.
func BPFFS(tb testing.TB) string {
	tb.Helper()
	Root(tb)
	dir := tb.TempDir()
	if err := unix.Mount("bpf", dir, "bpf", 0, ""); err != nil {
		Missing(tb, "needs to mount bpffs: %v", err)
	}
	tb.Cleanup(func() {
		if err := unix.Unmount(dir, unix.MNT_DETACH); err != nil {
			tb.Errorf("unmount %s: %v", dir, err)
		}
	})
	return dir
}

// Namespace makes a network namespace that lasts until the test ends.
func Namespace(tb testing.TB) *netlab.Namespace {
	tb.Helper()
	Root(tb)
	ns, err := netlab.New()
	if err != nil {
		Missing(tb, "needs to %v", err)
	}
	tb.Cleanup(func() {
		if err := ns.Close(); err != nil {
			tb.Errorf("close network namespace: %v", err)
		}
	})
	return ns
}
