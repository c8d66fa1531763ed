// Package doctor checks whether a host and its interfaces suit a node. It changes nothing.
package doctor

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/features"
	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/node/pin"
	"github.com/utilcache/utilcache/loader"
)

// Level says how much a finding matters.
type Level string

// Levels.
const (
	OK      Level = "ok"
	Note    Level = "note"    // worth knowing, or could not be checked
	Warning Level = "warning" // a node runs, but slower or with losses
	Error   Level = "error"   // a node does not run
)

// Finding is the result of one check. Each but an OK one has a fix.
type Finding struct {
	Level     Level  `json:"level"`
	Check     string `json:"check"`
	Interface string `json:"interface,omitempty"`
	Message   string `json:"message"`
	Fix       string `json:"fix,omitempty"`
}

func found(level Level, check, message, fix string) Finding {
	return Finding{Level: level, Check: check, Message: message, Fix: fix}
}

// HasError reports whether a finding keeps a node from running.
func HasError(findings []Finding) bool {
	return slices.ContainsFunc(findings, func(f Finding) bool { return f.Level == Error })
}

// Host checks what every node needs.
func Host(stateDir string) []Finding {
	var name unix.Utsname
	_ = unix.Uname(&name) // fails only for a bad pointer
	privileged := privileges()
	findings := []Finding{kernel(unix.ByteSliceToString(name.Release[:])), privileged, bpffs(stateDir)}
	// The setting is absent from any namespace but the first.
	if jit, err := os.ReadFile("/proc/sys/net/core/bpf_jit_enable"); err == nil && strings.TrimSpace(string(jit)) == "0" {
		findings = append(findings, found(Warning, "jit", "BPF programs are interpreted, which is several times slower", "sysctl net.core.bpf_jit_enable=1"))
	}
	// Without the privileges, the check would fail for the wrong reason.
	if privileged.Level == OK {
		if err := loader.CheckQueues(); err != nil {
			findings = append(findings, found(Note, "queues", fmt.Sprintf("hits cannot heed the length of an interface's queue: %v", err),
				"boot a kernel with CONFIG_DEBUG_INFO_BTF, and without confidentiality lockdown"))
		}
	}
	return findings
}

func kernel(release string) Finding {
	var major, minor int
	_, err := fmt.Sscanf(release, "%d.%d", &major, &minor)
	switch version := major<<8 | minor; {
	case err != nil:
		return found(Note, "kernel", fmt.Sprintf("cannot read a version in %q", release), "make sure that this is Linux 6.1 or later")
	case version < 6<<8|1:
		return found(Error, "kernel", "Linux "+release+" is too old", "boot Linux 6.1 or later")
	case version < 6<<8|3:
		return found(Note, "kernel", "Linux "+release+" works, but does not say which interfaces take XDP frames, so more is left to TC",
			"boot Linux 6.3 or later, or set the faces' xdp_reach")
	default:
		return found(OK, "kernel", "Linux "+release, "")
	}
}

func privileges() Finding {
	if err := loader.CheckPrivileges(); err != nil {
		return found(Error, "privileges", "this process may not load and attach BPF programs", err.Error())
	}
	// Capabilities count for nothing against a seccomp filter.
	if err := errors.Join(features.HaveProgramType(ebpf.XDP), features.HaveProgramType(ebpf.SchedCLS)); err != nil {
		return found(Error, "privileges", fmt.Sprintf("the kernel refuses a trivial XDP or TC program: %q", err),
			"run on the host or in a privileged container, on a kernel with CONFIG_BPF_SYSCALL")
	}
	return found(OK, "privileges", "may load and attach BPF programs", "")
}

func bpffs(stateDir string) Finding {
	dir, err := filepath.Abs(stateDir)
	var stat unix.Statfs_t
	for at := dir; err == nil; at = filepath.Dir(at) {
		if err = unix.Statfs(at, &stat); !errors.Is(err, fs.ErrNotExist) {
			break
		}
		err = nil
	}
	root := filepath.Dir(pin.DefaultDir)
	switch onBPFFS := uint32(stat.Type) == unix.BPF_FS_MAGIC; {
	case errors.Is(err, fs.ErrPermission):
		return found(Note, "bpffs", "may not look at "+dir, "use sudo")
	case err != nil:
		return found(Error, "bpffs", fmt.Sprintf("%s: %v", dir, err), "choose another --state-dir")
	case onBPFFS && stat.Flags&unix.ST_RDONLY != 0:
		return found(Error, "bpffs", dir+" is read-only", "remount its file system with -o remount,rw")
	case onBPFFS:
		return found(OK, "bpffs", dir+" is on a BPF file system", "")
	case strings.HasPrefix(dir+"/", root+"/"):
		return found(Note, "bpffs", "nothing is mounted on "+root+"; run mounts it, given CAP_SYS_ADMIN", "mount -t bpf bpf "+root)
	default:
		return found(Error, "bpffs", dir+" is not on a BPF file system", fmt.Sprintf("mkdir -p %s && mount -t bpf bpf %[1]s", dir))
	}
}
