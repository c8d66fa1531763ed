// Package vm boots Linux in QEMU, as any user. A guest has no disk, and no network but what its caller adds.
package vm

import (
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
)

// Machine is a guest's hardware and kernel.
type Machine struct {
	Kernel
	MiB  int // of memory
	CPUs int // under KVM. Emulation has one, since with more QEMU 7 can run code that the kernel has just patched
	// Append ends the kernel's command line.
	Append string
}

// KVM reports whether the guest runs on the host's CPUs, rather than emulated.
func (k Kernel) KVM() bool {
	// Inside a virtual machine without these flags, /dev/kvm may open and yet never start a stock kernel.
	cpus, _ := os.ReadFile("/proc/cpuinfo")
	assisted := slices.ContainsFunc(strings.Fields(string(cpus)), func(flag string) bool { return flag == "vmx" || flag == "svm" })
	if k.Arch != runtime.GOARCH || k.Arch == "amd64" && !assisted {
		return false
	}
	kvm, err := os.OpenFile("/dev/kvm", os.O_RDWR, 0)
	return err == nil && kvm.Close() == nil
}

// Command boots the guest, with its console on standard output. It ends when the guest reboots or panics.
func (m Machine) Command(initramfs string) []string {
	emulator, console, hardware := "qemu-system-x86_64", "ttyS0", []string{"-accel", "tcg"}
	if m.KVM() {
		hardware = []string{"-accel", "kvm", "-accel", "tcg", "-cpu", "max", "-smp", strconv.Itoa(m.CPUs)}
	} else if m.Arch == "arm64" {
		hardware = append(hardware, "-cpu", "neoverse-n1")
	}
	if m.Arch == "arm64" {
		emulator, console, hardware = "qemu-system-aarch64", "ttyAMA0", append(hardware, "-machine", "virt,gic-version=max")
	}
	return append([]string{
		emulator, "-nodefaults", "-no-user-config", "-display", "none", "-serial", "stdio", "-no-reboot", "-m", strconv.Itoa(m.MiB),
		// On a busy host, the kernel's check of its timer can fail, and then it panics.
		"-kernel", m.Image, "-initrd", initramfs, "-append", "console=" + console + " quiet panic=-1 oops=panic no_timer_check " + m.Append,
	}, hardware...)
}
