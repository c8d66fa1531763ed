//go:build vm

package vmtests

import (
	"bytes"
	"debug/elf"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/utilcache/utilcache/internal/base/vm"
)

// drivers are loaded, with what they depend on, if the kernel has them as modules.
var drivers = []string{"veth", "8021q", "sch_ingress", "sch_tbf", "sch_fq", "sch_htb", "cls_bpf", "af_packet", "ipv6", "virtio_pci", "virtio_net"}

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
for module in /modules/*; do [ ! -e $module ] || insmod $module; done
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

// initramfs writes one that holds busybox, the programs and the kernel's drivers, and that runs script. It returns the path.
func initramfs(t *testing.T, kernel vm.Kernel, script string, programs ...string) string {
	t.Helper()
	files, err := kernel.Drivers(drivers...)
	must(t, err)
	files = append(files, vm.File{Path: "/init", Data: fmt.Appendf(nil, initScript, script)})
	for _, program := range append([]string{staticBusybox(t, kernel)}, programs...) {
		data, err := os.ReadFile(program)
		must(t, err)
		files = append(files, vm.File{Path: "/bin/" + filepath.Base(program), Data: data})
	}
	archive, err := os.Create(filepath.Join(t.TempDir(), "initramfs"))
	must(t, err)
	defer archive.Close()
	must(t, vm.WriteInitramfs(archive, files))
	return archive.Name()
}

// staticBusybox is the machine's own, or for arm64 the one that was unpacked with the kernel.
func staticBusybox(t *testing.T, kernel vm.Kernel) string {
	t.Helper()
	name, machine := "busybox", elf.EM_X86_64
	if kernel.Arch == "arm64" {
		name, machine = filepath.Join(filepath.Dir(kernel.Image), "../bin/busybox"), elf.EM_AARCH64
	}
	path, err := exec.LookPath(name)
	must(t, err)
	program, err := elf.Open(path)
	must(t, err)
	defer program.Close()
	if program.Machine != machine || program.Section(".interp") != nil {
		t.Fatalf("the guest needs a static busybox for %s, and %s is not one", kernel.Arch, path)
	}
	return path
}
