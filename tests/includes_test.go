package tests

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/utilcache/utilcache/internal/testenv"
)

func TestIncludeCheckRefusesWhatPointsTheWrongWay(t *testing.T) {
	t.Parallel()
	script := filepath.Join(testenv.ModuleRoot(t), "scripts", "check-includes")
	for _, c := range []struct {
		folder, includes string
		allowed          bool
	}{
		{"rx", "../wire/tlv.h", true},
		{"store", "../policy/policy.h", true},
		{"wire", "../rx/rx.h", false},
		{"store", "../policy/lru.h", false},
		{"tables", "../policy/policy.h", false},
		{"rx", "../core/../tx/tx.h", false},
		{"elsewhere", "base.h", false},
	} {
		dir := t.TempDir()
		if err := os.Mkdir(filepath.Join(dir, c.folder), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(filepath.Join(dir, c.folder, "a.h"), []byte(`#include "`+c.includes+"\"\n"), 0o600); err != nil {
			t.Fatal(err)
		}
		if out, err := exec.CommandContext(t.Context(), script, dir).CombinedOutput(); (err == nil) != c.allowed {
			t.Errorf("%s including %s: %v: %s", c.folder, c.includes, err, out)
		}
	}
}
