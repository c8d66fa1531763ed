package ansible

import (
	"bufio"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"
)

// outputSettings fix the form in which Ansible reports, whatever the user's ansible.cfg says.
var outputSettings = []string{
	"LC_ALL=C.UTF-8", "ANSIBLE_STDOUT_CALLBACK=default", "ANSIBLE_CALLBACK_RESULT_FORMAT=json", "ANSIBLE_CALLBACK_FORMAT_PRETTY=0",
	"ANSIBLE_NOCOLOR=1", "ANSIBLE_FORCE_COLOR=0", "ANSIBLE_NOCOWS=1", "ANSIBLE_VERBOSITY=0", "ANSIBLE_DEPRECATION_WARNINGS=0",
	"ANSIBLE_RETRY_FILES_ENABLED=0", "ANSIBLE_INVENTORY_ANY_UNPARSED_IS_FAILED=1", "ANSIBLE_INVENTORY_UNPARSED_FAILED=1",
}

var fatalLine = regexp.MustCompile(`^fatal: \[(.*?)\]: (UNREACHABLE|FAILED)! => (.*)`)

// output is what Ansible has printed.
type output struct {
	failed, ended chan struct{}

	mu         sync.Mutex
	complaints map[string]string // by host
	last       []string          // of the other lines
	misused    bool
}

// watch starts cmd.
func watch(cmd *exec.Cmd) (*output, error) {
	from, to, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer to.Close()
	cmd.Stdout, cmd.Stderr = to, to
	if err := cmd.Start(); err != nil {
		from.Close()
		return nil, err
	}
	o := &output{failed: make(chan struct{}), ended: make(chan struct{}), complaints: map[string]string{}}
	go func() {
		_ = cmd.Wait()                                        // its lines tell more than its code
		_ = from.SetReadDeadline(time.Now().Add(time.Second)) // a child may hold the pipe
	}()
	go func() {
		defer close(o.ended)
		defer from.Close()
		for lines := bufio.NewReader(from); ; {
			line, err := lines.ReadString('\n')
			if o.add(strings.TrimSpace(line)); err != nil {
				return
			}
		}
	}()
	return o, nil
}

func (o *output) add(line string) {
	const kept = 12
	o.mu.Lock()
	defer o.mu.Unlock()
	fatal := fatalLine.FindStringSubmatch(line)
	if fatal == nil {
		// A page of help follows the complaint about an option.
		if line != "" && !o.misused {
			if o.misused = strings.HasPrefix(line, "ansible-playbook: error:"); o.misused {
				o.last = nil
			}
			o.last = append(o.last[max(len(o.last)-kept+1, 0):], line)
		}
		return
	}
	var result struct{ Msg, Stderr string }
	if json.Unmarshal([]byte(fatal[3]), &result) != nil {
		result.Msg = fatal[3]
	}
	complaint := strings.TrimPrefix(strings.TrimSpace(cmp.Or(strings.TrimSpace(result.Stderr), result.Msg)), "utilcache: ")
	if fatal[2] == "UNREACHABLE" {
		complaint = "unreachable: " + complaint
	}
	if len(o.complaints) == 0 {
		close(o.failed)
	}
	o.complaints[fatal[1]] = strings.ReplaceAll(complaint, "\r", "")
}

func (o *output) complaint(host string) string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.complaints[host]
}

// failure says why Ansible did not start every host.
func (o *output) failure() error {
	o.mu.Lock()
	defer o.mu.Unlock()
	var faults []error
	for _, host := range slices.Sorted(maps.Keys(o.complaints)) {
		faults = append(faults, fmt.Errorf("host %s: %s", host, o.complaints[host]))
	}
	switch said := strings.Join(o.last, "\n  "); {
	case faults != nil:
		return errors.Join(faults...)
	case strings.Contains(said, "no hosts matched"):
		return errors.New("the inventory has no hosts")
	default:
		return fmt.Errorf("ansible-playbook ended before every host had started:\n  %s", said)
	}
}
