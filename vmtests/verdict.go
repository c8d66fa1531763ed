package vmtests

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
)

// suite is a test binary in the guest's /bin, and the tests that it must pass.
// A name with slashes selects one subtest.
type suite struct {
	binary string
	tests  []string
}

// command is the line of shell that runs the suite and reports how it ended.
func (s suite) command() string {
	patterns := make([]string, len(s.tests))
	for i, name := range s.tests {
		patterns[i] = "^" + strings.ReplaceAll(regexp.QuoteMeta(name), "/", "$/^") + "$"
	}
	return fmt.Sprintf("echo '%s%s'; %[2]s -test.v -test.parallel 1 -test.run '%s'; echo \"%s$?\"",
		markSuite, s.binary, strings.Join(patterns, "|"), markExit)
}

// What the guest's init prints.
const (
	markSuite = "vmtest: running "
	markExit  = "vmtest: exit status "
	markDone  = "vmtest: done"
)

var outcome = regexp.MustCompile(`^\s*--- (PASS|FAIL|SKIP): (\S+)`)

// judge returns all that is wrong with a guest's console. QEMU exits with 0
// after a panic, and so does a test binary that matches no test, so only a line
// for each test and a last word from init count as success.
func judge(console []string, suites []suite) error {
	type test struct{ binary, name string }
	var (
		faults  []error
		current string
		done    bool
		ran     = map[test]bool{}
	)
	for _, line := range console {
		if binary, ok := strings.CutPrefix(line, markSuite); ok {
			current = binary
		} else if status, ok := strings.CutPrefix(line, markExit); ok && status != "0" {
			faults = append(faults, fmt.Errorf("%s exited with status %s", current, status))
		} else if _, cause, ok := strings.Cut(line, "Kernel panic - "); ok {
			faults = append(faults, fmt.Errorf("the kernel panicked: %s", cause))
		} else if m := outcome.FindStringSubmatch(line); m != nil {
			ran[test{current, m[2]}] = true
			if verb := map[string]string{"FAIL": "failed", "SKIP": "was skipped"}[m[1]]; verb != "" {
				faults = append(faults, fmt.Errorf("%s: %s %s", current, m[2], verb))
			}
		}
		done = done || line == markDone
	}
	if !done {
		// The tests that it never reached would bury the cause.
		return errors.Join(append(faults, errors.New("the guest stopped early"))...)
	}
	if len(ran) == 0 {
		faults = append(faults, errors.New("the guest ran no test"))
	}
	for _, s := range suites {
		for _, name := range s.tests {
			if !ran[test{s.binary, name}] {
				faults = append(faults, fmt.Errorf("%s: %s did not run", s.binary, name))
			}
		}
	}
	return errors.Join(faults...)
}
