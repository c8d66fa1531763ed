package store

import (
	"encoding/hex"
	"math"
	"os"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// clockError bounds how far the datapath's clock is ahead of what a process can read of it.
const clockError = 20 * time.Millisecond

// Fresh is how much longer the entry answers MustBeFresh, given the datapath's clock; 0 if it is stale.
func (e *Entry) Fresh(now uint64, tick time.Duration) time.Duration {
	return time.Duration(min(e.FreshUntil-min(e.FreshUntil, now), uint64(math.MaxInt64/tick))) * tick
}

// A moment is a time by the calendar, and by a clock that nobody can set but that each boot starts anew.
type moment struct {
	Unix      time.Duration
	Boot      [16]byte // zero if it is not known
	SinceBoot time.Duration
}

func thisMoment() moment {
	m := moment{Unix: time.Duration(time.Now().UnixNano())}
	var since unix.Timespec
	text, _ := os.ReadFile("/proc/sys/kernel/random/boot_id") // without it the calendar must do
	id, _ := hex.DecodeString(strings.ReplaceAll(strings.TrimSpace(string(text)), "-", ""))
	if unix.ClockGettime(unix.CLOCK_BOOTTIME, &since) == nil && len(id) == len(m.Boot) {
		m.Boot, m.SinceBoot = [16]byte(id), time.Duration(since.Nano())
	}
	return m
}

// since returns the longest that either clock says has passed. If they cannot be believed, that is for ever.
func (m moment) since(then moment) time.Duration {
	passed := m.Unix - then.Unix
	if m.Boot == then.Boot && m.Boot != [16]byte{} && m.SinceBoot >= then.SinceBoot {
		passed = max(passed, m.SinceBoot-then.SinceBoot)
	}
	if passed < 0 {
		return math.MaxInt64
	}
	return passed
}
