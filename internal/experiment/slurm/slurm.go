// Package slurm runs the parts of a sweep as a job array.
//
// A directory that all nodes share is its only state. A part is done when its file
// is there, so the same command run again submits only the others.
package slurm

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/utilcache/utilcache/internal/experiment/result"
	"github.com/utilcache/utilcache/internal/experiment/shard"
)

// DefaultParts keeps an array within the limits that clusters commonly set for one user.
const DefaultParts = 100

// Array is a sweep to be run on a cluster.
type Array struct {
	Settings shard.Settings
	// Args run the sweep, and lack only --shard.
	Args    []string
	Parts   int
	Under   string // where the sweep's own directory goes
	Options Options
	Log     io.Writer
}

// Run waits until every part is done, and merges them. If ctx ends, it cancels its job.
// With an error, it returns the runs of any parts that are done, or nil.
func (a *Array) Run(ctx context.Context) (*result.Sweep, error) {
	if _, err := exec.LookPath("sbatch"); err != nil {
		return nil, fmt.Errorf("--slurm needs Slurm's sbatch, squeue and scancel: %w", err)
	}
	d, err := openDir(a.Under, a.Settings, a.Parts)
	if err != nil {
		return nil, err
	}
	defer d.close()
	if len(d.undone()) == 0 {
		fmt.Fprintf(a.Log, "every part is done already, in %s; remove that to run them again\n", d.path)
	} else if err := a.complete(ctx, d); err != nil {
		return shard.Gather(d.parts), err
	}
	d.tidy()
	return shard.Join(d.parts)
}

func (a *Array) complete(ctx context.Context, d *dir) error {
	// The job of a command that was killed, or lost its terminal, runs on.
	if earlier := d.lastJob(); earlier != "" {
		commands, err := earlier.queue(ctx, "%o")
		if err != nil {
			return err
		}
		if strings.Contains(commands, d.name()) { // or else its id has been used again
			if _, err := a.follow(ctx, d, earlier); err != nil || len(d.undone()) == 0 {
				return err
			}
		}
	}
	j, err := a.submit(ctx, d)
	if err != nil {
		return err
	}
	tasks, err := a.follow(ctx, d, j)
	if err != nil {
		return err
	}
	return d.failures(tasks)
}

func (a *Array) submit(ctx context.Context, d *dir) (job, error) {
	parts := d.undone()
	home, err := os.Getwd()
	if err != nil {
		return "", err
	}
	script, err := d.prepare(parts)
	if err != nil {
		return "", err
	}
	// If the user's last option lacks its value, it takes the second --parsable, and the job is still ours.
	ours := []string{"--parsable", "--array=" + shard.Ranges(parts) + a.Options.limit, script, home, d.path, strconv.Itoa(a.Parts)}
	j, remarks, err := submit(ctx, slices.Concat([]string{"--parsable"}, a.Options.words, ours, a.Args)...)
	if err != nil {
		d.tidy()
		return "", errors.Join(ctx.Err(), err)
	}
	fmt.Fprintf(a.Log, "%sjob %s runs %d of %d parts, in %s\n", remarks, j.id(), len(parts), a.Parts, d.path)
	if err := d.noteJob(j); err != nil {
		return "", errors.Join(err, d.cancel(j))
	}
	return j, nil
}

// follow shows progress until the parts are done or the job has ended.
func (a *Array) follow(ctx context.Context, d *dir, j job) (map[int]task, error) {
	const (
		outage = 10 * time.Minute // of Slurm's controller
		lag    = 90 * time.Second // with which NFS may show a new file
	)
	status := statusLine{log: a.Log}
	defer status.end()
	start := time.Now()
	for answered, active := start, start; ; {
		// The queue comes first, since a task leaves its file before it ends.
		tasks, err := j.tasks(ctx)
		undone := d.undone()
		counts := count(tasks, undone)
		switch {
		case ctx.Err() != nil:
			status.end()
			if err := d.cancel(j); err != nil {
				return nil, err
			}
			fmt.Fprintf(a.Log, "cancelled job %s; the same command goes on from the %d parts that are done\n", j.id(), a.Parts-len(undone))
			return nil, ctx.Err()
		case err != nil && len(undone) > 0 && time.Since(answered) > outage:
			return nil, fmt.Errorf("job %s may still be running, and the same command takes it up again: %w", j.id(), err)
		case err != nil && len(undone) > 0:
			status.show(fmt.Sprintf("job %s: Slurm does not answer", j.id()))
		default:
			if answered = time.Now(); counts.running+counts.waiting > 0 {
				active = answered
			}
			status.show(fmt.Sprintf("job %s: %d of %d parts done%v", j.id(), a.Parts-len(undone), a.Parts, counts))
			if counts.running+counts.waiting == 0 && (!d.awaited(tasks, undone) || time.Since(active) > lag) {
				return tasks, nil
			}
		}
		// A long job asks seldom, since every user of a cluster shares its controller.
		select {
		case <-ctx.Done():
		case <-time.After(min(max(time.Since(start)/20, time.Second/2), 30*time.Second)):
		}
	}
}
