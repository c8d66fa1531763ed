// Package serve runs a node as a process that obeys signals.
package serve

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/utilcache/utilcache/agent"
)

// Run serves until ctx ends, and then detaches the node unless it is to keep it.
// SIGHUP reloads it from reread, and SIGUSR2 leaves it serving.
func Run(ctx context.Context, cfg agent.Config, stateDir string, keep bool, reread func() (agent.Config, error)) error {
	// One that comes while the node starts must not end the process.
	hangUp, leave := make(chan os.Signal, 1), make(chan os.Signal, 1)
	signal.Notify(hangUp, syscall.SIGHUP)
	signal.Notify(leave, syscall.SIGUSR2)
	node, err := agent.Start(cfg, agent.Options{StateDir: stateDir, Logger: slog.Default()})
	if err != nil {
		return err
	}
	slog.Info("serving", "state_dir", stateDir)
	for serving := true; serving; {
		select {
		case <-hangUp:
			reload(node, reread)
		case <-leave:
			serving, keep = false, stateDir != ""
		case <-ctx.Done():
			serving = false
		}
	}
	if keep {
		slog.Info("leaving the node attached")
		return node.Leave()
	}
	slog.Info("detaching")
	return node.Close()
}

func reload(node *agent.Agent, reread func() (agent.Config, error)) {
	cfg, err := reread()
	if err == nil {
		err = node.Reload(cfg)
	}
	if err == nil {
		slog.Info("reloaded")
		return
	}
	// The error may be a table, which a log line would mangle.
	summary, table, _ := strings.Cut(err.Error(), "\n")
	slog.Error("not reloaded; the node serves on as it was", "error", summary)
	if table != "" {
		fmt.Fprintln(os.Stderr, table)
	}
}
