// Package ansible starts this program on the hosts of an inventory, and gives a stream to each.
//
// Ansible reads the inventory, logs in, becomes root and copies the program. The stream is the
// standard input and output of its own SSH session, so no host opens a port or needs forwarding,
// and a host's program ends when its stream does.
package ansible

import (
	"bufio"
	"cmp"
	"context"
	_ "embed"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

//go:embed playbook.yaml
var playbook []byte

// clearUpAfter runs Ansible, then ends its shared connections, which would stay for a minute,
// and removes the session's directory. It does so even if this process has been killed.
const clearUpAfter = `dir=$1; shift; trap : TERM; "$@"
for master in "$dir"/ssh/*; do ssh -F none -S "$master" -O exit host; done >/dev/null 2>&1
rm -rf "$dir"`

// maxHosts bounds an inventory, since Ansible keeps a process for each host.
const maxHosts = 100

// Session is one run of the playbook.
type Session struct {
	dir      string
	listener net.Listener
	arrivals chan *Host
	hosts    []*Host

	cmd    *exec.Cmd
	output *output
}

// Host is a running copy of this program.
type Host struct {
	Greeting
	net.Conn
}

// Start runs `utilcache command GREETING` on each host; the command must pass that to Answer.
// Options are the user's own for ansible-playbook.
func Start(inventory, command string, options []string) (_ *Session, err error) {
	if err := checkOptions(options); err != nil {
		return nil, err
	}
	tool, err := exec.LookPath("ansible-playbook")
	if err != nil {
		return nil, fmt.Errorf("--hosts needs Ansible on this machine, such as Debian's ansible-core: %w", err)
	}
	if _, err := os.Stat(inventory); err != nil && !strings.Contains(inventory, ",") { // as in Ansible's "a,b"
		return nil, fmt.Errorf("--hosts: %w", err)
	}
	s := &Session{arrivals: make(chan *Host, maxHosts)}
	defer func() {
		if err != nil {
			s.release()
		}
	}()
	if err := s.furnish(); err != nil {
		return nil, err
	}
	var system unix.Utsname
	if err := unix.Uname(&system); err != nil {
		return nil, err
	}
	s.cmd = exec.Command("/bin/sh", slices.Concat([]string{"-c", clearUpAfter, "sh", s.dir, tool}, options, []string{
		"--inventory=" + inventory, fmt.Sprint("--forks=", maxHosts+1), s.file("playbook.yaml"),
		"--extra-vars=utilcache_command=" + command + " utilcache_machine=" + unix.ByteSliceToString(system.Machine[:]),
	})...)
	s.cmd.Env = append(os.Environ(), outputSettings...)
	s.cmd.Env = append(s.cmd.Env, dirVariable+"="+s.dir, "ANSIBLE_SSH_CONTROL_PATH_DIR="+s.file("ssh"))
	// Ctrl-C must not reach Ansible, which would stop without clearing up the hosts.
	s.cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	if s.output, err = watch(s.cmd); err != nil {
		return nil, err
	}
	go s.listen()
	return s, nil
}

// checkOptions refuses those that need a terminal, or that keep Ansible from running anything.
func checkOptions(options []string) error {
	for _, option := range options {
		var instead string
		switch option {
		case "-K", "--ask-become-pass":
			instead = "--become-password-file"
		case "-k", "--ask-pass":
			instead = "--connection-password-file"
		case "-J", "--ask-vault-pass", "--ask-vault-password":
			instead = "--vault-password-file"
		case "-C", "--check", "--step":
			return fmt.Errorf("with %s, Ansible would not start the hosts", option)
		default:
			continue
		}
		return fmt.Errorf("%s: Ansible has no terminal here on which to ask; give it %s FILE", option, instead)
	}
	return nil
}

// plainPath matches one that is short enough for sockets, and that ssh and a shell take as it is.
var plainPath = regexp.MustCompile(`^/[\w/.-]{0,40}$`)

func (s *Session) furnish() error {
	program, err := os.Executable()
	if err != nil {
		return err
	}
	temp := filepath.Clean(os.TempDir())
	if !plainPath.MatchString(temp) {
		temp = "/tmp"
	}
	if s.dir, err = os.MkdirTemp(temp, "utilcache-"); err != nil {
		return err
	}
	s.listener, err = net.Listen("unix", s.file("socket"))
	return cmp.Or(err, os.Mkdir(s.file("taps"), 0o700), os.Symlink(program, s.file("utilcache")), os.WriteFile(s.file("playbook.yaml"), playbook, 0o600))
}

func (s *Session) file(name string) string { return filepath.Join(s.dir, name) }

func (s *Session) listen() {
	for {
		conn, err := s.listener.Accept()
		if err != nil {
			return
		}
		// A host sends only blank lines until it is asked, so the buffer takes nothing that matters.
		line, _ := bufio.NewReader(conn).ReadString('\n') // half a line does not parse
		if greeting, err := parseGreeting(line); err != nil || len(s.arrivals) == maxHosts {
			conn.Close() // Ansible reports the host as it ends
		} else {
			s.arrivals <- &Host{greeting, conn}
		}
	}
}

// Accept waits for another host to start. Its error names each host that could not.
func (s *Session) Accept(ctx context.Context) (*Host, error) {
	select {
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	case host := <-s.arrivals:
		if s.hosts = append(s.hosts, host); len(host.All) > maxHosts {
			return nil, fmt.Errorf("the inventory has %d hosts, and the lab takes at most %d; choose some with -- --limit PATTERN", len(host.All), maxHosts)
		}
		return host, nil
	case <-s.output.failed:
	case <-s.output.ended:
	}
	s.finish() // to hear of every host that fails
	return nil, cmp.Or(ctx.Err(), s.output.failure())
}

// Complaint returns what Ansible says of a host whose stream has ended, if it does so soon.
func (s *Session) Complaint(host string) string {
	for deadline := time.Now().Add(2 * time.Second); time.Now().Before(deadline); time.Sleep(50 * time.Millisecond) {
		if complaint := s.output.complaint(host); complaint != "" {
			return complaint
		}
	}
	return ""
}

// finish ends the streams, and lets Ansible remove what it has copied.
func (s *Session) finish() {
	s.listener.Close()
	patience := 20 * time.Second // for a copy that is under way
	if len(s.hosts) > 0 && len(s.hosts) == len(s.hosts[0].All) {
		patience = 5 * time.Second
	}
	for _, host := range s.hosts {
		host.Close()
	}
	for signal, timeout := unix.SIGTERM, time.After(patience); ; {
		select {
		case late := <-s.arrivals:
			late.Close()
		case <-s.output.ended:
			return
		case <-timeout:
			_ = unix.Kill(-s.cmd.Process.Pid, signal) // it may have just ended
			signal, timeout = unix.SIGKILL, time.After(5*time.Second)
		}
	}
}

// Close stops the program on every host that can be reached, and leaves nothing here or there.
func (s *Session) Close() {
	s.finish()
	s.release()
}

func (s *Session) release() {
	if s.listener != nil {
		s.listener.Close()
	}
	_ = os.RemoveAll(s.dir) // a leftover is no failure
}
