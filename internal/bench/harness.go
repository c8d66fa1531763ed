package bench

import (
	"errors"
	"fmt"
	"runtime"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

// play is a script for the harness: frames, and the programs that take them.
type play struct {
	frames  [][]byte
	first   uint32 // name
	cycle   bool   // use the first batch's names again and again
	batches int
}

// time returns the ns a packet in each step's median batch, which leaves out
// those that the scheduler broke into. The harness's own work is included.
func (p play) time(bare *bareObjects, programs ...*ebpf.Program) ([]float64, error) {
	script := bareScript{Steps: uint32(len(p.frames)), First: p.first}
	if p.cycle {
		script.Cycle = 1
	}
	for i, frame := range p.frames {
		script.List[i] = newStep(frame)
		if err := bare.Subjects.Put(uint32(i), programs[i]); err != nil {
			return nil, fmt.Errorf("chain a program: %w", err)
		}
	}
	if err := bare.Script.Set(script); err != nil {
		return nil, err
	}
	// The last batch is timed when one more packet begins.
	packets := p.batches * names
	_, err := bare.Harness.Run(&ebpf.RunOptions{Data: p.frames[0], Repeat: uint32(packets*len(p.frames) + 1)})
	var failures uint64
	if err := errors.Join(err, bare.Script.Get(&script), bare.Failures.Get(&failures)); err != nil {
		return nil, fmt.Errorf("run the harness: %w", err)
	}
	if failures > 0 {
		return nil, fmt.Errorf("a bare program failed %d times", failures)
	}
	times := make([]float64, len(p.frames))
	for i := range times {
		times[i] = float64(quantile(script.List[i].Ns[:p.batches], 0.5)) / names
	}
	return times, nil
}

// timeUnchanged returns the ns a run of a program that leaves its frame as it
// is. The kernel's own figure has no fraction, so this reads the thread's clock.
func timeUnchanged(program *ebpf.Program, frame []byte, repeat uint32) (float64, error) {
	var before, after unix.Timespec
	err := unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &before)
	_, runErr := program.Run(&ebpf.RunOptions{Data: frame, Repeat: repeat})
	err = errors.Join(err, runErr, unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &after))
	return float64(after.Nano()-before.Nano()) / float64(repeat), err
}

// undisturbed runs f on one thread with signals held back, since a signal
// makes a test run start over.
func undisturbed(f func() error) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var all, old unix.Sigset_t
	all.Val[0]--
	if err := unix.PthreadSigmask(unix.SIG_BLOCK, &all, &old); err != nil {
		return err
	}
	return errors.Join(f(), unix.PthreadSigmask(unix.SIG_SETMASK, &old, nil))
}
