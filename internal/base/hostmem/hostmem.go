// Package hostmem tells how much memory a process may still take.
package hostmem

import (
	"fmt"
	"io/fs"
	"math"
	"os"
	"path"
	"strconv"
	"strings"
	"sync"

	"github.com/dustin/go-humanize"
	"golang.org/x/sys/unix"
)

// Mebibytes writes a size for people.
func Mebibytes(size uint64) string { return fmt.Sprintf("%.1f MiB", float64(size)/(1<<20)) }

// ParseSize reads a number of bytes. It refuses a comma, which some write for a decimal point.
func ParseSize(text string) (int64, error) {
	size, err := humanize.ParseBytes(text)
	if err != nil || size > math.MaxInt64 || strings.Contains(text, ",") {
		return 0, fmt.Errorf("%q is not a size; write it as in 500MB or 1.5GiB", text)
	}
	return int64(size), nil
}

// Room returns the memory that a command's data may take: three quarters of what the machine,
// the process's cgroups and its resource limits had free when it was first asked.
var Room = sync.OnceValue(func() float64 {
	root := os.DirFS("/")
	room, _ := Available(root)
	// The runtime reserves much address space before it uses any.
	for resource, key := range map[int]string{unix.RLIMIT_AS: "VmSize:", unix.RLIMIT_DATA: "VmData:"} {
		if limit := new(unix.Rlimit); unix.Getrlimit(resource, limit) == nil {
			kib, _ := readNumber(root, "proc/self/status", key)
			room = min(room, limit.Cur-min(limit.Cur, kib<<10))
		}
	}
	return float64(room) * 3 / 4
})

// Fit refuses what would take more than Room. The advice says how to take less.
func Fit(what string, bytes float64, advice string) error {
	if bytes <= Room() {
		return nil
	}
	return fmt.Errorf("%s would take about %s of memory, and the limit is %s, three quarters of what the machine allows; %s",
		what, humanize.IBytesN(uint64(min(bytes, 1<<63)), 3), humanize.IBytesN(uint64(Room()), 3), advice)
}

// Available returns the least room that the machine and the process's
// cgroups have, and whose it is. What cannot be read sets no limit.
func Available(root fs.FS) (room uint64, source string) {
	room = math.MaxUint64
	if kib, ok := readNumber(root, "proc/meminfo", "MemAvailable:"); ok {
		room, source = kib<<10, "MemAvailable"
	}
	groups, _ := fs.ReadFile(root, "proc/self/cgroup")
	for line := range strings.Lines(string(groups)) {
		_, line, _ = strings.Cut(strings.TrimSpace(line), ":")
		controller, group, _ := strings.Cut(line, ":")
		limitFile, usageFile, cacheKey := "memory.max", "memory.current", "%s_file"
		if controller == "memory" { // cgroup v1
			limitFile, usageFile, cacheKey = "memory.limit_in_bytes", "memory.usage_in_bytes", "total_%s_file"
		} else if controller != "" {
			continue
		}
		top := path.Join("sys/fs/cgroup", controller)
		for dir := path.Join(top, group); strings.HasPrefix(dir, top); dir = path.Dir(dir) {
			limit, limited := readNumber(root, path.Join(dir, limitFile), "")
			used, _ := readNumber(root, path.Join(dir, usageFile), "")
			for _, list := range []string{"active", "inactive"} { // the page cache gives way
				cache, _ := readNumber(root, path.Join(dir, "memory.stat"), fmt.Sprintf(cacheKey, list)+" ")
				used -= min(used, cache)
			}
			if left := limit - min(limit, used); limited && left < room {
				room, source = left, fmt.Sprintf("the limit of %s in /%s, less %s in use", Mebibytes(limit), dir, Mebibytes(used))
			}
		}
	}
	return room, source
}

// readNumber returns the number that follows key at the start of a line.
func readNumber(root fs.FS, file, key string) (uint64, bool) {
	text, _ := fs.ReadFile(root, file)
	for line := range strings.Lines(string(text)) {
		if rest, found := strings.CutPrefix(line, key); found {
			word, _, _ := strings.Cut(strings.TrimSpace(rest), " ")
			number, err := strconv.ParseUint(word, 10, 64)
			return number, err == nil
		}
	}
	return 0, false
}
