//go:build vm

package vmtests

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/utilcache/utilcache/internal/base/vm"
)

var (
	modulesFlag = flag.String("modules", "", "the `directory` of the kernel's modules, if not beside the image")
	onlyFlag    = flag.String("only", "", "run only the guest's tests that match this `regexp`")
	logsFlag    = flag.String("logs", os.TempDir(), "the `directory` for each guest's console")
)

const (
	// silence is longer than any wait in a test, so that one which fails can say why.
	silence  = 3 * time.Minute
	lifetime = 30 * time.Minute
)

// suites are the tests whose outcome depends most on the kernel. Under
// emulation each node that a test loads costs seconds, so choose with care.
var suites = []suite{
	{"loader.test", []string{
		"TestMissThenHitByteForByte",
		"TestKernelDecidesAsTheModelDoes/slots",
		"TestKernelDecidesAsTheModelDoes/blocks/utility",
		"TestReadingInPlaceChangesNothing",
		"TestCoinAdmitsInProportion",
		"TestAnAddedNonceEndsALoop",
		"TestFollowedTransitStaysInTheKernel/xdp",
		"TestAStoredDataWithAnotherDigestIsNoHit",
		"TestABurstOfLongNamesAllWait/xdp",
		"TestManyPacketsInFragmentsAtOnce",
		"TestMemoryFollowsWhatIsAllocated",
		"TestRoutesAreChangedAndReadBack",
	}},
	{"attach.test", []string{"TestAttachAndDetach", "TestSecondNodeIsRefusedWithoutXDP", "TestTakeOverBetweenXDPAndNone", "TestFollowRepairs", "TestADriverThatResetsOnEachSwapSeesNone"}},
	{"tests.test", []string{
		"TestEveryPolicyStoresAndEvicts/static", // the loader's tests above load the other ranks
		"TestEveryPolicyStoresAndEvicts/lce-lrumap",
		"TestVirtioNetInNativeXDP",
		"TestUDPOverAVLANDevice",
		"TestLabOverThreeRouters",
		"TestSmallInterestGetsLargeData/udp",
		"TestWhichHookAnswers/udp+gro",
		"TestChecksumsAreValidWithoutOffload/gro",
		"TestLargeDataReachesFacesOfEveryMTU",
		"TestVLANTags",
		"TestEachOnDemandFaceIsAFaceOfItsOwn/udp4",
		"TestFrontAnswersOnlyWhomTheForwarderAnswered/udp4/gro=false",
		"TestFrontStampsULCWithAValidChecksum",
		"TestABurstWaitsInTheNodesQueue",
		"TestFrontHitsTakeTheForwardersFragmentationMode",
		"TestFrontHasAFlowOfItsOwnInFQ",
		"TestNodeOutlivesItsAgent/crash",
	}},
}

// images returns the kernels that the command line names.
func images(t *testing.T) (kernels []vm.Kernel) {
	t.Helper()
	if flag.NArg() == 0 {
		t.Fatal("no kernel image is named; `make vmtest` fetches two")
	}
	for _, image := range flag.Args() {
		kernel, err := vm.OpenKernel(image)
		must(t, err)
		kernel.Modules = cmp.Or(*modulesFlag, kernel.Modules)
		kernels = append(kernels, kernel)
	}
	return kernels
}

func TestKernels(t *testing.T) {
	kernels := images(t)
	only, err := regexp.Compile(*onlyFlag)
	must(t, err)
	var chosen []suite
	var script []string
	for _, s := range suites {
		s.tests = slices.DeleteFunc(slices.Clone(s.tests), func(name string) bool { return !only.MatchString(name) })
		if len(s.tests) > 0 {
			chosen, script = append(chosen, s), append(script, s.command())
		}
	}
	if chosen == nil {
		t.Fatalf("none of the guest's tests matches %q", only)
	}

	programs := map[string][]string{}
	for _, kernel := range kernels {
		if arch := kernel.Arch; programs[arch] == nil {
			bin := t.TempDir()
			output(t, "..", "env", "GOARCH="+arch, "go", "build", "-ldflags=-s", "-o", bin, "./cmd/utilcache")
			output(t, "..", "env", "GOARCH="+arch, "go", "test", "-c", "-tags=vm", "-ldflags=-s", "-o", bin, "./loader", "./internal/node/attach", "./tests")
			programs[arch], err = filepath.Glob(filepath.Join(bin, "*"))
			must(t, err)
		}
	}
	must(t, os.MkdirAll(*logsFlag, 0o755))

	for _, kernel := range kernels {
		t.Run(filepath.Base(kernel.Image), func(t *testing.T) {
			t.Parallel()
			if kernel.Modules == "" {
				t.Log("found no modules, so the drivers must be built in; MODULES names a directory of them")
			}
			archive := initramfs(t, kernel, strings.Join(script, "\n"), programs[kernel.Arch]...)
			log, err := os.Create(filepath.Join(*logsFlag, filepath.Base(t.Name())+".log"))
			must(t, err)
			defer log.Close()
			t.Log("console:", log.Name())

			ctx, cancel := context.WithTimeout(t.Context(), lifetime)
			defer cancel()
			console, err := watch(ctx, qemu(kernel, archive), silence, log)
			if err := errors.Join(err, judge(console, chosen)); err != nil {
				t.Fatalf("the console:\n%s\n\n%v", strings.Join(console, "\n"), err)
			}
			t.Log("\n" + strings.Join(slices.DeleteFunc(console, func(line string) bool { return !strings.HasPrefix(line, "--- ") }), "\n"))
		})
	}
}

// The other ways to fail need no kernel, and are in verdict_test.go.
func TestARealPanicFails(t *testing.T) {
	t.Parallel()
	kernel := images(t)[0]
	kernel.Modules = ""
	archive := initramfs(t, kernel, "echo c >/proc/sysrq-trigger; exit")
	console, err := watch(t.Context(), qemu(kernel, archive), silence, io.Discard)
	must(t, err)
	if err := judge(console, nil); err == nil || !strings.Contains(err.Error(), "the kernel panicked") {
		t.Errorf("the verdict is %v, on:\n%s", err, strings.Join(console, "\n"))
	}
}
