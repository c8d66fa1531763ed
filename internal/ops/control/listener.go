package control

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// pollPeriod paces the look for requests after an error, and where the user has no inotify instance left.
	pollPeriod = 100 * time.Millisecond
	// A reply that is this old has lost its client.
	replyLife = time.Minute
	// lastWord bounds how long Close waits for clients to take their replies.
	lastWord = time.Second
	// maxError leaves room for JSON to escape every byte.
	maxError = maxMessage/6 - 16
)

// Listener is the agent's end of the channel. A nil one hears nothing.
type Listener struct {
	box     *mailbox
	dir     string
	inotify *os.File
	ready   chan struct{}
	closed  chan struct{}
}

// Listen opens the channel in a state directory that the caller's agent holds. What was
// asked of an earlier agent is dropped. With no directory it returns nil.
func Listen(stateDir string) (*Listener, error) {
	if stateDir == "" {
		return nil, nil
	}
	l := &Listener{dir: mailboxIn(stateDir), ready: make(chan struct{}, 1), closed: make(chan struct{})}
	err := errors.Join(os.RemoveAll(l.dir), os.Mkdir(l.dir, 0o700))
	if err == nil {
		l.box, err = openMailbox(stateDir)
	}
	if err != nil {
		return nil, err
	}
	l.watch()
	if err := unix.Flock(int(l.box.lock.Fd()), unix.LOCK_EX); err != nil {
		l.Close()
		return nil, os.NewSyscallError("flock", err)
	}
	return l, nil
}

func (l *Listener) watch() {
	if fd, err := unix.InotifyInit1(unix.IN_CLOEXEC | unix.IN_NONBLOCK); err == nil {
		if _, err := unix.InotifyAddWatch(fd, l.dir, unix.IN_CREATE); err == nil {
			l.inotify = os.NewFile(uintptr(fd), "inotify")
		} else {
			unix.Close(fd)
		}
	}
	go func() {
		for events := make([]byte, 4096); ; {
			if _, err := l.inotify.Read(events); err != nil { // as from a nil file
				select {
				case <-l.closed:
					return
				case <-time.After(pollPeriod):
				}
			}
			l.wake()
		}
	}()
}

func (l *Listener) wake() {
	select {
	case l.ready <- struct{}{}:
	default:
	}
}

// Ready yields when there may be something to Answer.
func (l *Listener) Ready() <-chan struct{} {
	if l == nil {
		return nil
	}
	return l.ready
}

// Answer gives each waiting request to do, and its outcome to the client. It ends after a Stop.
func (l *Listener) Answer(do func(Request) (Result, error)) {
	replies, _ := l.box.list(replySuffix) // the next round tries again
	for _, name := range replies {
		if info, err := l.box.Lstat(name); err == nil && time.Since(info.ModTime()) > replyLife {
			_ = l.box.Remove(name) // likewise
		}
	}
	requests, err := l.box.list(requestSuffix)
	if err != nil && !errors.Is(err, fs.ErrNotExist) { // a directory that is gone holds none
		time.AfterFunc(pollPeriod, l.wake) // a request raises only one event, which is spent
	}
	for _, asked := range requests {
		var r reply
		request, err := take[Request](l.box, asked)
		if errors.Is(err, fs.ErrNotExist) {
			continue
		} else if err == nil {
			r.Result, err = do(request)
		}
		name := strings.TrimSuffix(asked, requestSuffix) + replySuffix
		if err != nil {
			r = reply{Error: err.Error()}
		}
		if post(l.box, name, r) != nil {
			err = post(l.box, name, r.shortened())
			if err != nil {
				slog.Error("cannot answer a command", "error", err)
			}
		}
		if request.Action == Stop {
			return
		}
	}
}

// shortened fits any reply into a message.
func (r reply) shortened() reply {
	cut := func(text string) string {
		if len(text) > maxError {
			return fmt.Sprint(strings.ToValidUTF8(text[:maxError], ""), "…")
		}
		return text
	}
	return reply{Result{Message: cut(r.Message)}, cut(r.Error)}
}

// Close ends the channel. Call it while the agent still holds the state directory.
func (l *Listener) Close() {
	if l == nil {
		return
	}
	for start := time.Now(); time.Since(start) < lastWord; time.Sleep(clientPoll) {
		if replies, _ := l.box.list(replySuffix); len(replies) == 0 {
			break
		}
	}
	close(l.closed)
	l.inotify.Close()
	_ = os.RemoveAll(l.dir) // what stays goes with the node, or at the next Listen
	l.box.close()
}
