package agent

import (
	"testing"
	"time"

	"github.com/utilcache/utilcache/internal/base/sockets"
)

func TestOnlyAQueueThatNeverDrainsIsFrozen(t *testing.T) {
	for name, tc := range map[string]struct {
		bytes   []uint64 // a second apart
		sending bool
		want    ForwarderState
	}{
		"idle":             {[]uint64{0, 0, 0, 0, 0}, false, ForwarderListening},
		"just stuck":       {[]uint64{0, 0, 0, 0, 9}, false, ForwarderListening},
		"stuck":            {[]uint64{0, 5, 5, 9, 9}, false, ForwarderFrozen},
		"overloaded":       {[]uint64{9, 9, 8, 9, 9}, false, ForwarderListening},
		"full but sending": {[]uint64{9, 9, 9, 9, 9}, true, ForwarderListening},
		"thawed":           {[]uint64{9, 9, 9, 9, 9, 0}, false, ForwarderListening},
	} {
		var e endpoint
		for i, bytes := range tc.bytes {
			e.observe([]sockets.Queue{{Inode: 1}, {Inode: 2, Bytes: bytes}}, tc.sending, epoch.Add(time.Duration(i)*time.Second))
		}
		if e.State != tc.want {
			t.Errorf("%s: got %s, want %s", name, e.State, tc.want)
		}
	}
}
