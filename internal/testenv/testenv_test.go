package testenv

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
)

// watched is a test that notes how it ends.
type watched struct {
	testing.TB
	end string
}

func (w *watched) Skip(args ...any) {
	w.end = "skip: " + fmt.Sprint(args...)
	runtime.Goexit()
}

func (w *watched) Fatalf(format string, args ...any) {
	w.end = "fail: " + fmt.Sprintf(format, args...)
	runtime.Goexit()
}

func TestWhatMaySkipInCI(t *testing.T) {
	data := func(tb testing.TB) string { return Data(tb, "file") }
	nfd := []string{"bin/nfd", "bin/nfdc", "bin/ndnserve", "bin/ndnget", "bin/ndnping", "bin/ndnpingserver"}
	for name, c := range map[string]struct {
		need      func(testing.TB) string
		files     []string
		nfd, want string
	}{
		"no shared":       {data, nil, "", "skip: needs the test data in ../shared"},
		"shared lacks it": {data, []string{"shared/other"}, "", "fail: cannot skip in CI"},
		"shared has it":   {data, []string{"shared/data/file"}, "", "pass"},
		"no NFD":          {NFD, nil, "", "skip: needs an nfd binary in $NFD"},
		"a wrong NFD":     {NFD, nil, "../bin/nfd", "fail: $NFD"},
		"NFD alone":       {NFD, nfd[:5], "../bin/nfd", "fail: beside $NFD"},
		"NFD and tools":   {NFD, nfd, "../bin/nfd", "pass"},
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			for _, file := range append(c.files, "clone/go.mod", "skips") {
				path := filepath.Join(dir, file)
				if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
					t.Fatal(err)
				}
				if err := os.WriteFile(path, nil, 0o755); err != nil {
					t.Fatal(err)
				}
			}
			t.Chdir(filepath.Join(dir, "clone"))
			t.Setenv("CI", "true")
			t.Setenv("NFD", c.nfd)
			t.Setenv("SKIP_LOG", "../skips")

			w, done := &watched{t, "pass"}, make(chan struct{})
			go func() {
				defer close(done)
				c.need(w)
			}()
			if <-done; !strings.HasPrefix(w.end, c.want) {
				t.Errorf("got %q, want %q", w.end, c.want)
			}
			want := ""
			if reason, skipped := strings.CutPrefix(c.want, "skip: "); skipped {
				want = reason + "\t" + t.Name() + "\n"
			}
			if log, err := os.ReadFile("../skips"); err != nil || string(log) != want {
				t.Errorf("logged %q (%v), want %q", log, err, want)
			}
		})
	}
}
