package shard

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/experiment/scenario"
)

func TestLimitsOfAPart(t *testing.T) {
	path := filepath.Join(t.TempDir(), "part.json")
	if err := os.WriteFile(path, []byte(`{"part_version":1,"results":[{}`+strings.Repeat(",{}", 2*scenario.MaxRuns)+"]}"), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := Read(path); err == nil || !strings.Contains(err.Error(), "items, past the limit") {
		t.Errorf("got %v", err)
	}
	if err := os.Truncate(path, maxFileSize+1); err != nil {
		t.Fatal(err)
	}
	if _, err := Read(path); err == nil || !strings.Contains(err.Error(), "part.json is larger than the limit") {
		t.Errorf("got %v", err)
	}
}
