package main

import (
	"fmt"
	"runtime"

	"github.com/spf13/pflag"

	"github.com/utilcache/utilcache/internal/base/vm"
)

// vmFlags put a lab in a guest.
type vmFlags struct {
	asked bool
	image string
}

func (v *vmFlags) add(flags *pflag.FlagSet) {
	flags.BoolVar(&v.asked, "vm", false, "run in a QEMU guest, which needs no root")
	flags.StringVar(&v.image, "vm-kernel", "", "run in a guest that boots the kernel image `FILE` (default: this machine's)")
}

func (v *vmFlags) wanted() bool { return v.asked || v.image != "" }

func (v *vmFlags) kernel() (vm.Kernel, error) {
	if v.image != "" {
		kernel, err := vm.OpenKernel(v.image)
		return kernel, ofFlag("vm-kernel", err)
	}
	kernel, err := vm.HostKernel()
	if err != nil {
		err = fmt.Errorf(`--vm cannot boot this machine's kernel: %w
Name another with --vm-kernel. On Debian, any user can get one:
  apt-get download $(apt-cache depends linux-image-cloud-%s | grep -o 'linux-image-[0-9].*')
  dpkg-deb -x linux-image-*.deb kernel
and then add --vm-kernel kernel/boot/vmlinuz-*. On Ubuntu, download linux-image-$(uname -r)`, err, runtime.GOARCH)
	}
	return kernel, err
}
