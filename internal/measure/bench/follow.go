package bench

import (
	"bytes"
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/base/policies"
	"github.com/utilcache/utilcache/internal/measure/forwarder"
	"github.com/utilcache/utilcache/internal/netlab"
)

// followRound is long enough for the agent's polls to be in it.
const followRound = 1500 * time.Millisecond

// following has a forwarder pass on cold 8,000-byte Data, alone and with a node that follows it.
// The agent is a process on the host's CPU, so that its work counts too.
func (o Options) following(name string, v variant, program forwarder.Program) measurement {
	v.size, v.fragmenting = 8000, true
	all := []series{{name: name, unit: unitTime}, {name: name + "/mbit", unit: "Mbit/s"}}
	return measurement{all, func(r *run) error {
		cpus, err := r.splitCPUs()
		if err != nil {
			return err
		}
		state, err := netlab.NewBPFFS()
		if err != nil {
			return err
		}
		r.onClose(state.Close)
		stateDir := filepath.Join(state.Path(), "node")
		alone, errAlone := r.newHost(v, cpus, func(h *host) error { return h.startForwarder(program) })
		followed, err := r.newHost(v, cpus, func(h *host) error { return h.startFollower(o.Binary, stateDir, program) })
		if err := errors.Join(errAlone, err); err != nil {
			return err
		}
		return o.repeatBesideSpinner(r, cpus.server, func(spinner spinner, atRest float64) error {
			theirs, errAlone := alone.turn(spinner, atRest, followRound, missBurst, alone.nextNew)
			before, errBefore := agent.ReadStatus(stateDir)
			ours, err := followed.turn(spinner, atRest, followRound, missBurst, followed.nextNew)
			after, errAfter := agent.ReadStatus(stateDir)
			if err := errors.Join(errAlone, errBefore, err, errAfter); err != nil {
				return err
			}
			if passed := int(after.Total.PassedUp - before.Total.PassedUp); theirs.data == 0 || 20*passed >= ours.data {
				return fmt.Errorf("%w: the forwarder got %d Interests for %d Data, and alone passed on %d", errOffPath, passed, ours.data, theirs.data)
			}
			r.cases[0].add(ours.ns, theirs.ns)
			r.cases[1].add(8e-6*float64(v.size)*ours.rate, 8e-6*float64(v.size)*theirs.rate)
			return nil
		})
	}}
}

// startFollower returns once the node has the forwarder's route.
func (h *host) startFollower(binary, stateDir string, program forwarder.Program) error {
	if err := h.startForwarder(program); err != nil {
		return err
	}
	var log bytes.Buffer
	flag := "--policy"
	if policies.IsFile(h.policy) {
		flag = "--policy-file"
	}
	cmd := exec.Command(binary, "run", "--state-dir", stateDir, flag, h.policy, "-i", h.down.near.Name, "-i", h.up.near.Name, "--follow", h.socket)
	cmd.Stderr = &log
	if err := h.inside.Start(cmd); err != nil {
		return err
	}
	stop := func() error {
		_, _ = cmd.Process.Kill(), cmd.Wait() // the node goes with its namespace and its bpffs
		return nil
	}
	h.onClose(stop)
	for start := time.Now(); time.Since(start) < 20*time.Second && h.run.ctx.Err() == nil; time.Sleep(50 * time.Millisecond) {
		if s, err := agent.ReadStatus(stateDir); err == nil && s.Follow.Offloaded > 0 {
			return confine(cmd.Process.Pid, only(h.cpu))
		}
	}
	return errors.Join(stop(), fmt.Errorf("the node did not take the forwarder's route:\n%s", &log))
}
