//go:build slow

package tests

import (
	"crypto/rand"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/utilcache/utilcache/internal/netlab"
	"github.com/utilcache/utilcache/internal/testenv"
)

// slurmConf says where things are, and leaves Slurm's behaviour at its defaults.
const slurmConf = `ClusterName=test
SlurmctldHost=localhost
AuthInfo=socket=DIR/munge.socket
ProctrackType=proctrack/linuxproc
StateSaveLocation=DIR/state
SlurmctldPidFile=DIR/slurmctld.pid
SlurmdPidFile=DIR/%n.pid
SlurmdSpoolDir=DIR/%n
NodeName=n1 NodeHostname=localhost Port=7001
NodeName=n2 NodeHostname=localhost Port=7002
PartitionName=all Nodes=n1,n2 Default=YES
`

const bootCluster = `hostname localhost
cd "$1"
"$2" --force --socket "$1/munge.socket" --key-file munge.key --pid-file munge.pid --log-file munge.log --seed-file munge.seed
"$3" -D &
"$4" -D -N n1 &
"$4" -D -N n2 &
wait`

// cluster is Slurm with two nodes. Its user works in a directory whose name a shell would act on.
type cluster struct {
	t          *testing.T
	ns         *netlab.Namespace
	conf, work string
}

func newCluster(t *testing.T) *cluster {
	t.Helper()
	ns, dir := testenv.Namespace(t), t.TempDir()
	c := &cluster{t: t, ns: ns, conf: filepath.Join(dir, "slurm.conf"), work: filepath.Join(t.TempDir(), `it's 100%j "$(touch owned)" \n`)}
	testenv.Tool(t, "sbatch")
	writeFiles(t, dir, map[string]string{"slurm.conf": strings.ReplaceAll(slurmConf, "DIR", dir), "munge.key": rand.Text() + rand.Text()})
	must(t, os.Mkdir(c.work, 0o755))
	// Slurm resolves no name on a machine that has only its loopback address.
	_, _, err := netlab.Veth(netlab.End{Namespace: ns, Name: "a", Addrs: []netip.Prefix{netip.MustParsePrefix("192.0.2.1/24")}}, netlab.End{Namespace: ns, Name: "b"}, 0)
	must(t, err)
	boot := isolated(t, bootCluster, dir, testenv.Tool(t, "munged"), testenv.Tool(t, "slurmctld"), testenv.Tool(t, "slurmd"))
	boot.Env = append(os.Environ(), "SLURM_CONF="+c.conf)
	daemons := start(t, ns, boot)
	daemons.await(func() error {
		if r := c.start("sinfo", "--noheader", "--format=%D %T").wait(); r.stdout != "2 idle\n" {
			return fmt.Errorf("the nodes are not idle: %v\n%s", r, &daemons.stderr)
		}
		return nil
	})
	return c
}

func (c *cluster) start(program string, args ...string) *process {
	c.t.Helper()
	cmd := exec.Command(program, args...)
	// With this variable of the user's, sbatch would not return.
	cmd.Dir, cmd.Env = c.work, append(os.Environ(), "SLURM_CONF="+c.conf, "SBATCH_WAIT=1")
	return start(c.t, c.ns, cmd)
}

// queue returns a sorted line for each task.
func (c *cluster) queue(args ...string) []string {
	c.t.Helper()
	r := c.start("squeue", append([]string{"--noheader", "--array"}, args...)...).wait()
	if r.code != 0 {
		c.t.Fatal(r)
	}
	return slices.Sorted(strings.FieldsFuncSeq(r.stdout, func(r rune) bool { return r == '\n' }))
}

