package slurm

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// job is an array as sbatch --parsable names it: its id and, after a semicolon, any cluster.
type job string

var jobName = regexp.MustCompile(`(?m)^\d+(;\S+)?$`)

func (j job) id() string {
	id, _, _ := strings.Cut(string(j), ";")
	return id
}

// ask runs squeue or scancel on the job.
func (j job) ask(ctx context.Context, tool string, args ...string) (string, error) {
	if _, cluster, ok := strings.Cut(string(j), ";"); ok {
		args = append([]string{"--clusters=" + cluster}, args...)
	}
	out, _, err := call(ctx, tool, args...)
	return out, err
}

// call runs one of Slurm's tools, out of the reach of a terminal's Ctrl-C.
func call(ctx context.Context, tool string, args ...string) (stdout, stderr string, err error) {
	cmd := exec.CommandContext(ctx, tool, args...)
	// These variables are filters, which could hide the job or spare it, and --wait.
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool {
		return strings.HasPrefix(v, "SQUEUE_") || strings.HasPrefix(v, "SCANCEL_") || strings.HasPrefix(v, "SBATCH_WAIT=")
	})
	var out, complaint bytes.Buffer
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = &out, &complaint, time.Second
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if err = cmd.Run(); err != nil {
		err = fmt.Errorf("%s failed: %w\n%s", tool, err, bytes.TrimSpace(complaint.Bytes()))
	}
	return out.String(), complaint.String(), err
}

// task is what squeue says of one part.
type task struct{ state, node, reason string }

// ended holds for a task that Slurm has forgotten, too.
func (t task) ended() bool {
	return slices.Contains([]string{
		"", "BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL", "OUT_OF_MEMORY", "PREEMPTED", "REVOKED", "TIMEOUT",
	}, t.state)
}

// queue returns a line for each task that Slurm still knows of.
func (j job) queue(ctx context.Context, format string) (string, error) {
	out, err := j.ask(ctx, "squeue", "--noheader", "--array", "--states=all", "--jobs="+j.id(), "--format="+format)
	if err != nil && strings.Contains(err.Error(), "Invalid job id") {
		return "", nil
	}
	return out, err
}

func (j job) tasks(ctx context.Context) (map[int]task, error) {
	out, err := j.queue(ctx, "%K|%T|%N|%r")
	tasks := map[int]task{}
	for line := range strings.Lines(out) {
		fields := strings.SplitN(strings.TrimSpace(line), "|", 4)
		if part, err := strconv.Atoi(fields[0]); err == nil && len(fields) == 4 {
			tasks[part] = task{fields[1], fields[2], fields[3]}
		}
	}
	return tasks, err
}

// grace is how long Slurm gets to answer once the user has interrupted.
const grace = 30 * time.Second

func (j job) cancel() error {
	ctx, stop := context.WithTimeout(context.Background(), grace)
	defer stop()
	_, err := j.ask(ctx, "scancel", "--quiet", j.id())
	return err
}

// submit outlasts ctx by the grace: an sbatch that is cut off may leave a job that nobody knows of.
func submit(ctx context.Context, args ...string) (_ job, remarks string, err error) {
	patient, stop := context.WithCancel(context.WithoutCancel(ctx))
	defer stop()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(grace, stop) })()
	out, remarks, err := call(patient, "sbatch", args...)
	name := jobName.FindString(out)
	switch {
	case err == nil && name == "":
		err = errors.New(strings.TrimSpace("sbatch named no job\n" + out + remarks))
	case err != nil && name != "":
		err = errors.Join(err, job(name).cancel())
	case strings.Contains(remarks, "Invalid job array"):
		err = fmt.Errorf("%w\n--parts must be less than the cluster's MaxArraySize", err)
	}
	return job(name), remarks, err
}

// Options are the user's own for sbatch.
type Options struct {
	words []string
	limit string // on the tasks that run at once, as in %20
}

var limitOption = regexp.MustCompile(`^(?:--array=|-a)(%[1-9]\d*)$`)

// ParseOptions refuses those that would take the job out of our sight.
func ParseOptions(words []string) (o Options, err error) {
	for _, word := range words {
		name, _, _ := strings.Cut(word, "=")
		switch limit := limitOption.FindStringSubmatch(word); {
		case limit != nil:
			o.limit = limit[1]
		case name == "--array", strings.HasPrefix(word, "-a"):
			return o, fmt.Errorf("sbatch's %s: --parts sets the size of the array; --array=%%N limits the tasks that run at once", word)
		case name == "--wrap":
			return o, errors.New("sbatch's --wrap would replace the sweep")
		case slices.Contains([]string{"--wait", "-W", "--quiet", "-Q"}, word):
			// Either would keep the job's id from us, and we wait and do the talking anyway.
		default:
			o.words = append(o.words, word)
		}
	}
	return o, nil
}
