package slurm

import (
	"cmp"
	_ "embed"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/utilcache/utilcache/internal/base/outfile"
	"github.com/utilcache/utilcache/internal/experiment/scenario"
	"github.com/utilcache/utilcache/internal/experiment/shard"
)

//go:embed task.sh
var taskScript []byte

// The files beside the parts, while there is work to do.
const (
	programFile = "utilcache"
	scriptFile  = "task.sh"
	jobFile     = "job"
)

// dir holds one sweep's parts and their logs.
type dir struct {
	path     string // absolute
	settings shard.Settings
	lock     *os.File
	// verdicts has an entry for each part whose file has been read: nil if it is right.
	verdicts map[int]error
	parts    []*shard.Part // in order; nil until its file is found to be right
}

func openDir(under string, settings shard.Settings, parts int) (d *dir, err error) {
	d = &dir{settings: settings, parts: make([]*shard.Part, parts), verdicts: map[int]error{}}
	if d.path, err = filepath.Abs(filepath.Join(under, fmt.Sprintf("sweep-%s-%d", settings.ID(), parts))); err == nil {
		err = os.MkdirAll(d.path, 0o777)
	}
	if err == nil {
		d.lock, err = os.OpenFile(d.file("lock"), os.O_RDWR|os.O_CREATE, 0o666)
	}
	if err != nil {
		return nil, fmt.Errorf("%w; --slurm-dir names another place for the parts", err)
	}
	// Any other error is that of a cluster's file system with no locks, where we do without.
	held := errors.Is(unix.Flock(int(d.lock.Fd()), unix.LOCK_EX|unix.LOCK_NB), unix.EWOULDBLOCK)
	// A command that was just ending may have removed the file, whose lock then keeps nobody out.
	opened, _ := d.lock.Stat()
	named, _ := os.Stat(d.lock.Name())
	if held || !os.SameFile(opened, named) {
		d.lock.Close()
		return nil, fmt.Errorf("another utilcache is running this sweep, in %s", d.path)
	}
	return d, nil
}

// close removes the lock, and the directory too if nothing else is in it.
func (d *dir) close() {
	_ = os.Remove(d.lock.Name()) // a leftover does no harm
	d.lock.Close()
	_ = os.Remove(d.path)
}

func (d *dir) name() string            { return filepath.Base(d.path) }
func (d *dir) file(name string) string { return filepath.Join(d.path, name) }

func (d *dir) partFile(part int, extension string) string {
	return d.file(fmt.Sprint("part-", part, extension))
}

// undone lists the parts that have no file, or a wrong one.
func (d *dir) undone() (parts []int) {
	for part := 1; part <= len(d.parts); part++ {
		fault, read := d.verdicts[part]
		if !read {
			if d.parts[part-1], fault = d.read(part); !errors.Is(fault, fs.ErrNotExist) {
				d.verdicts[part] = fault
			}
		}
		if fault != nil {
			parts = append(parts, part)
		}
	}
	return parts
}

func (d *dir) read(part int) (*shard.Part, error) {
	read, err := shard.Read(d.partFile(part, ".json"))
	if err != nil {
		return nil, err
	}
	if difference := read[0].Settings.Against(d.settings); difference != "" {
		return nil, fmt.Errorf("its inputs were not those of the sweep: %s", difference)
	}
	if len(read) > 1 || read[0].Shard != (scenario.Shard{Part: part, Of: len(d.parts)}) {
		return nil, errors.New("its file holds another part")
	}
	return read[0], nil
}

// awaited reports whether a task has succeeded whose file is not to be seen yet.
func (d *dir) awaited(tasks map[int]task, undone []int) bool {
	return slices.ContainsFunc(undone, func(part int) bool { return tasks[part].state == "COMPLETED" && d.verdicts[part] == nil })
}

// prepare clears away what some parts left, and returns the script that runs them. The tasks
// run a copy of this program: the nodes may lack it, and it may be rebuilt while they wait.
func (d *dir) prepare(parts []int) (script string, err error) {
	for _, part := range parts {
		delete(d.verdicts, part)
		for _, extension := range []string{".json", ".log", ".tmp"} {
			if err := os.Remove(d.partFile(part, extension)); err != nil && !errors.Is(err, fs.ErrNotExist) {
				return "", err
			}
		}
	}
	d.tidy() // a task that is still being killed keeps the old copy busy
	program, err := os.ReadFile("/proc/self/exe")
	if err != nil {
		return "", err
	}
	script = d.file(scriptFile)
	return script, outfile.Write(0o777, outfile.Content{Path: d.file(programFile), Data: program}, outfile.Content{Path: script, Data: taskScript})
}

// tidy removes what only a running job needs.
func (d *dir) tidy() {
	for _, name := range []string{programFile, scriptFile, jobFile} {
		_ = os.Remove(d.file(name)) // a leftover does no harm
	}
}

// cancel also forgets the job, so that the next command does not take it up.
func (d *dir) cancel(j job) error {
	if err := j.cancel(); err != nil {
		return fmt.Errorf("job %s is still in the queue: %w", j.id(), err)
	}
	d.tidy()
	return nil
}

func (d *dir) noteJob(j job) error {
	return outfile.Write(outfile.Public, outfile.Content{Path: d.file(jobFile), Data: []byte(j + "\n")})
}

func (d *dir) lastJob() job {
	text, _ := os.ReadFile(d.file(jobFile)) // there may have been none
	return job(jobName.Find(text))
}

// failures names each part that an ended job left undone, with the cause. Parts with one cause share a line.
func (d *dir) failures(tasks map[int]task) error {
	undone := d.undone()
	if len(undone) == 0 {
		return nil
	}
	var causes []string
	partsOf := map[string][]int{}
	for _, part := range undone {
		cause := d.cause(part, tasks[part])
		if partsOf[cause] == nil {
			causes = append(causes, cause)
		}
		partsOf[cause] = append(partsOf[cause], part)
	}
	lines := []string{fmt.Sprintf("%d of %d parts failed, and the same command repeats only those; the logs are in %s", len(undone), len(d.parts), d.path)}
	for _, cause := range causes {
		lines = append(lines, fmt.Sprintf("part %s: %s", shard.Ranges(partsOf[cause]), cause))
	}
	d.tidy()
	return errors.New(strings.Join(lines, "\n  "))
}

func (d *dir) cause(part int, t task) string {
	cause := cmp.Or(t.state, "gone from the queue")
	if t.node != "" {
		cause += " on " + t.node
	}
	log, err := os.ReadFile(d.partFile(part, ".log"))
	lines := strings.Split(strings.TrimSpace(string(log)), "\n")
	switch last := lines[len(lines)-1]; {
	case d.verdicts[part] != nil:
		return fmt.Sprintf("%s, but %v", cause, d.verdicts[part])
	case err != nil && t.state == "FAILED":
		return cause + " with no log: either the node does not share that directory, which --slurm-dir moves, or it cannot write to sbatch's --output or --error"
	case last != "" && !strings.HasPrefix(last, "note:"):
		return cause + ": " + strings.TrimPrefix(last, "utilcache: ")
	}
	return cause
}
