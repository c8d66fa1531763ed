package pktgen

import (
	"errors"
	"fmt"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// wakeup waits for a socket in Go's poller, so that hundreds of ports need no
// thread each. Given the socket itself, the poller would also watch for room to
// write, and wake for every packet sent; so it gets an epoll set that holds the
// socket for reading alone.
type wakeup struct {
	file *os.File
	conn syscall.RawConn
	// answer reads without blocking and reports whether the wait is over.
	answer func(uintptr) bool
}

func newWakeup(socket int, answer func(uintptr) bool) (*wakeup, error) {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("epoll: %w", err)
	}
	err = errors.Join(
		unix.EpollCtl(fd, unix.EPOLL_CTL_ADD, socket, &unix.EpollEvent{Events: unix.EPOLLIN}),
		unix.SetNonblock(fd, true))
	w := &wakeup{file: os.NewFile(uintptr(fd), "epoll"), answer: answer}
	if err == nil {
		w.conn, err = w.file.SyscallConn()
	}
	if err != nil {
		w.file.Close()
		return nil, fmt.Errorf("epoll: %w", err)
	}
	return w, nil
}

func (w *wakeup) close() error { return w.file.Close() }

// wait calls answer until it succeeds, and a last time when limit has passed.
func (w *wakeup) wait(limit time.Duration) error {
	if limit > 0 {
		err := w.file.SetReadDeadline(time.Now().Add(limit))
		if err == nil {
			err = w.conn.Read(w.answer)
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return err
		}
	}
	w.answer(0)
	return nil
}
