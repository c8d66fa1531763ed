//go:build slow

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
	t.Parallel()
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

func TestPackages(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	dist := t.TempDir()
	buildInto(t, dist, nil, testenv.Tool(t, "make"), "dist", "VERSION=v1.2.3-rc1", "DIST="+dist, "ARCHES="+runtime.GOARCH)
	sums := exec.Command("sha256sum", "--check", "SHA256SUMS")
	sums.Dir = dist
	if r := start(t, nil, sums).wait(); r.code != 0 || strings.Count(r.stdout, ": OK") != 3 {
		t.Errorf("want the sums of a binary and two packages: %v", r)
	}

	t.Run("deb", func(t *testing.T) {
		dpkg, root := testenv.Tool(t, "dpkg-deb"), t.TempDir()
		deb := filepath.Join(dist, "utilcache_1.2.3~rc1_"+runtime.GOARCH+".deb")
		if got := output(t, dpkg, "--show", "--showformat=${Package} ${Version} ${Depends}", deb); got != "utilcache 1.2.3~rc1 passwd" {
			t.Errorf("the package says %q", got)
		}
		output(t, dpkg, "--raw-extract", deb, root)
		expectInstalled(t, root, "lib/systemd/system/utilcache.service", "usr/share/zsh/vendor-completions/_utilcache")
		for call, want := range map[string]string{
			"postinst configure": onInstall, "postinst abort-upgrade": "",
			"prerm remove": onRemove, "prerm upgrade": "",
			"postrm remove": reloadUnits, "postrm purge": onPurge, "postrm upgrade": "",
		} {
			name, arg, _ := strings.Cut(call, " ")
			script, err := os.ReadFile(filepath.Join(root, "DEBIAN", name))
			must(t, err)
			if got := dryRun(t, string(script), arg); got != want {
				t.Errorf("%s ran %q, want %q", call, got, want)
			}
		}
	})

	t.Run("rpm", func(t *testing.T) {
		rpm, root := testenv.Tool(t, "rpm"), t.TempDir()
		machine := map[string]string{"amd64": "x86_64", "arm64": "aarch64"}[runtime.GOARCH]
		file := filepath.Join(dist, "utilcache-1.2.3~rc1-1."+machine+".rpm")
		query := func(format string) string {
			return output(t, rpm, "--root", root, "--query", "--queryformat", format, "--package", file)
		}
		if got := query("%{NAME} %{VERSION} [%{REQUIRENAME} ]"); !strings.HasPrefix(got, "utilcache 1.2.3~rc1 ") ||
			!strings.Contains(got, "/usr/sbin/useradd") || !strings.Contains(got, "/usr/bin/chown") {
			t.Errorf("the package says %q", got)
		}
		for path := range strings.Lines(query("[%{FILENAMES}\n]")) {
			if !strings.Contains(path, "utilcache") {
				t.Errorf("the package claims %q, which is the system's", path)
			}
		}
		output(t, rpm, "--root", root, "--install", "--nodeps", "--noscripts", file)
		expectInstalled(t, root, "usr/lib/systemd/system/utilcache.service", "usr/share/zsh/site-functions/_utilcache")
		for call, want := range map[string]string{
			"POSTIN 1": onInstall, "POSTIN 2": onInstall,
			"PREUN 0": onRemove, "PREUN 1": "",
			"POSTUN 0": reloadUnits + onPurge, "POSTUN 1": "",
		} {
			tag, arg, _ := strings.Cut(call, " ")
			if got := dryRun(t, query("%{"+tag+"}"), arg); got != want {
				t.Errorf("%s ran %q, want %q", call, got, want)
			}
		}
	})
}

// What the packages' scripts run, as dryRun reports it.
const (
	reloadUnits = "systemctl daemon-reload\n"
	onInstall   = "useradd --system\n" + reloadUnits
	onRemove    = "systemctl disable\nutilcache detach\n"
	onPurge     = "rm -f\nrmdir /etc/utilcache\n"
)

// dryRun returns the commands, each with its first argument, that a package's script
// would run on a host that has systemd and a node, but not the service's user.
func dryRun(t *testing.T, script, arg string) string {
	t.Helper()
	prelude := "PATH=/nonexistent\ngetent() { return 2; }\n"
	for _, command := range []string{"useradd", "systemctl", "utilcache", "rm", "rmdir"} {
		prelude += command + `() { echo "` + command + ` $1"; }` + "\n"
	}
	script = strings.NewReplacer("-d /run/systemd/system", "-d /", "-d /sys/fs/bpf/utilcache", "-d /").Replace(script)
	return output(t, "sh", "-c", prelude+script, "script", arg)
}

// expectInstalled checks what both packages put under root, and the files that are one's own.
func expectInstalled(t *testing.T, root string, own ...string) {
	t.Helper()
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
	for _, name := range append(own,
		"etc/utilcache", "usr/share/man/man8/utilcache.8.gz", "usr/share/man/man8/utilcache-pktgen-consume.8.gz",
		"usr/share/bash-completion/completions/utilcache", "usr/share/fish/vendor_completions.d/utilcache.fish",
		"usr/share/doc/utilcache/examples/router.yaml", "usr/share/doc/utilcache/copyright",
	) {
		if info, err := os.Stat(filepath.Join(root, name)); err != nil || info.Size() == 0 && !info.IsDir() {
			t.Errorf("%s is missing or empty: %v", name, err)
		}
	}
	expectDemo(t, path)
}
