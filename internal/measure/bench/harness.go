package bench

import (
	"errors"
	"fmt"
	"runtime"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

// harness is the bare programs, sized for a variant, and the program that times them and the node.
type harness struct {
	bareObjects
	ifindex uint32 // that frames arrive on, if not loopback
}

func (s *site) newHarness(v variant) (*harness, error) {
	spec, err := loadBare()
	if err != nil {
		return nil, err
	}
	spec.Maps[bareMapNameList].MaxEntries = uint32(v.listLen())
	spec.Maps[bareMapReplies].MaxEntries, spec.Maps[bareMapReplies].ValueSize = uint32(v.names), uint32(v.size)
	h := &harness{}
	if err := errors.Join(spec.Variables[bareVarSize].Set(uint32(v.size)), spec.Variables[bareVarNames].Set(uint32(v.names))); err != nil {
		return nil, err
	}
	if err := spec.LoadAndAssign(&h.bareObjects, nil); err != nil {
		return nil, fmt.Errorf("load the bare programs: %w", err)
	}
	s.onClose(h.Close)
	return h, nil
}

// play is a script for the harness.
type play struct {
	frames  [][]byte
	batches int
	first   uint32 // of names that are all new
	listed  int    // or how many names of the list to cycle through
	// evenCosts leaves ULC as it is. Otherwise each Data is costlier than the last.
	evenCosts bool
}

// packets counts those of the first step: one more begins, to end the last batch.
func (p play) packets() uint64 { return uint64(p.batches*batch + 1) }

// time returns the ns a packet in each step's median batch, which leaves out
// those that the scheduler broke into. The harness's own work is included.
func (h *harness) time(p play, programs ...*ebpf.Program) ([]float64, error) {
	script := &bareScript{Steps: uint32(len(p.frames)), First: p.first, Listed: uint32(p.listed)}
	for i, frame := range p.frames {
		script.List[i] = newStep(frame)
		if p.evenCosts {
			script.List[i].UlcAt = 0
		}
		if err := h.Subjects.Put(uint32(i), programs[i]); err != nil {
			return nil, fmt.Errorf("chain a program: %w", err)
		}
	}
	if err := h.Script.Set(script); err != nil {
		return nil, err
	}
	run := ebpf.RunOptions{Data: p.frames[0], Repeat: uint32(p.batches*batch*len(p.frames) + 1)}
	if h.ifindex != 0 {
		run.Context = [6]uint32{1: uint32(len(run.Data)), 3: h.ifindex} // struct xdp_md
	}
	var failures uint64
	err := undisturbed(func() error {
		_, err := h.Harness.Run(&run)
		return err
	})
	if err := errors.Join(err, h.Script.Get(script), h.Failures.Get(&failures)); err != nil {
		return nil, fmt.Errorf("run the harness: %w", err)
	}
	if failures > 0 {
		return nil, fmt.Errorf("a bare program failed %d times", failures)
	}
	times := make([]float64, len(p.frames))
	for i := range times {
		times[i] = float64(quantile(script.List[i].Ns[:p.batches], 0.5)) / batch
	}
	return times, nil
}

// net is the same as a plain test run would find it: with what the harness adds to an empty program taken off.
func (h *harness) net(p play, programs ...*ebpf.Program) ([]float64, error) {
	empty, errEmpty := timeUnchanged(h.BarePass, otherFrame(), passRepeats/4)
	idle, errIdle := h.time(p, h.BarePass, h.BarePass)
	times, err := h.time(p, programs...)
	if err := errors.Join(errEmpty, errIdle, err); err != nil {
		return nil, err
	}
	for i := range times {
		times[i] += empty - idle[i]
	}
	return times, nil
}

// timeUnchanged returns the ns a run of a program that leaves its frame as it
// is. The kernel's own figure has no fraction, so this reads the thread's clock.
func timeUnchanged(program *ebpf.Program, frame []byte, repeat uint32) (ns float64, err error) {
	err = undisturbed(func() error {
		before := cpuTime(unix.CLOCK_THREAD_CPUTIME_ID)
		_, err := program.Run(&ebpf.RunOptions{Data: frame, Repeat: repeat})
		ns = (cpuTime(unix.CLOCK_THREAD_CPUTIME_ID) - before) / float64(repeat)
		return err
	})
	return ns, err
}

// cpuTime is in ns.
func cpuTime(clock int32) float64 {
	var t unix.Timespec
	_ = unix.ClockGettime(clock, &t) // fails only for a clock that does not exist
	return float64(t.Nano())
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
