package tests

import (
	"debug/elf"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/utilcache/utilcache/internal/testenv"
)

// buildInto runs a command of the checkout that writes to dir. Under sudo it runs
// as the caller, whose Go caches are warm. It has no deadline, as they may not be.
func buildInto(t *testing.T, dir string, env []string, args ...string) {
	t.Helper()
	cmd := exec.Command(args[0], args[1:]...)
	// GOFLAGS is empty because -trimpath would compile every package afresh.
	cmd.Dir, cmd.Env = testenv.ModuleRoot(t), slices.Concat(os.Environ(), env, []string{"CGO_ENABLED=0", "GOFLAGS="})
	if caller, err := user.LookupId(os.Getenv("SUDO_UID")); err == nil {
		uid, _ := strconv.Atoi(caller.Uid) // numbers, on Linux
		gid, _ := strconv.Atoi(caller.Gid)
		must(t, os.Chmod(filepath.Dir(dir), 0o755))
		must(t, os.Chown(dir, uid, gid))
		cmd.Env = append(cmd.Env, "HOME="+caller.HomeDir)
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}}
	}
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
}

func output(t *testing.T, args ...string) string {
	t.Helper()
	r := start(t, nil, exec.Command(args[0], args[1:]...)).wait()
	if r.code != 0 {
		t.Fatalf("%v: %v", args, r)
	}
	return r.stdout
}

// expectDemo runs the demo with no environment, in an empty directory.
func expectDemo(t *testing.T, path string) {
	t.Helper()
	cmd := exec.Command(path, "demo", "--json")
	cmd.Dir, cmd.Env = t.TempDir(), []string{}
	runs := decode[[]labRun](t, start(t, testenv.Namespace(t), cmd).wait())
	if len(runs) < 2 || slices.ContainsFunc(runs, func(r labRun) bool { return r.Gain <= 0 }) {
		t.Errorf("implausible: %+v", runs)
	}
}

func TestGoInstallRunsTheDemo(t *testing.T) {
	testenv.Root(t)
	dir := t.TempDir()
	buildInto(t, dir, []string{"GOBIN=" + dir}, testenv.Tool(t, "go"), "install", "./cmd/utilcache")
	path := filepath.Join(dir, "utilcache")
	build := decode[struct{ Version, Platform string }](t, start(t, nil, exec.Command(path, "version", "--json")).wait())
	if recorded := output(t, "go", "version", "-m", path); build.Version == "" ||
		!strings.Contains(recorded, "/utilcache\t"+build.Version+"\t") || build.Platform != "linux/"+runtime.GOARCH {
		t.Errorf("version says %+v of\n%s", build, recorded)
	}
	expectDemo(t, path)
}

func TestPackageRunsTheDemo(t *testing.T) {
	testenv.Root(t)
	dpkg, dist, root := testenv.Tool(t, "dpkg-deb"), t.TempDir(), t.TempDir()
	buildInto(t, dist, []string{"VERSION=v1.2.3-rc1"}, "packaging/build", dist, runtime.GOARCH)
	deb := filepath.Join(dist, "utilcache_1.2.3~rc1_"+runtime.GOARCH+".deb")
	output(t, dpkg, "--raw-extract", deb, root)
	path := filepath.Join(root, "usr/bin/utilcache")

	if got := output(t, path, "version"); !strings.HasPrefix(got, "utilcache 1.2.3~rc1 (") || got != output(t, path, "--version") {
		t.Errorf("version says %q", got)
	}
	file, err := elf.Open(path)
	must(t, err)
	defer file.Close()
	if slices.ContainsFunc(file.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP }) {
		t.Error("the binary is not static")
	}
	if strings.Contains(output(t, "go", "version", "-m", path), "md2man") {
		t.Error("the binary holds the man page generator")
	}
	for _, name := range []string{
		"lib/systemd/system/utilcache.service", "usr/share/man/man8/utilcache.8.gz", "usr/share/man/man8/utilcache-pktgen-consume.8.gz",
		"usr/share/bash-completion/completions/utilcache", "usr/share/zsh/vendor-completions/_utilcache",
		"usr/share/fish/vendor_completions.d/utilcache.fish", "usr/share/doc/utilcache/examples/router.yaml", "DEBIAN/prerm",
	} {
		if info, err := os.Stat(filepath.Join(root, name)); err != nil || info.Size() == 0 {
			t.Errorf("%s is missing or empty: %v", name, err)
		}
	}
	expectDemo(t, path)
}
