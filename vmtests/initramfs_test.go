//go:build vm

package vmtests

import (
	"bytes"
	"debug/elf"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// drivers are loaded, with what they depend on, if the kernel has them as modules.
var drivers = []string{"veth", "8021q", "sch_ingress", "cls_bpf", "af_packet", "ipv6", "virtio_pci", "virtio_net"}

// If a step before the tests fails, init ends and the kernel panics. A kernel
// warning during the tests panics too.
const initScript = `#!/bin/busybox sh
set -e
/bin/busybox --install -s /bin
export PATH=/bin CI=true UTILCACHE=/bin/utilcache
mkdir -p /proc /sys /dev /tmp
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs dev /dev
chmod 755 /
chmod 1777 /tmp
uname -sr
for module in %s; do insmod /$module.ko; done
echo 1 >/proc/sys/kernel/panic_on_warn
set +e
%s
echo '` + markDone + `'
stty onlcr # waits until the console has sent everything
reboot -f
`

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// output runs a command in dir.
func output(t *testing.T, dir string, command ...string) []byte {
	t.Helper()
	var stderr bytes.Buffer
	cmd := exec.CommandContext(t.Context(), command[0], command[1:]...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, &stderr)
	}
	return out
}

// initramfs writes one that holds busybox, the programs and the drivers found
// under modules, and that runs script. It returns the path.
func initramfs(t *testing.T, image, modules, script string, programs ...string) string {
	t.Helper()
	root := t.TempDir()
	must(t, os.Mkdir(filepath.Join(root, "bin"), 0o755))
	output(t, "", slices.Concat([]string{"cp", staticBusybox(t, image)}, programs, []string{filepath.Join(root, "bin")})...)
	order := copyDrivers(t, modules, root)
	must(t, os.WriteFile(filepath.Join(root, "init"), fmt.Appendf(nil, initScript, strings.Join(order, " "), script), 0o755))
	archive := filepath.Join(t.TempDir(), "initramfs")
	output(t, root, "sh", "-c", `find . | busybox cpio -o -H newc -R 0:0 >"$0"`, archive)
	return archive
}

// staticBusybox is the machine's own, or for arm64 the one that was unpacked with the kernel.
func staticBusybox(t *testing.T, image string) string {
	t.Helper()
	name, machine := "busybox", elf.EM_X86_64
	if archOf(image) == "arm64" {
		name, machine = filepath.Join(filepath.Dir(image), "../bin/busybox"), elf.EM_AARCH64
	}
	path, err := exec.LookPath(name)
	must(t, err)
	program, err := elf.Open(path)
	must(t, err)
	defer program.Close()
	if program.Machine != machine || program.Section(".interp") != nil {
		t.Fatalf("the guest needs a static busybox for %s, and %s is not one", archOf(image), path)
	}
	return path
}

// copyDrivers unpacks modules into root, and returns their names in the order of
// loading. It asks the modules themselves, since a package holds no modules.dep.
func copyDrivers(t *testing.T, modules, root string) (order []string) {
	t.Helper()
	if modules == "" {
		return nil
	}
	paths := map[string]string{}
	// With the slash, the walk follows a directory that is a symbolic link.
	must(t, filepath.WalkDir(modules+"/", func(path string, _ fs.DirEntry, err error) error {
		if name, suffix, ok := strings.Cut(filepath.Base(path), ".ko"); ok && unpackers[suffix] != nil {
			paths[strings.ReplaceAll(name, "-", "_")] = path
		}
		return err
	}))
	var add func(name string)
	add = func(name string) {
		name = strings.ReplaceAll(name, "-", "_")
		path, ok := paths[name]
		if !ok {
			return // built in, added already, or absent, which fails the tests that need it
		}
		delete(paths, name)
		_, suffix, _ := strings.Cut(filepath.Base(path), ".ko")
		module := output(t, "", append(slices.Clone(unpackers[suffix]), path)...)
		_, depends, _ := bytes.Cut(module, []byte("\x00depends="))
		depends, _, _ = bytes.Cut(depends, []byte{0})
		for other := range strings.SplitSeq(string(depends), ",") {
			add(other)
		}
		must(t, os.WriteFile(filepath.Join(root, name+".ko"), module, 0o644))
		order = append(order, name)
	}
	for _, name := range drivers {
		add(name)
	}
	return order
}

// unpackers print a module, by what follows .ko in its name.
var unpackers = map[string][]string{"": {"cat"}, ".xz": {"busybox", "xzcat"}, ".gz": {"busybox", "zcat"}, ".zst": {"zstd", "-dc"}}

// modulesOf finds an image's modules where a package or `make install` puts them.
func modulesOf(image string) string {
	if release, ok := strings.CutPrefix(filepath.Base(image), "vmlinuz-"); ok {
		for _, lib := range []string{"../lib/modules", "../usr/lib/modules"} {
			dir := filepath.Join(filepath.Dir(image), lib, release)
			if _, err := os.Stat(dir); err == nil {
				return dir
			}
		}
	}
	return ""
}
