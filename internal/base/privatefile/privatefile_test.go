package privatefile

import (
	"errors"
	"io/fs"
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

func TestOnlyAPipeKeepsItsMode(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := errors.Join(os.WriteFile("old", []byte("text"), 0o600), os.Chmod("old", 0o644), unix.Mkfifo("pipe", 0o600), os.Chmod("pipe", 0o644)); err != nil {
		t.Fatal(err)
	}
	reader, err := os.OpenFile("pipe", os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer reader.Close()
	for name, want := range map[string]fs.FileMode{"new": 0o600, "old": 0o600, "pipe": 0o644} {
		file, err := Create(name)
		if err != nil {
			t.Fatal(err)
		}
		if info, err := file.Stat(); err != nil || info.Mode().Perm() != want || info.Size() != 0 {
			t.Errorf("%s: got %+v, %v; want it empty, with the mode %v", name, info, err, want)
		}
		file.Close()
	}
}
