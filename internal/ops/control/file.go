package control

import (
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// handOverWait bounds the agent's wait for a client's descriptor.
const handOverWait = 5 * time.Second

// A File is one that a client has open for the agent to read. The agent of the service is another user, and sees
// other mounts, so the path may not lead it there. The client then passes its descriptor, by an abstract socket.
type File struct {
	Path   string `json:"path"`
	Socket string `json:"socket"`
	Device uint64 `json:"device"`
	Inode  uint64 `json:"inode"`
}

// ShareFile opens a file, and offers it to the owner of stateDir until stop is called.
func ShareFile(path, stateDir string) (_ File, stop func(), err error) {
	file, err := os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK, 0) // a pipe would wait for a writer
	if err != nil {
		return File{}, nil, err
	}
	f := File{Socket: "@utilcache-" + rand.Text()}
	f.Device, f.Inode = identity(file)
	var listener *net.UnixListener
	if f.Path, err = filepath.Abs(path); err == nil {
		listener, err = net.ListenUnix("unix", &net.UnixAddr{Name: f.Socket})
	}
	if err != nil {
		return File{}, nil, errors.Join(err, file.Close())
	}
	go func() {
		defer file.Close()
		for {
			conn, err := listener.AcceptUnix()
			if err != nil {
				return
			}
			if isAgent(conn, stateDir) {
				_, _, _ = conn.WriteMsgUnix([]byte{0}, unix.UnixRights(int(file.Fd())), nil) // the agent reports what it lacks
			}
			conn.Close()
		}
	}()
	return f, func() { listener.Close() }, nil
}

func identity(file *os.File) (device, inode uint64) {
	var stat unix.Stat_t
	_ = unix.Fstat(int(file.Fd()), &stat) // reading it would fail too
	return stat.Dev, stat.Ino
}

// isAgent asks whether a peer is the user that made the mailbox, since anybody can connect to an abstract socket.
func isAgent(conn *net.UnixConn, stateDir string) (is bool) {
	box, err := os.Stat(mailboxIn(stateDir))
	raw, rawErr := conn.SyscallConn()
	return err == nil && rawErr == nil && raw.Control(func(fd uintptr) {
		peer, err := unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED)
		is = err == nil && peer.Uid == box.Sys().(*syscall.Stat_t).Uid
	}) == nil && is
}

// Open opens the file in the agent.
func (f File) Open() (*os.File, error) {
	file, err := f.checked(os.OpenFile(f.Path, os.O_RDONLY|unix.O_NONBLOCK, 0))
	if err == nil {
		return file, nil
	}
	if file, handErr := f.checked(f.receive()); handErr == nil {
		return file, nil
	}
	return nil, fmt.Errorf("the agent cannot read the file (%w); run the command in the agent's network namespace, or put the file where its user can read it", err)
}

func (f File) checked(file *os.File, err error) (*os.File, error) {
	if err != nil {
		return nil, err
	}
	if device, inode := identity(file); device != f.Device || inode != f.Inode {
		return nil, errors.Join(fmt.Errorf("to it, %s is another file", f.Path), file.Close())
	}
	return file, nil
}

func (f File) receive() (*os.File, error) {
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: f.Socket})
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(handOverWait)) // it is open
	oob := make([]byte, unix.CmsgLen(4))               // room for one descriptor
	_, size, _, _, err := conn.ReadMsgUnix(make([]byte, 1), oob)
	if messages, _ := unix.ParseSocketControlMessage(oob[:max(size, 0)]); len(messages) == 1 {
		if fds, _ := unix.ParseUnixRights(&messages[0]); len(fds) == 1 {
			return os.NewFile(uintptr(fds[0]), f.Path), nil
		}
	}
	return nil, errors.Join(errors.New("the client sent no descriptor"), err)
}
