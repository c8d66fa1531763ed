// Package testenv gives tests what they need from the machine.
//
// A test that lacks something is skipped with the reason. When CI=true it fails
// instead, unless it lacks what no script can install: another forwarder, or the
// data beside the module. Each skip is added to the file that $SKIP_LOG names.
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
	skip(tb, reason)
}

func skip(tb testing.TB, reason string) {
	tb.Helper()
	if name := os.Getenv("SKIP_LOG"); name != "" {
		log, err := os.OpenFile(name, os.O_WRONLY|os.O_APPEND, 0)
		if err == nil {
			_, err = fmt.Fprintf(log, "%s\t%s\n", reason, tb.Name())
			log.Close()
		}
		if err != nil {
			tb.Fatalf("$SKIP_LOG: %v", err)
		}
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

// NDND returns the ndnd binary that $NDND names.
func NDND(tb testing.TB) string {
	tb.Helper()
	return forwarder(tb, "NDND", "ndnd")
}

// NFD returns the nfd binary that $NFD names. Its tools are in the same directory.
func NFD(tb testing.TB) string {
	tb.Helper()
	path := forwarder(tb, "NFD", "nfd")
	for _, tool := range []string{"nfdc", "ndnserve", "ndnget", "ndnping", "ndnpingserver"} {
		if _, err := exec.LookPath(filepath.Join(filepath.Dir(path), tool)); err != nil {
			tb.Fatalf("beside $NFD: %v", err)
		}
	}
	return path
}

func forwarder(tb testing.TB, variable, program string) string {
	tb.Helper()
	name := os.Getenv(variable)
	if name == "" {
		skip(tb, fmt.Sprintf("needs an %s binary in $%s", program, variable))
	}
	path, err := exec.LookPath(name)
	if err != nil {
		tb.Fatalf("$%s: %v", variable, err)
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
	shared := filepath.Join(ModuleRoot(tb), "..", "shared")
	if _, err := os.Lstat(shared); os.IsNotExist(err) {
		skip(tb, "needs the test data in ../shared")
	}
	path := filepath.Join(shared, "data", filepath.Join(elem...))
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
