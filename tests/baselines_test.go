package tests

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/testenv"
)

// baselines runs the script of make rivals on a table, and one trace called tiny.
func baselines(t *testing.T, table string) (string, error) {
	t.Helper()
	dir := filepath.Join(t.TempDir(), "my traces")
	if err := os.Mkdir(dir, 0o700); err != nil {
		t.Fatal(err)
	}
	for name, text := range map[string]string{"rivals.csv": table, "tiny.txt": strings.Repeat("1\n2\n", 5)} {
		if text == "" {
			continue
		} else if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	cmd := exec.CommandContext(t.Context(), filepath.Join(testenv.ModuleRoot(t), "scripts", "rivals"), dir)
	cmd.Env = append(os.Environ(), "UTILCACHE="+binary)
	out, err := cmd.CombinedOutput()
	return string(out), err
}

func TestBaselinesPrintsItsTables(t *testing.T) {
	t.Parallel()
	out, err := baselines(t, "trace,slots,lru,other,belady\r\ntiny,1,0.01,0.3,0.4\r\ntiny,2,0.8,0.5,0.8\r\n")
	if err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	for _, want := range []string{
		`\| tiny, 1 \| [\d.]+ \| 0.0 \| 0.0 \| 0.0 \| 0.0 \| 30.0 \| 40.0 \|`,
		`\| Mean \| [\d.]+ \| 40.0 \| 40.0 \| 40.0 \| 40.0 \| 55.0 \| 60.0 \|`,
		"in points: `lce-lru` 1.00, `belady` 0.00",
		`\| 2000 \|( [\d.]+ \|){3} 49.0 \|`,
		`\| tiny \|( [\d.]+ \|){2} 40.0 \|`,
	} {
		if !regexp.MustCompile(want).MatchString(out) {
			t.Errorf("nothing matches %s in\n%s", want, out)
		}
	}
}

func TestBaselinesRefusesABadTable(t *testing.T) {
	t.Parallel()
	for table, want := range map[string]string{
		"":                                 "rivals.csv; the header of scripts/rivals gives its format",
		"tiny,1,0.5\n":                     "rivals.csv:1: the header",
		"trace,slots,lru\n":                "lists no trace",
		"trace,slots,lru\ntiny,0,0.5\n":    "rivals.csv:2: want",
		"trace,slots,lru\ntiny,1,50\n":     `rivals.csv:2: "50" is not a hit ratio`,
		"trace,slots,lru\nmissing,1,0.5\n": "missing.txt.gz, which rivals.csv names",
	} {
		if out, err := baselines(t, table); err == nil || !strings.Contains(out, want) {
			t.Errorf("%q: got %v and %q, want %q", table, err, out, want)
		}
	}
}
