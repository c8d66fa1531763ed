package vm

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// guestVariable is on the kernel's command line, from which it reaches init's environment.
	guestVariable = "UTILCACHE_GUEST"
	// complaint starts the line of the console that says why Init gave up.
	complaint = "init failed: "
)

// portModules carry the stream between a guest and its host.
var portModules = []string{"virtio_pci", "virtio_console"}

// IsGuest reports whether Machine.Start started this process, which must then call Init.
func IsGuest() bool { return os.Getpid() == 1 && os.Getenv(guestVariable) != "" }

// Init readies the guest, calls serve with the other end of its Guest, and then ends the machine.
func Init(serve func(host io.ReadWriter) error) {
	host, err := boot()
	if err == nil {
		err = serve(host)
	}
	if err != nil {
		fmt.Println(complaint + strings.ReplaceAll(err.Error(), "\n", "; "))
	}
	// Were either to fail, the end of init ends the machine too.
	_ = unix.IoctlSetInt(unix.Stdout, unix.TCSBRK, 1) // tcdrain
	_ = unix.Reboot(unix.LINUX_REBOOT_CMD_RESTART)
}

func boot() (*os.File, error) {
	for dir, kind := range map[string]string{"/proc": "proc", "/sys": "sysfs", "/dev": "devtmpfs", "/tmp": "tmpfs"} {
		if err := cmp.Or(os.MkdirAll(dir, 0o755), unix.Mount(kind, dir, kind, 0, "")); err != nil {
			return nil, fmt.Errorf("mount %s: %w", kind, err)
		}
	}
	modules, _ := filepath.Glob(modulesDir + "/*") // the pattern is sound
	for _, path := range modules {
		module, err := os.ReadFile(path)
		if err == nil {
			err = unix.InitModule(module, "")
		}
		if _, name, _ := strings.Cut(path, "-"); err != nil && !errors.Is(err, unix.EEXIST) {
			return nil, fmt.Errorf("load %s, which must be of the same build as the kernel: %w", name, err)
		}
	}
	return openPort()
}

// openPort waits for the port, which its driver adds in the background.
func openPort() (*os.File, error) {
	for _, driver := range []string{"pci/drivers/virtio-pci", "virtio/drivers/virtio_console"} {
		if _, err := os.Stat("/sys/bus/" + driver); err != nil {
			return nil, fmt.Errorf("the kernel has no %s module; those of an image DIR/vmlinuz-RELEASE belong in DIR/../lib/modules/RELEASE",
				strings.ReplaceAll(filepath.Base(driver), "-", "_"))
		}
	}
	for ; ; time.Sleep(10 * time.Millisecond) {
		if ports, _ := filepath.Glob("/dev/vport*"); len(ports) > 0 {
			port, err := os.OpenFile(ports[0], os.O_RDWR, 0)
			if errors.Is(err, unix.ENXIO) { // its file comes a moment before it does
				continue
			} else if err == nil {
				// Start waits for this. Until the port knows that the host is there, a write waits, but a read would end.
				_, err = port.WriteString("\n")
			}
			return port, err
		}
	}
}
