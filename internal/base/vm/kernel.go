package vm

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"golang.org/x/sys/unix"
)

// Kernel is an image that QEMU can boot.
type Kernel struct {
	Image   string
	Arch    string // as Go names it
	Release string // as uname -r gives it; empty if neither the image nor its name says
	Modules string // a directory to search; empty if none was found
}

// Release returns that of the running kernel.
func Release() string {
	var name unix.Utsname
	_ = unix.Uname(&name) // fails only for a bad pointer
	return unix.ByteSliceToString(name.Release[:])
}

// HostKernel returns the running kernel's image.
func HostKernel() (Kernel, error) {
	release := Release()
	for _, image := range []string{"/boot/vmlinuz-" + release, "/lib/modules/" + release + "/vmlinuz"} {
		if k, err := OpenKernel(image); !errors.Is(err, fs.ErrNotExist) {
			return k, err
		}
	}
	return Kernel{}, fmt.Errorf("there is no /boot/vmlinuz-%s", release)
}

// OpenKernel reads an image's header, and finds its modules.
func OpenKernel(image string) (Kernel, error) {
	// A pipe would block, and QEMU could not read it again.
	if info, err := os.Stat(image); err == nil && !info.Mode().IsRegular() {
		return Kernel{}, fmt.Errorf("%s is not a file; name the kernel's image, such as boot/vmlinuz-RELEASE", image)
	}
	file, err := os.Open(image)
	if err != nil {
		return Kernel{}, err
	}
	defer file.Close()
	header := make([]byte, 1<<17) // the release may start 64 KiB in
	if _, err := file.ReadAt(header, 0); err != nil && !errors.Is(err, io.EOF) {
		return Kernel{}, err
	}
	target, err := filepath.EvalSymlinks(image)
	if err != nil {
		return Kernel{}, err
	}
	k := Kernel{Image: image}
	_, k.Release, _ = strings.Cut(filepath.Base(target), "-")
	has := func(at int, magic string) bool { return bytes.HasPrefix(header[at:], []byte(magic)) }
	switch {
	case has(0x202, "HdrS"): // Documentation/arch/x86/boot.rst
		release, _, _ := strings.Cut(unix.ByteSliceToString(header[0x200+int(binary.LittleEndian.Uint16(header[0x20e:])):]), " ")
		k.Arch, k.Release = "amd64", release
	case has(56, "ARM\x64"), runtime.GOARCH == "arm64" && (has(0, "\x1f\x8b") || has(4, "zimg")):
		k.Arch = "arm64"
	default:
		return Kernel{}, fmt.Errorf("%s is not a Linux image for x86-64 or arm64, such as boot/vmlinuz-RELEASE or a bzImage", image)
	}
	k.Modules = findModules(filepath.Dir(target), k.Release)
	return k, nil
}

// findModules looks in an unpacked package, in the tree that built the image, and among those installed.
func findModules(imageDir, release string) string {
	for _, dir := range []string{
		imageDir + "/../lib/modules/" + release, imageDir + "/../usr/lib/modules/" + release, imageDir, imageDir + "/../../..", "/lib/modules/" + release,
	} {
		if _, err := os.Stat(dir + "/modules.order"); err == nil {
			return dir
		}
	}
	return ""
}
