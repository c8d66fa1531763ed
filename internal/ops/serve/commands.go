package serve

import (
	"fmt"
	"log/slog"
	"os"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize/english"

	"github.com/utilcache/utilcache/agent"
	"github.com/utilcache/utilcache/internal/ops/control"
)

// commands carries out what is asked of a running node.
type commands struct {
	node    *agent.Agent
	log     *slog.Logger
	reread  func() (agent.Config, error)
	edits   int // since the configuration was last read
	stopped bool
	keep    bool // whether the node is to serve on after its agent
}

func (c *commands) do(r control.Request) (result control.Result, err error) {
	switch r.Action {
	case control.Stop:
		return c.stop(r.Keep), nil
	case control.Reload:
		result, err = c.reload()
	case control.Load:
		result, err = c.load(r.File)
	default:
		result, err = c.edit(r)
	}
	if err != nil {
		err = fmt.Errorf("refused, and the node serves on as it was: %w", err)
	}
	return result, err
}

func (c *commands) edit(r control.Request) (result control.Result, err error) {
	err = c.node.Edit(func(cfg *agent.Config) (err error) {
		result, err = r.Edit(cfg)
		return err
	})
	if err != nil {
		c.log.Warn("refused a command", "command", r.Action, "error", err)
		return result, err
	}
	c.edits++
	c.log.Info("changed by command", "change", result.Message)
	face := r.Face.Name
	if r.Action == control.AddRoute {
		face = r.Route.Face
	}
	if why := c.node.WhyDown(face); why != "" {
		result.Message += "\nThe face is down: " + why
	}
	return result, nil
}

func (c *commands) reload() (control.Result, error) {
	before := c.node.Node()
	cfg, err := c.reread()
	if err == nil {
		err = c.node.Reload(cfg)
	}
	if err != nil {
		// The error may be a table, which a log line would mangle.
		summary, table, _ := strings.Cut(err.Error(), "\n")
		c.log.Error("not reloaded; the node serves on as it was", "error", summary)
		if table != "" {
			fmt.Fprintln(os.Stderr, table)
		}
		return control.Result{}, err
	}
	result := control.Result{Message: "Reloaded", Dropped: c.edits}
	if c.edits > 0 {
		result.Message += "; the configuration replaces " + english.Plural(c.edits, "change", "") + " made by command"
		c.log.Warn("the configuration replaces the changes made by command", "changes", c.edits)
	}
	if node := c.node.Node(); node != before && node.Imported() != nil {
		result.Store = node.Imported()
		result.Message += fmt.Sprintf("\nThe new store kept %s; left out: %s", entries(result.Store.Kept), result.Store.LeftOut())
	}
	c.edits = 0
	c.log.Info("reloaded")
	return result, nil
}

func (c *commands) load(f control.File) (control.Result, error) {
	file, err := f.Open()
	if err == nil {
		defer file.Close()
		err = c.node.LoadStore(file)
	}
	if err != nil {
		c.log.Warn("refused a command", "command", control.Load, "error", err)
		return control.Result{}, err
	}
	outcome := c.node.Node().Imported()
	message := fmt.Sprintf("Loaded %s from %s, and kept %d of the store's own; left out: %s", entries(outcome.Loaded), f.Path, outcome.Kept, outcome.LeftOut())
	return control.Result{Message: message, Store: outcome}, nil
}

func entries(count int) string { return fmt.Sprint(count, " ", english.PluralWord(count, "entry", "")) }

func (c *commands) stop(keep bool) control.Result {
	c.stopped, c.keep = true, c.keep || keep
	result := control.Result{Message: "Stopped the agent and detached the node", Detached: !c.keep}
	if c.keep {
		result.Message = "Stopped the agent; the node serves on until `utilcache detach`"
	}
	if os.Getenv("SYSTEMD_EXEC_PID") == strconv.Itoa(os.Getpid()) {
		result.Message += "\nsystemd may start it again; `systemctl stop utilcache` keeps it stopped"
	}
	return result
}
