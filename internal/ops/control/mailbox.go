// Package control carries commands to a node's agent, and applies them there.
//
// A client may be in any network, mount or PID namespace, and shares only the state directory
// with the agent. bpffs holds no sockets or plain files, but it does hold symbolic links, which
// are made whole in one step and can be read whoever made them. So a message is the target of
// one, in a directory that only the agent's user and root may enter:
//
//	control/            the agent holds a flock on it while it listens
//	control/ID-request  made by a client; whoever removes it, agent or client, decides whether it runs
//	control/ID-reply    made by the agent, and removed by the client
package control

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/node/pin"
)

const (
	requestSuffix = "-request"
	replySuffix   = "-reply"
	maxMessage    = unix.PathMax - 1
)

// mailbox is the directory, held open so that a later agent's is never taken for it.
type mailbox struct {
	*os.Root
	lock *os.File
}

func mailboxIn(stateDir string) string { return filepath.Join(stateDir, pin.ControlDir) }

func openMailbox(stateDir string) (*mailbox, error) {
	root, err := os.OpenRoot(mailboxIn(stateDir))
	if err != nil {
		return nil, err
	}
	lock, err := root.Open(".")
	if err != nil {
		return nil, errors.Join(err, root.Close())
	}
	return &mailbox{root, lock}, nil
}

func (m *mailbox) close() {
	m.lock.Close()
	m.Close()
}

// list names the messages of one kind, in order. It opens nothing, so it works in a process that has used up its files.
func (m *mailbox) list(suffix string) ([]string, error) {
	if _, err := m.lock.Seek(0, io.SeekStart); err != nil {
		return nil, err
	}
	names, err := m.lock.Readdirnames(0)
	slices.Sort(names)
	return slices.DeleteFunc(names, func(name string) bool { return !strings.HasSuffix(name, suffix) }), err
}

func post[T Request | reply](m *mailbox, name string, message T) error {
	text, err := json.Marshal(message)
	if err != nil {
		return err
	}
	if len(text) > maxMessage {
		return fmt.Errorf("the message takes %d bytes, and %d is the most; use shorter names", len(text), maxMessage)
	}
	return m.Symlink(string(text), name)
}

// take reads a message and removes it. If another was first, the error matches fs.ErrNotExist.
func take[T Request | reply](m *mailbox, name string) (message T, err error) {
	text, err := m.Readlink(name)
	if errors.Is(err, fs.ErrNotExist) {
		return message, err // to remove it now would lose one that has just come
	}
	if err := errors.Join(err, m.Remove(name)); err != nil {
		return message, err
	}
	err = json.Unmarshal([]byte(text), &message)
	return message, err
}

// isHeld reports whether an agent has its flock on a directory.
func isHeld(dir *os.File) bool {
	if err := unix.Flock(int(dir.Fd()), unix.LOCK_SH|unix.LOCK_NB); err != nil {
		return true
	}
	_ = unix.Flock(int(dir.Fd()), unix.LOCK_UN) // closing it unlocks too
	return false
}
