package ansible

import (
	"bytes"
	"encoding/base64"
	"errors"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"time"
)

// dirVariable tells a tap of its session.
const dirVariable = "UTILCACHE_ANSIBLE_DIR"

// IsTap reports whether Ansible has started this process as its ssh. Ansible gives a command's output
// only once it has ended, so this program stands between the two, and takes the stream to the session.
func IsTap() bool {
	dir := os.Getenv(dirVariable)
	return dir != "" && filepath.Dir(os.Args[0]) == filepath.Join(dir, "taps")
}

// Tap runs the real ssh with this process's arguments, and returns its exit code.
func Tap() (code int, err error) {
	const unreachable = 255 // as from ssh
	name, err := base64.URLEncoding.DecodeString(filepath.Base(os.Args[0]))
	if err != nil {
		return unreachable, err
	}
	// Without these, a host that dies while the program is copied holds Ansible for a quarter of an hour.
	ssh := exec.Command(string(name), append([]string{"-o", "ServerAliveInterval=5", "-o", "ServerAliveCountMax=6"}, os.Args[1:]...)...)
	input, err := ssh.StdinPipe()
	if err != nil {
		return unreachable, err
	}
	t := &tap{ssh: ssh, input: input}
	ssh.Stdout, ssh.Stderr, ssh.WaitDelay = t, os.Stderr, time.Second
	if err := ssh.Start(); err != nil {
		return unreachable, err
	}
	go func() {
		// This is a password for sudo, or a file. Ansible leaves it open for as long as a script runs.
		_, _ = io.Copy(input, os.Stdin)
		input.Close()
	}()
	if err := ssh.Wait(); ssh.ProcessState.ExitCode() < 0 {
		return unreachable, errors.Join(errors.New("ssh was cut off"), err)
	}
	return ssh.ProcessState.ExitCode(), nil
}

// tap passes ssh's output to Ansible up to the marker, and to the session after it.
type tap struct {
	ssh     *exec.Cmd
	input   io.WriteCloser
	recent  []byte // that may hold the start of the marker
	session net.Conn
}

func (t *tap) Write(p []byte) (int, error) {
	if t.session != nil {
		return t.session.Write(p)
	}
	t.recent = append(t.recent[max(len(t.recent)-len(marker), 0):], p...)
	_, stream, found := bytes.Cut(t.recent, []byte(marker))
	if _, err := os.Stdout.Write(p[:len(p)-len(stream)]); err != nil || !found {
		return len(p), err
	}
	session, err := net.Dial("unix", filepath.Join(os.Getenv(dirVariable), "socket"))
	if err != nil {
		t.hangUp()
		return 0, err
	}
	t.session = session
	go func() {
		_, _ = io.Copy(t.input, session) // either end may close it
		t.hangUp()
	}()
	_, err = session.Write(stream)
	return len(p), err
}

// hangUp ends the host's program. One that does not answer is not waited for.
func (t *tap) hangUp() {
	t.input.Close()
	time.AfterFunc(3*time.Second, func() { _ = t.ssh.Process.Kill() }) // it may have ended
}
