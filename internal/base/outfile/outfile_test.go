package outfile

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func wantText(t *testing.T, path, want string) {
	t.Helper()
	if got, err := os.ReadFile(path); err != nil || string(got) != want {
		t.Errorf("%s holds %q, %v; want %q", path, got, err, want)
	}
}

func wantNoLeftovers(t *testing.T) {
	t.Helper()
	if left, _ := filepath.Glob(".*"); left != nil {
		t.Errorf("%q are left", left)
	}
}

// limitSize makes a write past so many bytes fail midway, as on a full disk.
func limitSize(t *testing.T, size uint64) (lift func()) {
	var old unix.Rlimit
	must(t, unix.Getrlimit(unix.RLIMIT_FSIZE, &old))
	must(t, unix.Setrlimit(unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: size, Max: old.Max}))
	return func() { must(t, unix.Setrlimit(unix.RLIMIT_FSIZE, &old)) }
}

func TestSetKnowsAFileByAnyName(t *testing.T) {
	dir := t.TempDir()
	t.Chdir(dir)
	must(t, os.WriteFile("in", []byte("text"), 0o600), os.WriteFile("old", nil, 0o600), os.MkdirAll("a/b", 0o700), os.Link("in", "hard"),
		os.Symlink("in", "soft"), os.Symlink("a/b", "deep"), os.Symlink("deep/../../new", "dangling"), os.Symlink("loop", "loop"), os.Link("old", "twin"))
	for path, want := range map[string]string{
		"in": "an input", "hard": "an input", "soft": "an input", dir + "//a/../in": "an input", "deep/../../in": "an input",
		"./new": "another output", "dangling": "another output", "deep/../../new": "another output", "twin": "another output",
		"a": "a directory", "absent/x": "no such file", "absent/": "no such file", "in/x": "not a directory", "loop": "too many levels",
		"/proc/self/exe": "this program", strings.Repeat("n", 256): "too long",
		strings.Repeat("n", 255): "", "a/new": "", "deep/../new": "", "/dev/null": "", "-": "",
	} {
		s := NewSet("in", "absent", "", "/dev/null")
		must(t, s.Add("new"), s.Add("old"))
		if err := s.Add(path); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", path, err, want)
		}
	}
	if _, err := os.Stat("new"); err == nil {
		t.Error("the check made a file")
	}
	wantText(t, "in", "text")
	wantNoLeftovers(t)
}

func TestAddDirChecksOnlyTheWantedNames(t *testing.T) {
	t.Chdir(t.TempDir())
	must(t, os.WriteFile("in", nil, 0o600), os.Mkdir("d", 0o700), os.Symlink("../in", "d/linked"))
	for name, want := range map[string]string{"linked": "an input", "page": "another output", "other": ""} {
		s := NewSet("in")
		must(t, s.Add("d/page"))
		if err := s.AddDir("d", func(n string) bool { return n == name }); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", name, err, want)
		}
	}
}

func TestModesLinksAndPipesStay(t *testing.T) {
	t.Chdir(t.TempDir())
	defer unix.Umask(unix.Umask(0o022))
	must(t, os.WriteFile("secret", nil, 0o600), os.WriteFile("open", nil, 0o644), os.WriteFile("shared", nil, 0o600), os.Chmod("shared", 0o664),
		os.Symlink("secret", "link"), os.Symlink("made", "dangling"), unix.Mkfifo("pipe", 0o644))
	reader, err := os.OpenFile("pipe", os.O_RDONLY|unix.O_NONBLOCK, 0)
	must(t, err)
	defer reader.Close()
	for mode, paths := range map[fs.FileMode][]string{Public: {"link", "dangling", "shared"}, Private: {"open", "new", "pipe"}} {
		for _, path := range paths {
			must(t, Write(mode, Content{path, []byte(path)}))
		}
	}
	for path, want := range map[string]fs.FileMode{
		"secret": 0o600, "made": 0o644, "shared": 0o664, "open": 0o600, "new": 0o600,
		"pipe": fs.ModeNamedPipe | 0o644, "link": fs.ModeSymlink | 0o777, "dangling": fs.ModeSymlink | 0o777,
	} {
		if info, err := os.Lstat(path); err != nil || info.Mode() != want {
			t.Errorf("%s: got %+v, %v; want the mode %v", path, info, err, want)
		}
	}
	wantText(t, "secret", "link")
	wantText(t, "made", "dangling")
	if got, err := io.ReadAll(reader); err != nil || string(got) != "pipe" {
		t.Errorf("the pipe gave %q, %v", got, err)
	}
}

func TestAFailedWriteReplacesNothing(t *testing.T) {
	t.Chdir(t.TempDir())
	must(t, os.WriteFile("a", []byte("old a"), 0o600), os.WriteFile("b", []byte("old b"), 0o600))
	lift := limitSize(t, 100)
	err := Write(Public, Content{"a", []byte("new")}, Content{"b", make([]byte, 101)})
	if lift(); err == nil || !strings.HasPrefix(err.Error(), "b: ") {
		t.Errorf("got %v", err)
	}
	wantText(t, "a", "old a")
	wantText(t, "b", "old b")
	wantNoLeftovers(t)
}

func TestAPublishedFileKeepsItsWholeWrites(t *testing.T) {
	t.Chdir(t.TempDir())
	f, err := Create("capture", Private)
	must(t, err)
	must(t, f.Publish())
	lift := limitSize(t, 10)
	_, first := f.Write([]byte("whole"))
	_, second := f.Write(slices.Repeat([]byte("cut"), 3))
	lift()
	if f.Close(); first != nil || second == nil {
		t.Errorf("got %v and %v", first, second)
	}
	wantText(t, "capture", "whole")
}
