package tests

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/testenv"
)

// The compiler then holds the exported names that the docs show.
func TestTheDocsGoIsThatOfTheExamples(t *testing.T) {
	t.Parallel()
	read := func(name string) string {
		text, err := os.ReadFile(filepath.Join(testenv.ModuleRoot(t), name))
		must(t, err)
		return strings.Join(strings.Fields(string(text)), " ")
	}
	for page, example := range map[string]string{"docs/operating.md": "agent/example_test.go", "docs/commands.md": "pktgen/example_test.go"} {
		_, code, _ := strings.Cut(read(page), "```go ")
		if code, _, _ = strings.Cut(code, " ```"); code == "" || !strings.Contains(read(example), code) {
			t.Errorf("%s lacks the Go of %s: %s", example, page, code)
		}
	}
}
