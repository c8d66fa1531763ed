package bench

import (
	"errors"
	"fmt"
	"runtime"
	"slices"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

// harness is the bare programs, sized for a variant, and the program that times them and the node.
type harness struct {
	bareObjects
	ifindex uint32 // that frames arrive on, if not loopback
}

// newHarness gives the bare store room for frames like these, for each of the variant's names.
func (s *site) newHarness(v variant, like packet) (*harness, error) {
	spec, err := loadBare()
	if err != nil {
		return nil, err
	}
	var lens [len(bareStep{}.Frames)]uint32
	for i, frame := range like {
		lens[i] = uint32(len(frame))
	}
	size := slices.Max(lens[:])
	spec.Maps[bareMapNameList].MaxEntries = uint32(v.listLen())
	spec.Maps[bareMapReplies].MaxEntries, spec.Maps[bareMapReplies].ValueSize = uint32(v.names), size*uint32(len(like))
	if spec.Maps[bareMapLruReplies].ValueSize = size; v.inLRUMap() {
		spec.Maps[bareMapLruReplies].MaxEntries = uint32(v.names)
	}
	if err := errors.Join(spec.Variables[bareVarNames].Set(uint32(v.names)), spec.Variables[bareVarFrames].Set(uint32(len(like))),
		spec.Variables[bareVarSize].Set(size), spec.Variables[bareVarLens].Set(lens)); err != nil {
		return nil, err
	}
	h := &harness{}
	if err := spec.LoadAndAssign(&h.bareObjects, nil); err != nil {
		return nil, fmt.Errorf("load the bare programs: %w", err)
	}
	s.onClose(h.Close)
	return h, nil
}

// putReplies fills the bare store.
func (h *harness) putReplies(reply func(id uint32) packet) error {
	for id := range h.Replies.MaxEntries() {
		value := make([]byte, h.Replies.ValueSize())
		frames := reply(id)
		for i, frame := range frames {
			copy(value[i*len(value)/len(frames):], frame)
		}
		if err := h.Replies.Put(id, value); err != nil {
			return fmt.Errorf("store a fixed reply: %w", err)
		}
	}
	return nil
}

// play is a script for the harness.
type play struct {
	steps   []packet
	batches int
	first   uint32 // of names that are all new
	listed  int    // or how many names of the list to cycle through
	// evenCosts leaves ULC as it is. Otherwise each Data is costlier than the last.
	evenCosts bool
}

// packets counts those of the first step: one more begins, to end the last batch.
func (p play) packets() uint64 { return uint64(p.batches*batch + 1) }

// timing is the outcome of a play.
type timing struct {
	ns      []float64 // a packet, for each step
	verdict uint32    // on the last frame,
	left    []byte    // and what the program made of that
}

// time takes each step's median lap, which leaves out those that the
// scheduler broke into. The harness's own work is included.
func (h *harness) time(p play, programs ...*ebpf.Program) (timing, error) {
	entry, subjects, lap := h.HarnessXdp, h.XdpSubjects, batch
	if programs[0].Type() == ebpf.SchedCLS {
		entry, subjects, lap = h.HarnessTc, h.TcSubjects, 32 // a batch of large Data outlasts a time slice
	}
	script := &bareScript{Steps: uint32(len(p.steps)), First: p.first, Listed: uint32(p.listed), Lap: uint32(lap)}
	run := ebpf.RunOptions{Data: p.steps[0][0], DataOut: make([]byte, len(bareTemplate{}.Bytes)), Repeat: 1}
	for i, frames := range p.steps {
		script.List[i].Count = uint32(len(frames))
		for j, frame := range frames {
			script.List[i].Frames[j] = newTemplate(frame, len(frames) > 1, !p.evenCosts)
		}
		run.Repeat += uint32(p.batches * batch * len(frames))
		if err := subjects.Put(uint32(i), programs[i]); err != nil {
			return timing{}, fmt.Errorf("chain a program: %w", err)
		}
	}
	if err := h.Script.Set(script); err != nil {
		return timing{}, err
	}
	if h.ifindex != 0 {
		run.Context = [6]uint32{1: uint32(len(run.Data)), 3: h.ifindex} // struct xdp_md
	}
	var t timing
	var failures uint64
	err := undisturbed(func() (err error) {
		t.verdict, err = entry.Run(&run)
		return err
	})
	if err := errors.Join(err, h.Script.Get(script), h.Failures.Get(&failures)); err != nil {
		return timing{}, fmt.Errorf("run the harness: %w", err)
	}
	if failures > 0 {
		return timing{}, fmt.Errorf("the harness or a bare program failed %d times", failures)
	}
	t.left = run.DataOut
	for i := range p.steps {
		laps := script.List[i].Ns[:]
		t.ns = append(t.ns, float64(quantile(laps[:min(p.batches*batch/lap, len(laps))], 0.5))/float64(lap))
	}
	return t, nil
}

// net is the same as plain test runs would find it: with what the harness adds to an empty program taken off.
func (h *harness) net(p play, programs ...*ebpf.Program) (timing, error) {
	pass := h.BarePass
	if programs[0].Type() == ebpf.SchedCLS {
		pass = h.BarePassTc
	}
	own, errOwn := h.ownTime(p, pass)
	t, err := h.time(p, programs...)
	if err := errors.Join(errOwn, err); err != nil {
		return timing{}, err
	}
	for i := range p.steps {
		t.ns[i] -= own[i]
	}
	return t, nil
}

// ownTime is what the harness adds to an empty program, for a packet of each step.
func (h *harness) ownTime(p play, pass *ebpf.Program) ([]float64, error) {
	empty, errEmpty := timeUnchanged(pass, otherFrame(), passRepeats/4)
	idle, errIdle := h.time(p, slices.Repeat([]*ebpf.Program{pass}, len(p.steps))...)
	if err := errors.Join(errEmpty, errIdle); err != nil {
		return nil, err
	}
	for i, frames := range p.steps {
		idle.ns[i] -= float64(len(frames)) * empty
	}
	return idle.ns, nil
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
