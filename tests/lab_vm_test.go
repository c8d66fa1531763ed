//go:build slow

package tests

import (
	"io/fs"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/utilcache/utilcache/internal/testenv"
)

const oneRouter = `nodes:
  - {id: c, role: consumer}
  - {id: r, role: router, cache: 50}
  - {id: near, role: producer}
  - {id: far, role: producer}
links:
  - {a: c, b: r, delay: 1}
  - {a: r, b: near, delay: 5}
  - {a: r, b: far, delay: 50}
`

// nobodysHome is a directory of that user's, with a topology and a copy of Debian's Linux 6.1 that lacks the named modules.
type nobodysHome struct {
	t                   *testing.T
	dir, image, release string
}

func newNobodysHome(t *testing.T, without ...string) nobodysHome {
	t.Helper()
	testenv.Root(t)
	testenv.Tool(t, "qemu-system-x86_64")
	kernel := os.DirFS(filepath.Join(testenv.ModuleRoot(t), "bin/kernels/6.1-cloud-"+runtime.GOARCH))
	images, _ := fs.Glob(kernel, "boot/vmlinuz-*")
	if len(images) != 1 {
		testenv.Missing(t, "needs Linux 6.1: run `vmtests/fetch-kernels bin/kernels 6.1-cloud-%s`", runtime.GOARCH)
	}
	h := nobodysHome{t, t.TempDir(), images[0], strings.TrimPrefix(images[0], "boot/vmlinuz-")}
	must(t, os.Chmod(filepath.Dir(h.dir), 0o755))
	must(t, os.Chmod(h.dir, 0o777))
	must(t, os.CopyFS(h.dir, kernel))
	must(t, os.WriteFile(filepath.Join(h.dir, "net.yaml"), []byte(oneRouter), 0o644))
	must(t, filepath.WalkDir(h.dir, func(path string, _ fs.DirEntry, err error) error {
		if slices.Contains(without, filepath.Base(path)) {
			return os.Remove(path)
		}
		return err
	}))
	return h
}

func (h nobodysHome) lab(args ...string) *exec.Cmd {
	cmd := exec.Command(binary, append([]string{"lab", "--topology", "net.yaml", "--policy", "utility", "--contents", "1000", "--warmup", "4000", "--requests", "8000"}, args...)...)
	cmd.Dir, cmd.SysProcAttr = h.dir, &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 65534, Gid: 65534}}
	return cmd
}

func TestLabInAGuestNeedsNoRootAndGainsAsOnTheHost(t *testing.T) {
	t.Parallel()
	type run struct {
		labRun
		Kernel string
		XDP    float64 `json:"xdp_hit_share"`
		TC     float64 `json:"tc_hit_share"`
	}
	h := newNobodysHome(t)
	wantFailure(t, start(t, nil, h.lab()).wait(), "needs root.*CAP_SYS_ADMIN, CAP_NET_ADMIN and CAP_NET_RAW.*--vm")
	wantFailure(t, start(t, nil, h.lab("--vm-kernel", "net.yaml")).wait(), "--vm-kernel: net.yaml is not a Linux image")

	guest := decode[[]run](t, start(t, nil, h.lab("--vm", "--vm-kernel", h.image, "--json", "--report", "report.html")).wait())[0]
	asRoot := h.lab("--json", "--xdp", "off")
	asRoot.SysProcAttr = nil
	host := decode[[]run](t, start(t, nil, asRoot).wait())[0]
	if host.Gain < 0.3 || math.Abs(guest.Gain/host.Gain-1) > 0.02 {
		t.Errorf("the guest gains %v, and the host %v", guest.Gain, host.Gain)
	}
	release, err := os.ReadFile("/proc/sys/kernel/osrelease")
	must(t, err)
	if guest.Kernel != h.release || guest.XDP != 1 || guest.TC != 0 || host.Kernel+"\n" != string(release) || host.XDP != 0 || host.TC != 1 {
		t.Errorf("want %s with hits at XDP, and %s with hits at TC; got %+v and %+v", h.release, release, guest, host)
	}
	page, err := os.ReadFile(filepath.Join(h.dir, "report.html"))
	must(t, err)
	for _, want := range []string{"Linux " + h.release, "Hits at XDP", ">100.00<"} {
		if !strings.Contains(string(page), want) {
			t.Errorf("the report lacks %q", want)
		}
	}
}

func TestLabNamesAMissingModule(t *testing.T) {
	t.Parallel()
	h := newNobodysHome(t, "veth.ko")
	wantFailure(t, start(t, nil, h.lab("--vm-kernel", h.image)).wait(), "the guest: .*the kernel has no veth module")
}
