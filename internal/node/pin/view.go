package pin

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"
)

// A View is a state directory as a process that does not hold it sees it.
type View struct {
	*State
	Locked bool // whether an agent holds it
	node   *State
}

// Look opens a directory that has a node. What is read from it is of one node if Replaced is false afterwards.
func Look(dir string) (_ *View, err error) {
	v := new(View)
	if v.State, err = openDir(dir); err != nil {
		return nil, err
	}
	if err = v.flock(unix.LOCK_SH); errors.Is(err, ErrLocked) {
		v.Locked, err = true, nil
	} else if err == nil {
		err = v.flock(unix.LOCK_UN)
	}
	if err == nil {
		v.node, err = openDir(v.path(nodeDir))
	}
	if err != nil {
		return nil, errors.Join(err, v.State.Close())
	}
	return v, nil
}

func openDir(path string) (*State, error) {
	dir, err := os.Open(path)
	return &State{dir: dir}, err
}

// Replaced reports whether the node that was there at first has gone.
func (v *View) Replaced() bool { return !v.node.isAt(v.path(nodeDir)) }

// AwaitTakeover returns once no node is about to replace this one. If it has not
// been Replaced by then, any successor will see what was done to it before the call.
func (v *View) AwaitTakeover() error {
	err := v.node.flock(unix.LOCK_SH)
	for ; errors.Is(err, ErrLocked); err = v.node.flock(unix.LOCK_SH) {
		time.Sleep(10 * time.Millisecond)
	}
	return errors.Join(err, v.node.flock(unix.LOCK_UN))
}

// Close ends the view.
func (v *View) Close() error { return errors.Join(v.node.Close(), v.State.Close()) }

// LockTracing admits one tracer at a time, or gives ErrLocked. It holds the directory of claims, which outlasts any one node.
func LockTracing(dir string) (io.Closer, error) {
	lock, err := openDir(filepath.Join(dir, linksDir))
	if err != nil {
		return nil, err
	}
	if err := lock.flock(unix.LOCK_EX); err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	return lock, nil
}
