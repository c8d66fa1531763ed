//go:build slow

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

// Whatever worked with a release must go on working.
var (
	first  = &release{commit: "999ebb59608f0e149981d6090f5cefb4dc0a9d44"}
	second = &release{commit: "d56db84a97b8617d3892ee66cc93d718deb0221f"}
)

// A release is a source tree and the binary built from it.
type release struct {
	commit, dir, binary string

	once sync.Once
	err  error
}

func firstRelease(t *testing.T) *release { return first.build(t) }

// eachRelease runs a test for each one whose pinned state users may have.
func eachRelease(t *testing.T, test func(t *testing.T, old *release)) {
	t.Parallel()
	for _, r := range []*release{first, second} {
		t.Run(r.commit[:7], func(t *testing.T) {
			t.Parallel()
			test(t, r.build(t))
		})
	}
}

// build makes it from the repository's history, once for all tests.
func (r *release) build(t *testing.T) *release {
	t.Helper()
	git, goTool, root := testenv.Tool(t, "git"), testenv.Tool(t, "go"), testenv.ModuleRoot(t)
	if out, err := exec.Command(git, "-C", root, "cat-file", "-e", r.commit).CombinedOutput(); err != nil {
		testenv.Missing(t, "needs commit %.7s, which a full clone has: %v %q", r.commit, err, out)
	}
	r.once.Do(func() {
		r.dir = filepath.Join(filepath.Dir(binary), r.commit) // TestMain removes it
		r.binary, r.err = filepath.Join(r.dir, "utilcache"), os.Mkdir(r.dir, 0o755)
		step := func(argv ...string) {
			if r.err != nil {
				return
			}
			cmd := exec.Command(argv[0], argv[1:]...)
			cmd.Dir = r.dir
			if out, err := cmd.CombinedOutput(); err != nil {
				r.err = fmt.Errorf("%s: %w\n%s", cmd, err, out)
			}
		}
		build := []string{goTool, "build", "-buildvcs=false", "-o", r.binary, "./cmd/utilcache"}
		step(git, "-C", root, "archive", "-o", r.dir+".tar", r.commit)
		step("tar", "-xf", r.dir+".tar")
		step(build...)
		if r.err == nil && r == first && r.hasNegativeOffsets() {
			step("sh", "-c", recompile)
			step(build...)
		}
	})
	must(t, r.err)
	return r
}

// recompile builds the same source, with the same maps, but leaves clang no way to start a loop's offset below 0.
const recompile = `clang-19 -O2 -g -target bpfel -mcpu=v3 -mllvm -disable-lsr -I"/usr/include/$(uname -m)-linux-gnu" \
	-c bpf/utilcache.c -o bpf/utilcache.o`

// hasNegativeOffsets reports whether this kernel finds that fault with the release's object, as Linux 7.3 does.
func (r *release) hasNegativeOffsets() bool {
	out, _ := exec.Command(r.binary, "bench", "--only", "^pass$", "--rounds", "1").CombinedOutput()
	return bytes.Contains(out, []byte("unbounded memory access"))
}

// run runs the release's binary to its end.
func (r *release) run(t *testing.T, args ...string) result {
	t.Helper()
	return start(t, nil, exec.Command(r.binary, args...)).wait()
}
