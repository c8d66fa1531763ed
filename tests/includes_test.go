//go:build slow

package tests

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/testenv"
)

func TestTheIncludeCheckSeesEachKindOfCircle(t *testing.T) {
	t.Parallel()
	testenv.Tool(t, "clang-19")
	for header, want := range map[string]string{
		"int shared(int x) { return x; }":                    "",
		`#include "../pit/later.h"`:                          "may not include",
		`#include "../core/../pit/later.h"`:                  "may not include",
		`#include "second.h"`:                                "loop",
		"static inline int later(int x);":                    "forward declaration",
		"int later(int x,\n\t  int y);":                      "forward declaration",
		"struct later;":                                      "forward declaration",
		"extern int later;":                                  "forward declaration",
		"static inline int early(void) { return later(1); }": "undeclared function",
	} {
		dir := t.TempDir()
		must(t, errors.Join(os.Mkdir(dir+"/rx", 0o700), os.Mkdir(dir+"/pit", 0o700)))
		writeFiles(t, dir, map[string]string{"rx/first.h": "#pragma once\n" + header + "\n", "rx/second.h": "#pragma once\n#include \"first.h\"\n", "pit/later.h": "#pragma once\n"})
		check := exec.Command(filepath.Join(testenv.ModuleRoot(t), "scripts/check-includes"), dir)
		check.Env = append(os.Environ(), "LC_ALL=C")
		if out, err := check.CombinedOutput(); (err == nil) != (want == "") || !strings.Contains(string(out), want) {
			t.Errorf("with %q: %v, %s", header, err, out)
		}
	}
}
