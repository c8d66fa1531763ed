package pin

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/testenv"
)

func TestLockState(t *testing.T) {
	dir := filepath.Join(testenv.BPFFS(t), "node1")
	state, err := Lock(dir)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := Lock(dir); !errors.Is(err, ErrLocked) {
		t.Errorf("second lock: %v", err)
	}
	state.Close()
	if _, err := os.Stat(dir); err == nil {
		t.Error("the empty directory is left")
	}
	if _, err := Look(dir); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("opening nothing: %v", err)
	}
	if _, err := Lock(t.TempDir()); err == nil || !strings.Contains(err.Error(), "mount -t bpf") {
		t.Errorf("off bpffs: %v", err)
	}
}
