// Package vmtests runs the project's tests on other kernels, under QEMU. Only
// the files with the build tag vm boot anything; `make vmtest` sets it.
package vmtests

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"time"
)

// archOf returns Go's name for the architecture of a kernel's image.
func archOf(image string) string {
	const magicAt = 56 // in an arm64 image's header
	magic := make([]byte, 4)
	if file, err := os.Open(image); err == nil {
		defer file.Close()
		if _, err := file.ReadAt(magic, magicAt); err == nil && string(magic) == "ARM\x64" {
			return "arm64"
		}
	}
	return "amd64"
}

// hasKVM is false inside a virtual machine, where /dev/kvm may open and yet never start a stock kernel.
func hasKVM() bool {
	cpus, err := os.ReadFile("/proc/cpuinfo")
	if err != nil || slices.Contains(strings.Fields(string(cpus)), "hypervisor") {
		return false
	}
	kvm, err := os.OpenFile("/dev/kvm", os.O_RDWR, 0)
	return err == nil && kvm.Close() == nil
}

// qemu returns the command that boots a guest with its console on stdout.
//
// The guest has four NICs on two hubs, which join them in pairs and lead
// nowhere else. tests/vm_test.go finds them by their addresses.
func qemu(image, initramfs string) []string {
	emulator, console, accel := "qemu-system-x86_64", "ttyS0", []string{"-accel", "tcg"}
	if archOf(image) == "arm64" {
		emulator, console = "qemu-system-aarch64", "ttyAMA0"
		accel = append(accel, "-machine", "virt", "-cpu", "neoverse-n1")
	} else if hasKVM() {
		accel = []string{"-accel", "kvm", "-accel", "tcg", "-smp", "2"}
	}
	args := append([]string{
		emulator, "-nodefaults", "-no-user-config", "-display", "none", "-serial", "stdio", "-no-reboot", "-m", "1536",
		// On a busy host, the kernel's check of its timer can fail, and then it panics.
		"-kernel", image, "-initrd", initramfs, "-append", "console=" + console + " quiet panic=-1 oops=panic no_timer_check",
	}, accel...)
	for hub := range 2 {
		for port := range 2 {
			id := fmt.Sprintf("hub%dport%d", hub, port)
			args = append(args,
				"-netdev", fmt.Sprintf("hubport,id=%s,hubid=%d", id, hub),
				"-device", fmt.Sprintf("virtio-net-pci,netdev=%s,mac=02:75:63:00:%02x:%02x,romfile=", id, hub, port))
		}
	}
	return args
}

var errHung = errors.New("the guest hangs")

// watch runs a guest to its end, and returns the lines of its console, which it
// also copies to log. It kills a guest that prints nothing for as long as
// silence, or that outlasts ctx.
func watch(ctx context.Context, command []string, silence time.Duration, log io.Writer) (console []string, err error) {
	ctx, kill := context.WithCancelCause(ctx)
	defer kill(nil)
	watchdog := time.AfterFunc(silence, func() { kill(fmt.Errorf("silent for %v", silence)) })
	defer watchdog.Stop()

	cmd := exec.CommandContext(ctx, command[0], command[1:]...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	var stderr strings.Builder
	cmd.Stderr = &stderr
	stdout, err := cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	for lines := bufio.NewReader(stdout); err == nil; {
		var line string
		if line, err = lines.ReadString('\n'); line != "" {
			watchdog.Reset(silence)
			line = strings.TrimRight(line, "\r\n")
			console = append(console, line)
			fmt.Fprintln(log, line)
		}
	}
	switch err := cmd.Wait(); {
	case ctx.Err() != nil:
		return console, fmt.Errorf("%w: %w", errHung, context.Cause(ctx))
	case err != nil:
		return console, fmt.Errorf("%s: %w\n%s", command[0], err, &stderr)
	}
	return console, nil
}
