// Package vmtests runs some of the project's tests on other kernels, under QEMU. Only the files
// with the build tag vm boot anything, and make vmtest sets it. It needs an x86-64 machine, and
// root only to install QEMU and busybox.
//
//	make vmtest
//	make vmtest ONLY='Virtio|VLAN'
//	make vmtest KERNEL=/boot/vmlinuz-6.12.48+deb13-amd64
//	make vmtest KERNEL=$HOME/linux/arch/x86/boot/bzImage MODULES=$HOME/linux
//
// By default it boots Debian 12's kernels, which it unpacks into bin/kernels; delete that directory to
// get newer ones. Each guest's console is written to bin/vmtest/IMAGE.log as it runs.
//
//   - KERNEL names one or more images to boot instead. An arm64 image is always emulated, and needs
//     a static busybox at ../bin/busybox, relative to the image's directory.
//   - MODULES is a directory to search for the kernel's modules. By default they are looked for in an
//     unpacked package, in the tree that built the image, and in /lib/modules.
//   - ONLY is a regular expression that selects among the tests in suites, in kernels_test.go.
//
// A kernel needs an initramfs, devtmpfs, a serial console, network namespaces and BPF. It also needs
// the drivers that initramfs_test.go lists, built in or as modules.
//
// A guest passes only if every selected test passes and the guest then shuts down in order. So it fails
// if a test is skipped or has been renamed, if the kernel panics or warns during the tests, or if it
// prints nothing for 3 minutes or runs for 30.
//
// To add a test, put its name in suites; TestName/subtest selects one subtest. A test that needs the
// guest's own devices goes in tests/vm_test.go. CI runs only those that SHORT_IN_GUESTS in the Makefile matches.
package vmtests
