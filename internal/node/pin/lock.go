package pin

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

const bpffsRoot = "/sys/fs/bpf"

// DefaultDir is where the commands pin a node and look for it.
const DefaultDir = bpffsRoot + "/utilcache"

// ErrLocked means that another agent holds the state directory.
var ErrLocked = errors.New("another agent is already running")

// State is a directory on bpffs in which one agent at a time pins its node.
type State struct {
	dir     *os.File
	created bool
}

// Lock creates dir if need be and holds it until Close or the end of the
// process. It mounts bpffs if dir is under /sys/fs/bpf and nothing is there.
func Lock(dir string) (*State, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	if err := ensureBPFFS(dir); err != nil {
		return nil, err
	}
	// A reader holds the lock for an instant, and a killed agent until it is gone.
	const attempts, pause = 25, 20 * time.Millisecond
	for range attempts {
		if s, err := tryLock(dir); !errors.Is(err, ErrLocked) {
			return s, err
		}
		time.Sleep(pause)
	}
	return nil, fmt.Errorf("%w on %s; stop it, or choose another state directory", ErrLocked, dir)
}

func tryLock(dir string) (*State, error) {
	_, err := os.Stat(dir)
	s := &State{created: errors.Is(err, fs.ErrNotExist)}
	if err = os.MkdirAll(dir, stateMode); err == nil {
		s.dir, err = os.Open(dir)
	}
	if err != nil {
		return nil, fmt.Errorf("state directory: %w", err)
	}
	if err = s.flock(unix.LOCK_EX); err == nil && !s.isAt(dir) {
		err = ErrLocked // the last holder removed it on leaving
	}
	if err != nil {
		s.dir.Close()
		return nil, err
	}
	return s, nil
}

func (s *State) flock(how int) error {
	err := unix.Flock(int(s.dir.Fd()), how|unix.LOCK_NB)
	if errors.Is(err, unix.EWOULDBLOCK) {
		return ErrLocked
	}
	return os.NewSyscallError("flock", err)
}

func (s *State) isAt(path string) bool {
	held, heldErr := s.dir.Stat()
	there, thereErr := os.Stat(path)
	return heldErr == nil && thereErr == nil && os.SameFile(held, there)
}

// Dir returns the directory's path.
func (s *State) Dir() string { return s.dir.Name() }

// Discard has Close remove the directory, unless it holds something of another's.
func (s *State) Discard() { s.created = true }

// Close gives up the lock. What is pinned stays.
func (s *State) Close() error {
	if s.created {
		s.created = false
		_ = os.Remove(s.dir.Name()) // stays if it holds a node
	}
	return s.dir.Close()
}

func ensureBPFFS(dir string) error {
	existing := dir
	var stat unix.Statfs_t
	err := unix.Statfs(existing, &stat)
	for errors.Is(err, fs.ErrNotExist) {
		existing = filepath.Dir(existing)
		err = unix.Statfs(existing, &stat)
	}
	switch {
	case err != nil:
		return fmt.Errorf("state directory %s: %w", dir, err)
	case uint32(stat.Type) == unix.BPF_FS_MAGIC:
		return nil
	case !strings.HasPrefix(dir+"/", bpffsRoot+"/"):
		return fmt.Errorf("state directory %s is not on a BPF file system; choose one under %s, or run: mkdir -p %[1]s && mount -t bpf bpf %[1]s", dir, bpffsRoot)
	}
	if err := unix.Mount("bpf", bpffsRoot, "bpf", unix.MS_NOSUID|unix.MS_NODEV|unix.MS_NOEXEC, "mode=700"); err != nil {
		return fmt.Errorf("no BPF file system is mounted (%w); as root, run: mount -t bpf bpf %s", err, bpffsRoot)
	}
	slog.Info("mounted a BPF file system; under `ip netns exec` it is private to this process and ends with it", "path", bpffsRoot)
	return nil
}
