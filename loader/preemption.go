package loader

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"io/fs"
	"strings"
)

// softirqLock is the option with which PREEMPT_RT still runs one softirq at a time on a CPU.
const softirqLock = "CONFIG_PREEMPT_RT_NEEDS_BH_LOCK=y"

// checkPreemption refuses a kernel on which a packet can interrupt another on
// the same CPU, since both would use the same scratch memory.
func checkPreemption(root fs.FS) error {
	version, _ := fs.ReadFile(root, "proc/sys/kernel/version")
	if !bytes.Contains(version, []byte("PREEMPT_RT")) {
		return nil
	}
	text, _ := fs.ReadFile(root, "proc/sys/kernel/osrelease")
	release := strings.TrimSpace(string(text))
	var major, minor int
	if _, err := fmt.Sscanf(release, "%d.%d", &major, &minor); err == nil && (major < 6 || major == 6 && minor < 18) {
		return nil
	}
	if bytes.Contains(kernelConfig(root, release), []byte("\n"+softirqLock)) {
		return nil
	}
	return fmt.Errorf("on this PREEMPT_RT kernel (%s) one packet can interrupt another on a CPU, which would corrupt both; "+
		"boot a kernel without PREEMPT_RT, one before 6.18, or one whose /proc/config.gz or /boot/config-* has %s", release, softirqLock)
}

// kernelConfig returns what the kernel was built with, or nothing.
func kernelConfig(root fs.FS, release string) []byte {
	packed, _ := fs.ReadFile(root, "proc/config.gz")
	if reader, err := gzip.NewReader(bytes.NewReader(packed)); err == nil {
		config, _ := io.ReadAll(reader)
		return config
	}
	config, _ := fs.ReadFile(root, "boot/config-"+release)
	return config
}
