package bench

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

// spinner has whatever time nothing else wants of one CPU, and so tells how much the rest take.
// The kernel's own accounts will not do: they can book a softirq on an idle CPU as idle time.
// It spins in BPF, where Go's scheduler leaves it alone.
type spinner struct{ spun *ebpf.Variable }

// spinRepeats take a few tenths of a second, so that the thread is seldom back in Go.
const spinRepeats = 1 << 22

func (s *site) spin(cpu int) (spinner, error) {
	h, err := s.newHarness(variant{names: 1}, packet{otherFrame()})
	if err != nil {
		return spinner{}, err
	}
	return spinner{h.Spun}, s.loopOn(cpu, unix.SCHED_IDLE, func() error {
		_, err := timeUnchanged(h.Spin, otherFrame(), spinRepeats)
		return err
	})
}

// taken returns how long f ran, and for how much of that others had the CPU.
func (s spinner) taken(f func() error) (busy, elapsed time.Duration, err error) {
	var before, after uint64
	errBefore := s.spun.Get(&before)
	start := time.Now()
	err = f()
	elapsed = time.Since(start)
	err = errors.Join(errBefore, err, s.spun.Get(&after))
	return elapsed - time.Duration(after-before), elapsed, err
}

// atRest is the share of the CPU that others take while nothing is asked of them.
func (s spinner) atRest() (float64, error) {
	busy, elapsed, err := s.taken(func() error {
		time.Sleep(servingRound)
		return nil
	})
	return float64(busy) / float64(elapsed), err
}

// loopOn repeats a step until the site is closed, in a thread of its own with a CPU and a scheduling policy.
func (s *site) loopOn(cpu int, policy uint32, step func() error) error {
	var stop atomic.Bool
	started, ended := make(chan int), make(chan error, 1)
	go func() {
		runtime.LockOSThread() // for good, so that nothing else inherits its settings
		started <- unix.Gettid()
		var err error
		for err == nil && !stop.Load() {
			err = step()
		}
		ended <- err
	}()
	tid := <-started
	s.onClose(func() error {
		_ = unix.SchedSetAttr(tid, &unix.SchedAttr{Policy: unix.SCHED_NORMAL}, 0) // only so that it ends sooner on a busy CPU
		stop.Store(true)
		return <-ended
	})
	return errors.Join(unix.SchedSetaffinity(tid, only(cpu)), unix.SchedSetAttr(tid, &unix.SchedAttr{Policy: policy}, 0))
}

func only(cpu int) *unix.CPUSet {
	var set unix.CPUSet
	set.Set(cpu)
	return &set
}

// confine moves every thread of a process to some CPUs. Later threads inherit them.
func confine(pid int, cpus *unix.CPUSet) error {
	for range 2 { // a thread may have been made during the first pass
		threads, err := os.ReadDir(fmt.Sprintf("/proc/%d/task", pid))
		if err != nil {
			return err
		}
		for _, thread := range threads {
			tid, _ := strconv.Atoi(thread.Name()) // all are numbers
			if err := unix.SchedSetaffinity(tid, cpus); err != nil && !errors.Is(err, unix.ESRCH) {
				return fmt.Errorf("set the CPUs of thread %d: %w", tid, err)
			}
		}
	}
	return nil
}

// cpuPair stands for two hosts.
type cpuPair struct{ client, server int }

// splitCPUs leaves this process one CPU until the site is closed, and picks another for the servers.
func (s *site) splitCPUs() (cpuPair, error) {
	var allowed unix.CPUSet
	if err := unix.SchedGetaffinity(0, &allowed); err != nil {
		return cpuPair{}, err
	}
	var cpus []int
	for cpu := 0; len(cpus) < allowed.Count(); cpu++ {
		if allowed.IsSet(cpu) {
			cpus = append(cpus, cpu)
		}
	}
	if len(cpus) < 2 {
		return cpuPair{}, errors.New("a client and a server need a CPU each")
	}
	// Go would otherwise come down to one thread at a time, and the server's would wait for the client's.
	procs := runtime.GOMAXPROCS(4)
	s.onClose(func() error {
		runtime.GOMAXPROCS(procs)
		return confine(os.Getpid(), &allowed)
	})
	return cpuPair{cpus[0], cpus[1]}, confine(os.Getpid(), only(cpus[0]))
}
