package vm

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// bootLimit is many times what an emulated guest takes on a busy machine.
const bootLimit = 3 * time.Minute

// Guest is a copy of this program that runs Init in a machine of its own. The Conn leads to it, over a virtio port.
type Guest struct {
	net.Conn
	qemu    *exec.Cmd
	console bytes.Buffer // with QEMU's own errors
}

// Start boots a guest with those of the named modules that its kernel has, and waits until it answers.
// It writes no file, and the guest ends with this process.
func (m Machine) Start(ctx context.Context, modules ...string) (*Guest, error) {
	if m.Arch != runtime.GOARCH {
		return nil, fmt.Errorf("%s is a kernel for %s, and this program is for %s", m.Image, m.Arch, runtime.GOARCH)
	}
	g := new(Guest)
	if err := g.launch(m, append(modules, portModules...)); err != nil {
		return nil, err
	}
	booting, cancel := context.WithTimeoutCause(ctx, bootLimit, fmt.Errorf("it has not answered in %v", bootLimit))
	defer cancel()
	spare := context.AfterFunc(booting, func() { g.Close() })
	if _, err := g.Read(make([]byte, 1)); spare() && err == nil {
		return g, nil
	}
	why := g.Stop()
	return nil, cmp.Or(ctx.Err(), fmt.Errorf("the guest did not start from %s: %w", m.Image, errors.Join(context.Cause(booting), why)))
}

func (g *Guest) launch(m Machine, modules []string) error {
	m.Append += " " + guestVariable + "=1 LD_LIBRARY_PATH=" + libraryDir
	command := append(m.Command("/proc/self/fd/3"),
		"-chardev", "socket,id=host,fd=4", "-device", "virtio-serial-pci,max_ports=2", "-device", "virtserialport,chardev=host")
	g.qemu = exec.Command(command[0], command[1:]...)
	if g.qemu.Err != nil {
		return fmt.Errorf("a guest needs QEMU, which Debian has in qemu-system-x86 and qemu-system-arm: %w", g.qemu.Err)
	}
	initramfs, err := m.initramfs(modules)
	if err != nil {
		return err
	}
	defer initramfs.Close()
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return os.NewSyscallError("socketpair", err)
	}
	ours, theirs := os.NewFile(uintptr(pair[0]), "guest"), os.NewFile(uintptr(pair[1]), "host")
	defer ours.Close()
	defer theirs.Close()
	if g.Conn, err = net.FileConn(ours); err != nil {
		return err
	}
	g.qemu.ExtraFiles, g.qemu.Stdout, g.qemu.Stderr = []*os.File{initramfs, theirs}, &g.console, &g.console
	// In a group of its own, Ctrl-C does not pass for the guest's failure.
	g.qemu.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	if err := g.qemu.Start(); err != nil {
		return errors.Join(err, g.Close())
	}
	return nil
}

// initramfs returns a file in memory, with this program as init.
func (k Kernel) initramfs(modules []string) (*os.File, error) {
	drivers, err := k.Drivers(modules...)
	if err != nil {
		return nil, err
	}
	program, err := thisProgram("/init")
	if err != nil {
		return nil, fmt.Errorf("copy this program for the guest: %w", err)
	}
	fd, err := unix.MemfdCreate("initramfs", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("memfd_create", err)
	}
	file := os.NewFile(uintptr(fd), "initramfs")
	if err := WriteInitramfs(file, slices.Concat(drivers, program)); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}

// cause finds the words of Init, of Go's runtime or of the kernel on why a guest ends. What follows the first is its effect.
var cause = regexp.MustCompile(`(?m)` + complaint + `(.*)|^((?:panic|fatal error): .*)|\] ((?:Out of memory|BUG: |Kernel panic).*)`)

// Stop ends the guest. It returns, for one that had failed, what its console says about that.
func (g *Guest) Stop() (why error) {
	g.Close()
	_ = g.qemu.Process.Kill() // it may have ended
	ended := g.qemu.Wait()
	console := strings.TrimSpace(strings.ReplaceAll(g.console.String(), "\r", ""))
	if found := cause.FindStringSubmatch(console); found != nil {
		return errors.New(strings.Join(found[1:], ""))
	} else if lines := strings.Split(console, "\n"); console != "" {
		return errors.New(strings.Join(lines[max(0, len(lines)-5):], "\n"))
	}
	if ended != nil {
		return fmt.Errorf("QEMU: %w", ended)
	}
	return errors.New("it reset with nothing on its console, as a damaged image does")
}
