package vmtests

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"strings"
	"syscall"
	"time"

	"github.com/utilcache/utilcache/internal/base/vm"
)

// qemu returns the command that boots a guest with its console on stdout.
//
// The guest has four NICs on two hubs, which join them in pairs and lead
// nowhere else. tests/vm_test.go finds them by their addresses.
func qemu(kernel vm.Kernel, initramfs string) []string {
	args := vm.Machine{Kernel: kernel, MiB: 1536, CPUs: 2}.Command(initramfs)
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