func TestSweepOnSlurmEqualsTheLocalOne(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	const net = "my 'net' $HOME;\n#SBATCH --hold caf\xe9.yaml"
	writeFiles(t, c.work, map[string]string{net: twoRouters, "e.yaml": "policy: lcd\nbaseline: lcd\nruns: 2"})
	args := append(strings.Fields("sim -f e.yaml --policy lce-lru,utility --baseline lce-lru --cache-ratio 1% --requests 1e7 --json --detail"),
		"--topology", net, "--workload", "name=`touch owned` \"--json\"")
	want := timeless(t, c.start(binary, append(args, "--report", "local.html")...).wait())
	args = append(args, "--slurm", "--report", "slurm.html", "--", "--comment", "the user's own", "--chdir=/", "--export=NONE", "--quiet", "--wait")

	first := c.start(binary, args...)
	first.await(func() error {
		for pid, command := range processesIn(t, c.ns) {
			if strings.HasSuffix(command, "--shard 2/4 ") {
				return syscall.Kill(pid, syscall.SIGKILL)
			}
		}
		return fmt.Errorf("part 2 is not running: %s", &first.stderr)
	})
	failed := first.wait()
	if wantPartial(t, failed, 1); strings.Count(failed.stdout, `"partial": true`) != 3 {
		t.Errorf("want the runs of the other three parts, got %v", failed)
	}
	wantFailure(t, result{stderr: failed.stderr, code: failed.code}, `1 of 4 parts failed`, `part 2: FAILED on n\d: killed by signal 9`, `job 1: [1-3] of 4 parts done`)

	if r := c.start(binary, args...).wait(); timeless(t, r) != want || !strings.Contains(r.stderr, "runs 1 of 4 parts") {
		t.Errorf("got %v\nwant\n%s", r, want)
	}
	page := func(name string) string {
		return speedInPage.ReplaceAllString(readText(t, filepath.Join(c.work, name)), "")
	}
	if page("slurm.html") != page("local.html") {
		t.Error("the reports differ")
	}
	args[slices.Index(args, "--baseline")+1] = "utility"
	r := c.start(binary, args...).wait()
	if !regexp.MustCompile(`"baseline": {\s*"policy": "utility"`).MatchString(r.stdout) || !strings.Contains(r.stderr, "done already") {
		t.Errorf("a third time: %v", r)
	}
	if got := c.queue("--states=all", "--format=%K %k"); strings.ReplaceAll(strings.Join(got, ","), " the user's own", "!") != "1!,2!,2!,3!,4!" {
		t.Errorf("Slurm ran %q", got)
	}
	if nodes := slices.Compact(c.queue("--states=all", "--format=%N")); !slices.Equal(nodes, []string{"n1", "n2"}) {
		t.Errorf("the tasks ran on %q", nodes)
	}
	left := c.start("find", ".", "/owned", "-name", "owned", "-o", "-name", "utilcache").wait()
	if left.stdout != "" {
		t.Errorf("left behind: %s", left.stdout)
	}
}

func TestSlurmCancelsOnlyItsOwnJob(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	if r := c.start("env", "-u", "SBATCH_WAIT", "sbatch", "--hold", "--job-name=utilcache", "--wrap=true").wait(); r.code != 0 {
		t.Fatal(r)
	}
	wantFailure(t, c.start(binary, "sim", "--slurm", "--", "--partition=absent").wait(), "sbatch failed", "[Ii]nvalid partition")
	wantFailure(t, c.start(binary, "sim", "--slurm", "--runs", "600", "--parts", "1200").wait(), "MaxArraySize")
	if left := c.start("find", ".", "-mindepth", "1").wait(); left.stdout != "" {
		t.Errorf("refused sweeps left %s", left.stdout)
	}
	wantFailure(t, c.start(binary, "sim", "--slurm", "--parts", "1", "--", "--output=absent/log").wait(), "part 1: FAILED.*--output")

	args := strings.Fields("sim --requests 1e11 --runs 2 --slurm --parts 3 -- --array=%1 --comment")
	first := c.start(binary, args...)
	first.awaitLog("1 running, 2 waiting")
	wantFailure(t, c.start(binary, args...).wait(), "another utilcache is running this sweep")

	// A command that is killed leaves its job to the next, which submits no other.
	first.stop(syscall.SIGKILL)
	second := c.start(binary, args...)
	second.awaitLog("1 running, 2 waiting")
	job := regexp.MustCompile(`job \d+`).FindString(first.stderr.String())
	if r := second.stop(syscall.SIGINT); r.code != 130 || !strings.Contains(r.stderr, "cancelled "+job+";") {
		t.Errorf("want %s cancelled, got %v", job, r)
	}
	if left := c.start("find", ".", "-type", "f", "!", "-name", "part-*").wait(); left.stdout != "" {
		t.Errorf("a cancelled sweep left %s", left.stdout)
	}
	third := c.start(binary, append(args, "again", "--hold")...)
	third.awaitLog("3 waiting")
	if r := third.stop(syscall.SIGINT); strings.Contains(r.stderr, job) || strings.Contains(r.stderr, "failed") {
		t.Errorf("the next command speaks of the cancelled %s: %v", job, r)
	}
	eventually(t, func() error {
		if left := c.queue("--format=%i %T"); !slices.Equal(left, []string{"1 PENDING"}) {
			return fmt.Errorf("the queue has %q", left)
		}
		return nil
	})
}
