package tests

import (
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
		for _, cmd := range []*exec.Cmd{
			exec.Command(git, "-C", root, "archive", "-o", dir+".tar", firstCommit),
			exec.Command("tar", "-C", dir, "-xf", dir+".tar"),
			exec.Command(goTool, "build", "-C", dir, "-buildvcs=false", "-o", first.binary, "./cmd/utilcache"),
		} {
			if first.err != nil {
				return
			}
			if out, err := cmd.CombinedOutput(); err != nil {
				first.err = fmt.Errorf("%s: %w\n%s", cmd, err, out)
			}
		}
	})
	must(t, first.err)
	return first.release
}

// run runs the release's binary to its end.
func (r release) run(t *testing.T, args ...string) result {
	t.Helper()
	return start(t, nil, exec.Command(r.binary, args...)).wait()
}
