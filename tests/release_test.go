package tests

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"

	"github.com/utilcache/utilcache/internal/testenv"
)

// firstCommit is the first release. Whatever worked with it must go on working.
const firstCommit = "999ebb59608f0e149981d6090f5cefb4dc0a9d44"

// A release is a source tree and the binary built from it.
type release struct{ dir, binary string }

var first struct {
	release
	once sync.Once
	err  error
}

// firstRelease builds it from the repository's history, once for all tests.
func firstRelease(t *testing.T) release {
	t.Helper()
	git, goTool, root := testenv.Tool(t, "git"), testenv.Tool(t, "go"), testenv.ModuleRoot(t)
	if out, err := exec.Command(git, "-C", root, "cat-file", "-e", firstCommit).CombinedOutput(); err != nil {
		testenv.Missing(t, "needs commit %.7s, which a full clone has: %v %q", firstCommit, err, out)
	}
	first.once.Do(func() {
		dir := filepath.Join(filepath.Dir(binary), "first") // TestMain removes it
		first.release, first.err = release{dir, filepath.Join(dir, "utilcache")}, os.Mkdir(dir, 0o755)
		step := func(argv ...string) {
			if first.err != nil {
				return
			}
			cmd := exec.Command(argv[0], argv[1:]...)
			cmd.Dir = dir
			if out, err := cmd.CombinedOutput(); err != nil {
				first.err = fmt.Errorf("%s: %w\n%s", cmd, err, out)
			}
		}
		build := []string{goTool, "build", "-buildvcs=false", "-o", first.binary, "./cmd/utilcache"}
		step(git, "-C", root, "archive", "-o", dir+".tar", firstCommit)
		step("tar", "-xf", dir+".tar")
		step(build...)
		if first.err == nil && first.hasNegativeOffsets() {
			step("sh", "-c", recompile)
			step(build...)
		}
	})
	must(t, first.err)
	return first.release
}

// recompile builds the same source, with the same maps, but leaves clang no way to start a loop's offset below 0.
const recompile = `clang-19 -O2 -g -target bpfel -mcpu=v3 -mllvm -disable-lsr -I"/usr/include/$(uname -m)-linux-gnu" \
	-c bpf/utilcache.c -o bpf/utilcache.o`

// hasNegativeOffsets reports whether this kernel finds that fault with the release's object, as Linux 7.3 does.
func (r release) hasNegativeOffsets() bool {
	out, _ := exec.Command(r.binary, "bench", "--only", "^pass$", "--rounds", "1").CombinedOutput()
	return bytes.Contains(out, []byte("unbounded memory access"))
}

// run runs the release's binary to its end.
func (r release) run(t *testing.T, args ...string) result {
	t.Helper()
	return start(t, nil, exec.Command(r.binary, args...)).wait()
}
