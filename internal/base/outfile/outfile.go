// Package outfile writes the files that commands leave: checked before the work starts,
// never over an input or another output, and whole or not at all.
//
// A file is written beside its path, and then renamed. Pipes and devices are written
// as they are, and "-" is standard output.
package outfile

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"
)

// Modes of new files, before the umask. A file that is replaced keeps its own, unless it is to be Private.
const (
	Public  fs.FileMode = 0o666
	Private fs.FileMode = 0o600 // as captured traffic needs
)

// IsStdout reports whether path stands for standard output.
func IsStdout(path string) bool {
	return slices.Contains([]string{"-", "/dev/stdout", "/dev/fd/1", "/proc/self/fd/1"}, path)
}

// File is an output that is being written. Until Publish or Commit, its path holds what it did before.
type File struct {
	file *os.File
	path string // as the user gave it
	// Both are empty for a pipe or a device, and temp once the file has its name.
	temp, target string
	size         int64
}

// Create starts a file, which needs Close. For a pipe, it waits for a reader.
func Create(path string, mode fs.FileMode) (*File, error) {
	f := &File{path: path, file: os.Stdout}
	if IsStdout(path) {
		return f, nil
	}
	old, err := os.Stat(path)
	switch {
	case err == nil && !old.Mode().IsRegular():
		f.file, err = os.OpenFile(path, os.O_WRONLY, 0)
	case err == nil || errors.Is(err, fs.ErrNotExist):
		err = f.createBeside(old, mode)
	}
	if err != nil {
		return nil, named(path, err)
	}
	return f, nil
}

func (f *File) createBeside(old fs.FileInfo, mode fs.FileMode) (err error) {
	if f.target, err = resolve(f.path); err != nil {
		return err
	}
	if now, _ := os.Stat(f.target); old != nil && !os.SameFile(old, now) { // as under /dev/fd
		return errors.New("the file has been deleted, so it cannot be replaced")
	}
	if old != nil && mode != Private {
		mode = old.Mode().Perm()
	}
	f.temp = filepath.Join(filepath.Dir(f.target), ".utilcache-"+rand.Text())
	if f.file, err = os.OpenFile(f.temp, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode); err != nil || old == nil {
		return err
	}
	// Under sudo, the user's file stays theirs. Others may not give a file away, and some
	// file systems have no modes; the file is then no more open than it was.
	owner := old.Sys().(*syscall.Stat_t)
	_, _ = f.file.Chown(int(owner.Uid), int(owner.Gid)), f.file.Chmod(mode)
	return nil
}

// resolve follows symbolic links, also to a file that is yet to be made. The caller's Stat has ruled out a loop.
func resolve(path string) (string, error) {
	dir, name := filepath.Split(path)
	dir, err := filepath.EvalSymlinks(cmp.Or(dir, "."))
	if err != nil {
		return "", err
	}
	path = filepath.Join(dir, name)
	switch link, _ := os.Readlink(path); {
	case link == "":
		return path, nil
	case filepath.IsAbs(link):
		return resolve(link)
	default:
		return resolve(dir + "/" + link) // Join would drop a ".." that follows a link
	}
}

// Write adds all of data to a regular file, or none of it.
func (f *File) Write(data []byte) (int, error) {
	if _, err := f.file.Write(data); err != nil {
		if f.target != "" {
			_ = f.file.Truncate(f.size) // the first error says more
		}
		return 0, named(f.path, err)
	}
	f.size += int64(len(data))
	return len(data), nil
}

// Publish gives the file its name now. It is for a live capture, which cannot be
// made again, and so must be there however its writer ends.
func (f *File) Publish() error {
	if f.temp == "" {
		return nil
	}
	if err := os.Rename(f.temp, f.target); err != nil {
		return named(f.path, err)
	}
	f.temp = ""
	return nil
}

// Commit gives the file its name once the disk has all of it.
func (f *File) Commit() error {
	if err := f.sync(); err != nil {
		return err
	}
	return f.Publish()
}

// sync is where some file systems first say that they are full.
func (f *File) sync() error {
	if f.target == "" {
		return nil
	}
	return named(f.path, f.file.Sync())
}

// Close discards a file that has not been given its name.
func (f *File) Close() {
	if f.file != os.Stdout {
		f.file.Close()
	}
	if f.temp != "" {
		_ = os.Remove(f.temp) // there is nothing more to try
	}
}

// Content is all that one file is to hold.
type Content struct {
	Path string
	Data []byte
}

// Write writes several files, and replaces none until all are on the disk.
func Write(mode fs.FileMode, contents ...Content) error {
	var files []*File
	for _, c := range contents {
		f, err := Create(c.Path, mode)
		if err != nil {
			return err
		}
		defer f.Close()
		if _, err = f.Write(c.Data); err == nil {
			err = f.sync()
		}
		if err != nil {
			return err
		}
		if f.target != "" {
			f.file.Close() // there may be more files than descriptors
		}
		files = append(files, f)
	}
	for _, f := range files {
		if err := f.Publish(); err != nil {
			return err
		}
	}
	return nil
}

// Save writes to path what render gives, if it succeeds.
func Save(path string, render func(io.Writer) error) error {
	var data bytes.Buffer
	if err := render(&data); err != nil {
		return err
	}
	return Write(Public, Content{path, data.Bytes()})
}

// named puts the user's path in place of a temporary one.
func named(path string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", path, cmp.Or(errors.Unwrap(err), err))
}
