package loader

import (
	"testing"
	"time"

	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/ndn"
)

func lasting(d time.Duration) func(*ndn.Interest) {
	return func(i *ndn.Interest) { i.Lifetime = ndn.Some(d) }
}

func (r *testNode) searchesPrefixes() bool {
	r.t.Helper()
	var now, until uint64
	for setting, value := range map[datapath.Setting]*uint64{datapath.SETTING_CLOCK: &now, datapath.SETTING_PREFIX_UNTIL: &until} {
		if err := r.maps[datapath.MapRuntimeSettings].Lookup(setting, value); err != nil {
			r.t.Fatal(err)
		}
	}
	return until > now
}

func TestThePrefixSearchEndsWithTheLongestLifetime(t *testing.T) {
	t.Parallel()
	eachHook(t, func(t *testing.T, _ string, xmit func(*Config)) {
		r := newTestNode(t, xmit, noForwarder)
		r.expect(lan, interest("/exact"), ReasonForwarded)
		if r.searchesPrefixes() {
			t.Error("an exact Interest began the search")
		}
		r.expect(lan, interest("/a", canBePrefix, lasting(time.Second)), ReasonForwarded)
		r.expect(lan, interest("/b", canBePrefix, lasting(time.Second)), ReasonForwarded)
		r.expect(lan, interest("/c", canBePrefix, lasting(100*time.Millisecond)), ReasonForwarded)
		r.wait(time.Second)
		r.expect(wan, data("/c/1", 1), ReasonUnsolicited)
		r.expect(wan, data("/a/1", 1), ReasonDelivered)
		r.wait(20 * time.Millisecond)
		if r.searchesPrefixes() {
			t.Error("the search outlived its Interests")
		}
		r.expect(wan, data("/b/1", 1), ReasonUnsolicited)
	})
}

func TestACopyUnderAPrefixSparesDataOfThatName(t *testing.T) {
	t.Parallel()
	for _, policy := range []string{"lce-lru", "lce-lrumap"} {
		r := newTestNode(t, storing(policy, 4096), noForwarder)
		exact, longer := data("/a", 9), data("/a/v2", 9, func(d *ndn.Data) { d.Freshness = time.Second })
		r.fetch("/a", exact)
		r.expect(lan, interest("/a", canBePrefix, mustBeFresh), ReasonForwarded)
		r.expect(wan, longer, ReasonDelivered)
		r.sent(r.expect(app, interest("/a"), ReasonHit), app, stamped("", 0, exact))
		r.sent(r.expect(app, interest("/a", canBePrefix, mustBeFresh), ReasonHit), app, stamped("", 0, longer))
		r.sent(r.expect(app, interest("/a/v2"), ReasonHit), app, stamped("", 0, longer))
		r.expect(app, interest("/a", mustBeFresh), ReasonForwarded)
	}
}
