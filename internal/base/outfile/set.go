package outfile

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"
)

// Set is the files that one command reads and writes.
type Set struct{ claims []claim }

// A claim is a file that is in use, whatever its path.
type claim struct {
	file fs.FileInfo
	name string // if set, the file is yet to be made, and file is its directory
	use  string
}

// NewSet takes a command's inputs. Those that name no file are passed over.
func NewSet(inputs ...string) *Set {
	s := new(Set)
	for _, path := range inputs {
		s.note(path, "an input of this command")
	}
	s.note("/proc/self/exe", "this program")
	s.note("/proc/self/fd/1", "standard output too, for which the name is -")
	if log, err := os.Stderr.Stat(); err == nil && log.Mode().IsRegular() {
		s.claims = append(s.claims, claim{file: log, use: "standard error too"})
	}
	return s
}

func (s *Set) note(path, use string) {
	if info, err := os.Stat(path); err == nil {
		s.claims = append(s.claims, claim{file: info, use: use})
	}
}

// Add reports why path could not be written, or must not be. It leaves path as it was.
func (s *Set) Add(path string) error {
	if IsStdout(path) {
		return nil
	}
	c := claim{use: "the same file as " + path + ", another output of this command"}
	var err error
	switch c.file, err = os.Stat(path); {
	case errors.Is(err, fs.ErrNotExist):
	case err != nil:
		return named(path, err)
	case c.file.IsDir():
		return fmt.Errorf("%s is a directory", path)
	case c.file.Mode()&fs.ModeSocket != 0:
		return fmt.Errorf("%s is a socket", path)
	case c.file.Mode()&fs.ModeCharDevice != 0: // such as /dev/null, which any number may share
		return named(path, unix.Access(path, unix.W_OK))
	}
	if c.file == nil {
		target, err := resolve(path)
		if err == nil {
			c.file, err = os.Stat(filepath.Dir(target))
		}
		if c.name = filepath.Base(target); err != nil {
			return named(path, err)
		}
	}
	for _, other := range s.claims {
		if c.name == other.name && os.SameFile(c.file, other.file) {
			return fmt.Errorf("%s is %s", path, other.use)
		}
	}
	s.claims = append(s.claims, c)
	return c.probe(path)
}

// probe goes as far as it can without touching the file, or waking a pipe's reader.
func (c claim) probe(path string) error {
	if c.name == "" {
		if err := unix.Access(path, unix.W_OK); err != nil || !c.file.Mode().IsRegular() {
			return named(path, err)
		}
		var x unix.Statx_t
		if unix.Statx(unix.AT_FDCWD, path, 0, 0, &x) == nil && x.Attributes&unix.STATX_ATTR_MOUNT_ROOT != 0 {
			return fmt.Errorf("%s is a mount point, which cannot be replaced whole; mount its directory instead", path)
		}
	}
	f, err := Create(path, Private)
	if err != nil {
		return err
	}
	defer f.Close()
	_, err = f.Write([]byte{0}) // a full disk still takes an empty file
	return err
}

// AddDir is Add for the files of a directory, whose names the work will decide: each that wanted accepts.
func (s *Set) AddDir(dir string, wanted func(name string) bool) error {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return err
	}
	var names []string
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	for _, c := range s.claims {
		names = append(names, c.name)
	}
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		if wanted(name) {
			if err := s.Add(filepath.Join(dir, name)); err != nil {
				return err
			}
		}
	}
	return named(dir, unix.Access(dir, unix.W_OK))
}

// MakeDir makes a directory for outputs, if need be.
func MakeDir(dir string) error {
	if IsStdout(dir) {
		return errors.New("several files cannot go to standard output; name a directory")
	}
	return os.MkdirAll(dir, 0o777)
}
