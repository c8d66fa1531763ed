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
	d := &wakeup{file: os.NewFile(uintptr(fd), "epoll"), answer: answer}
	if err == nil {
		d.conn, err = d.file.SyscallConn()
	}
	if err != nil {
		d.file.Close()
		return nil, fmt.Errorf("epoll: %w", err)
	}
	return d, nil
}

func (d *wakeup) close() error { return d.file.Close() }

// wait calls answer until it succeeds, and a last time when limit has passed.
func (d *wakeup) wait(limit time.Duration) error {
	if limit > 0 {
		err := d.file.SetReadDeadline(time.Now().Add(limit))
		if err == nil {
			err = d.conn.Read(d.answer)
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return err
		}
	}
	d.answer(0)
	return nil
}
