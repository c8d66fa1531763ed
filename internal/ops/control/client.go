package control

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/node/pin"
)

const (
	clientPoll = 5 * time.Millisecond
	// startWait bounds the wait for an agent that holds the state to listen.
	startWait = 10 * time.Second
	// answerWait bounds the wait for it to take a request up. The work may take longer, as to copy a large store does.
	answerWait = time.Minute
)

// Send has the agent of the node in stateDir carry out a request, and waits for the outcome.
func Send(ctx context.Context, stateDir string, request Request) (Result, error) {
	state, err := os.Open(stateDir)
	if err != nil {
		return Result{}, whyNoAgent(stateDir, request)
	}
	defer state.Close()
	box, err := connect(ctx, state, request)
	if err != nil {
		return Result{}, err
	}
	defer box.close()
	result, err := exchange(ctx, box, request)
	if err != nil || request.Action != Stop {
		return result, err
	}
	return result, awaitEnd(ctx, state, result)
}

func pause(ctx context.Context) error {
	select {
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-time.After(clientPoll):
		return nil
	}
}

func connect(ctx context.Context, state *os.File, request Request) (*mailbox, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, startWait,
		fmt.Errorf("the agent at %s takes no commands: it is still starting, or is an older build; try again, or signal it", state.Name()))
	defer cancel()
	for isHeld(state) {
		box, err := openMailbox(state.Name())
		switch {
		case errors.Is(err, fs.ErrPermission):
			return nil, fmt.Errorf("changing the node at %s needs root (try sudo)", state.Name())
		case err == nil && isHeld(box.lock):
			return box, nil
		case err == nil:
			box.close()
		case !errors.Is(err, fs.ErrNotExist):
			return nil, err
		}
		if err := pause(ctx); err != nil {
			return nil, err
		}
	}
	return nil, whyNoAgent(state.Name(), request)
}

func whyNoAgent(stateDir string, request Request) error {
	if _, err := agent.ReadStatus(stateDir); err != nil {
		return err
	}
	if request.Action == Stop {
		return fmt.Errorf("the node at %s serves with no agent to stop; `utilcache detach` removes it", stateDir)
	}
	return fmt.Errorf("the node at %s serves with no agent to change it; `utilcache run` takes it over", stateDir)
}

func exchange(ctx context.Context, box *mailbox, request Request) (Result, error) {
	id := fmt.Sprintf("%016x-%s", time.Now().UnixNano(), rand.Text()) // the agent takes them in order
	if err := post(box, id+requestSuffix, request); err != nil {
		return Result{}, fmt.Errorf("send the command: %w", err)
	}
	for began := time.Now(); ; {
		trouble := pause(ctx)
		if trouble == nil && time.Since(began) > answerWait && box.Remove(id+requestSuffix) == nil {
			return Result{}, fmt.Errorf("nothing was changed: the agent did not answer in %v; see whether it is suspended", answerWait)
		}
		if trouble == nil && !isHeld(box.lock) {
			trouble = errors.New("the agent ended before it answered")
		}
		switch r, err := take[reply](box, id+replySuffix); {
		case err == nil && r.Error != "":
			return Result{}, errors.New(r.Error)
		case !errors.Is(err, fs.ErrNotExist):
			return r.Result, err
		case trouble == nil:
		case box.Remove(id+requestSuffix) == nil:
			return Result{}, fmt.Errorf("nothing was changed: %w", trouble)
		default:
			return Result{}, fmt.Errorf("the outcome is unknown, so see `utilcache status`: %w", trouble)
		}
	}
}

// awaitEnd waits for a stopping agent to let go of the state, and checks that it did as it said.
func awaitEnd(ctx context.Context, state *os.File, said Result) error {
	for isHeld(state) {
		if err := pause(ctx); err != nil {
			return err
		}
	}
	if !said.Detached {
		return nil
	}
	// A node that has an agent again is a new one.
	if s, err := agent.ReadStatus(state.Name()); errors.Is(err, pin.ErrNotServing) || s.AgentPID != 0 {
		return nil
	}
	return fmt.Errorf("the agent has ended, but left its node at %s; see its log, and run `utilcache detach`", state.Name())
}
