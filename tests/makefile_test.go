package tests

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/testenv"
)

func TestSlowTestsFetchAKernelOnlyByDefault(t *testing.T) {
	t.Parallel()
	for setting, want := range map[string]bool{"KERNEL=": true, "KERNEL=image": false, "TESTFLAGS=-v": false} {
		plan, err := exec.Command(testenv.Tool(t, "make"), "-n", "-C", testenv.ModuleRoot(t), "test-slow", "KERNEL=", "TESTFLAGS=", setting).Output()
		if err != nil || strings.Contains(string(plan), "fetch-kernels") != want {
			t.Errorf("with %s, want a fetch to be %v: %v\n%s", setting, want, err, plan)
		}
	}
}
