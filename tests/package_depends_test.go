package tests

import (
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/utilcache/utilcache/internal/testenv"
)

func packagingFile(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(testenv.ModuleRoot(t), "packaging", name))
	must(t, err)
	return string(text)
}

// programsOfScript returns what a package's script would run for any verb, its interpreter
// included, on a host that has a node but neither systemd nor the service's user.
func programsOfScript(t *testing.T, script string) []string {
	t.Helper()
	const prelude = `exec 3>&1; PATH=/nonexistent; command_not_found_handle() { echo "$1" >&3; [ "$1" != getent ]; }` + "\n"
	if regexp.MustCompile(`(?m)(^|[;|&])\s*/`).MatchString(script) {
		t.Fatalf("a command that is named by its path would really run:\n%s", script)
	}
	programs := []string{path.Base(strings.Fields(script)[0])}
	script = strings.NewReplacer("-d /run/systemd/system", "-d /nonexistent", "-d /sys/fs/bpf/utilcache", "-d /").Replace(script)
	for _, verb := range []string{"configure", "upgrade", "remove", "purge", "0", "1"} {
		out, err := exec.Command(testenv.Tool(t, "bash"), "-c", prelude+script, "script", verb).Output()
		must(t, err)
		programs = append(programs, strings.Fields(string(out))...)
	}
	return programs
}

func TestPackagesDependOnWhatTheyRun(t *testing.T) {
	t.Parallel()
	var nfpm struct {
		Scripts   map[string]string
		Overrides struct{ Deb, RPM struct{ Depends []string } }
		RPM       struct{ Requires struct{ Post []string } }
	}
	must(t, yaml.Unmarshal([]byte(packagingFile(t, "nfpm.yaml")), &nfpm))
	var programs []string
	for _, line := range regexp.MustCompile(`(?m)^Exec\w+=[-+@:!]*(\S+)`).FindAllStringSubmatch(packagingFile(t, "utilcache.service"), -1) {
		programs = append(programs, path.Base(line[1]))
	}
	for _, script := range nfpm.Scripts {
		programs = append(programs, programsOfScript(t, packagingFile(t, script))...)
	}
	slices.Sort(programs)
	programs = slices.DeleteFunc(slices.Compact(programs), func(name string) bool { return name == "utilcache" })

	t.Run("rpm", func(t *testing.T) {
		var required []string
		for _, file := range slices.Concat(nfpm.Overrides.RPM.Depends, nfpm.RPM.Requires.Post) {
			required = append(required, path.Base(file))
		}
		if slices.Sort(required); !slices.Equal(required, programs) {
			t.Errorf("the package requires %v, and runs %v", required, programs)
		}
	})

	t.Run("deb", func(t *testing.T) {
		dpkg := testenv.Tool(t, "dpkg-query")
		packages, err := exec.Command(dpkg, "--show", "--showformat=${Package} ${Essential}\n").Output()
		must(t, err)
		present := nfpm.Overrides.Deb.Depends
		for line := range strings.Lines(string(packages)) {
			if name, essential := strings.CutSuffix(line, " yes\n"); essential {
				present = append(present, name)
			}
		}
		files, err := exec.Command(dpkg, append([]string{"--listfiles"}, present...)...).Output()
		must(t, err)
		for _, name := range programs {
			if !strings.Contains(string(files), "bin/"+name+"\n") {
				t.Errorf("%s is in no package that is Essential or among %v", name, nfpm.Overrides.Deb.Depends)
			}
		}
	})
}
