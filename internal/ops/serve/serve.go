// Package serve runs a node as a process that obeys signals and commands.
package serve

import (
	"context"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/ops/control"
)

// Run serves until ctx ends, and then detaches the node unless it is to keep it.
// SIGHUP reloads it from reread, and SIGUSR2 leaves it serving.
func Run(ctx context.Context, cfg agent.Config, stateDir string, keep bool, reread func() (agent.Config, error)) error {
	// One that comes while the node starts must not end the process.
	hangUp, leave := make(chan os.Signal, 1), make(chan os.Signal, 1)
	signal.Notify(hangUp, syscall.SIGHUP)
	signal.Notify(leave, syscall.SIGUSR2)
	// Ctrl-C also ends a reader of the log, such as tee. The next line must not kill the agent before it detaches.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	node, err := agent.Start(cfg, agent.Options{StateDir: stateDir, Logger: slog.Default()})
	if err != nil {
		return err
	}
	c := commands{node: node, log: slog.Default(), reread: reread, keep: keep}
	return c.serve(ctx, stateDir, hangUp, leave)
}

// Obey is Run for a node that has been started as one of many in its process. It takes no signals, and logs nothing.
func Obey(ctx context.Context, node *agent.Agent, stateDir string, reread func() (agent.Config, error)) error {
	c := commands{node: node, log: slog.New(slog.DiscardHandler), reread: reread}
	return c.serve(ctx, stateDir, nil, nil)
}

func (c *commands) serve(ctx context.Context, stateDir string, hangUp, leave <-chan os.Signal) error {
	listener, err := control.Listen(stateDir)
	if err != nil {
		slog.Error("the node takes signals, but no commands", "error", err)
	}
	c.log.Info("serving", "state_dir", stateDir)
	for !c.stopped {
		select {
		case <-hangUp:
			_, _ = c.reload() // it logs the outcome
		case <-listener.Ready():
			listener.Answer(c.do)
		case <-leave:
			c.stopped, c.keep = true, stateDir != ""
		case <-ctx.Done():
			c.stopped = true
		}
	}
	listener.Close()
	if c.keep {
		c.log.Info("leaving the node attached")
		return c.node.Leave()
	}
	c.log.Info("detaching")
	return c.node.Close()
}
