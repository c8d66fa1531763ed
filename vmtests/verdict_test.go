package vmtests

import (
	"context"
	"errors"
	"io"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/utilcache/utilcache/internal/base/vm"
)

// TestStandIn is what a stand-in guest runs: it ends as $STAND_IN says.
func TestStandIn(t *testing.T) {
	t.Run("a+b", func(t *testing.T) {
		switch how := os.Getenv("STAND_IN"); how {
		case "":
		case "skip":
			t.Skip("lacks something")
		case "crash":
			os.Exit(3)
		default:
			t.Fatal(how)
		}
	})
	t.Run("a+b+c", func(t *testing.T) {
		if os.Getenv("STAND_IN") != "" {
			t.Fatal("selected by a name that is only its prefix")
		}
	})
}

// A shell stands in for QEMU and init, and this binary for the guest's tests.
func TestVerdicts(t *testing.T) {
	selecting := func(name string) suite { return suite{os.Args[0], []string{name}} }
	good, done := selecting("TestStandIn/a+b"), "; echo "+markDone
	for name, c := range map[string]struct {
		script string
		want   []string
	}{
		"pass":          {good.command() + done, nil},
		"fail":          {"export STAND_IN=fail; " + good.command() + done, []string{"TestStandIn failed", "a+b failed", "status 1"}},
		"skip":          {"export STAND_IN=skip; " + good.command() + done, []string{"a+b was skipped"}},
		"crash":         {"export STAND_IN=crash; " + good.command() + done, []string{"status 3", "ran no test", "a+b did not run"}},
		"no test":       {selecting("TestRenamed").command() + done, []string{"ran no test", "a+b did not run"}},
		"no subtest":    {selecting("TestStandIn/renamed").command() + done, []string{"a+b did not run"}},
		"no last word":  {good.command(), []string{"stopped early"}},
		"no output":     {"true", []string{"stopped early"}},
		"late panic":    {good.command() + done + "; echo '[9.1] Kernel panic - not syncing'", []string{"panicked: not syncing"}},
		"QEMU gives up": {good.command() + done + "; exit 4", []string{"exit status 4", ""}},
	} {
		t.Run(name, func(t *testing.T) {
			console, err := watch(t.Context(), []string{"sh", "-c", c.script}, time.Minute, io.Discard)
			var got []string
			if err := errors.Join(err, judge(console, []suite{good})); err != nil {
				got = strings.Split(err.Error(), "\n")
			}
			if !slices.EqualFunc(got, c.want, strings.Contains) {
				t.Errorf("got %q, want %q, on:\n%s", got, c.want, strings.Join(console, "\n"))
			}
		})
	}
}

func TestAHungGuestIsKilled(t *testing.T) {
	const soon = 50 * time.Millisecond
	if _, err := watch(t.Context(), []string{"sleep", "60"}, soon, io.Discard); !errors.Is(err, errHung) {
		t.Errorf("a silent guest: %v", err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), soon)
	defer cancel()
	if _, err := watch(ctx, []string{"yes"}, time.Minute, io.Discard); !errors.Is(err, errHung) {
		t.Errorf("a guest that prints for ever: %v", err)
	}
}

func TestTheGuestHasNoWayOut(t *testing.T) {
	args := qemu(vm.Kernel{}, "initramfs")
	// Without this, QEMU adds a NIC with user-mode networking.
	if !slices.Contains(args, "-nodefaults") {
		t.Errorf("QEMU may add devices: %q", args)
	}
	for i, arg := range args {
		if (strings.HasPrefix(arg, "-net") || arg == "-nic") && !strings.HasPrefix(args[i+1], "hubport,") {
			t.Errorf("%s %s is not a hub", arg, args[i+1])
		}
	}
}
