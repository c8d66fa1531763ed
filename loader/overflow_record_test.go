package loader

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/cilium/ebpf"

	"github.com/utilcache/utilcache/internal/node/datapath"
	"github.com/utilcache/utilcache/ndn"
)

const longToken = "a token of the full 32 bytes ..."

// nameOfSize returns a name whose TLV-VALUE has so many bytes, and which ends in a number.
func nameOfSize(size, number int) string {
	name := fmt.Sprintf("/%05d", number)
	for rest := size - 7; rest > 0; rest = size - len(ndn.MustParseName(name)) {
		if rest > 200 {
			rest = 100
		}
		name = "/" + strings.Repeat("n", rest-2) + name
	}
	return name
}

func TestNamesAndTokensOfEverySizeWait(t *testing.T) {
	t.Parallel()
	eachHook(t, func(t *testing.T, _ string, xmit func(*Config)) {
		// In one bucket, each record is used again for other sizes.
		r := newTestNode(t, xmit, noForwarder, func(c *Config) { c.Pending = 7 })
		for _, size := range []int{512, 10, 39, 40, 41, 79, 80, 81, 88, 511} {
			for _, tokenSize := range []int{32, 1, 8, 9} {
				name, token := nameOfSize(size, tokenSize), longToken[32-tokenSize:]
				answer := data(name, 9)
				r.expect(lan, withToken(token, interest(name)), ReasonForwarded)
				r.sent(r.expect(wan, answer, ReasonDelivered), lan, stamped(token, 100, answer))
			}
		}
	})
}

func TestEveryByteOfAWaitingNameIsCompared(t *testing.T) {
	t.Parallel()
	r := newTestNode(t, noForwarder, func(c *Config) { c.Pending = 7 })
	for _, size := range []int{13, 80, 81, 512} {
		name := nameOfSize(size, 0)
		r.expect(lan, interest(name), ReasonForwarded)
		// No two names can be made to collide, so the one that waits is changed.
		flip := func(at int) {
			var record datapath.Record
			var overflows datapath.OverflowGroup
			var err error
			if m := r.maps[datapath.MapPitRecords]; size <= len(record.Name) {
				if err = m.Lookup(uint32(0), &record); err == nil {
					record.Name[at] ^= 1
					err = m.Put(uint32(0), &record)
				}
			} else if err = r.maps[datapath.MapPitOverflow].Lookup(uint32(0), &overflows); err == nil {
				overflows.Of[0].Name.Bytes[at] ^= 1
				err = r.maps[datapath.MapPitOverflow].Put(uint32(0), &overflows)
			}
			if err != nil {
				t.Fatal(err)
			}
		}
		for at := range size {
			flip(at)
			r.expect(wan, data(name, 9), ReasonUnsolicited)
			flip(at)
		}
		r.expect(wan, data(name, 9), ReasonDelivered)
	}
}

func TestABurstOfLongNamesAllWait(t *testing.T) {
	t.Parallel()
	const burst = 8000
	eachHook(t, func(t *testing.T, _ string, xmit func(*Config)) {
		r := newTestNode(t, xmit, noForwarder, func(c *Config) { c.Pending = defaultPending })
		token := func(i int) string { return fmt.Sprintf("%032d", i) }
		var waiting []int
		for i := range burst {
			switch got := r.inject(r.from(lan, withToken(token(i), interest(nameOfSize(300, i))))).Reason; got {
			case ReasonForwarded:
				waiting = append(waiting, i)
			case ReasonPendingFull: // the kernel may have had no memory at hand
			default:
				t.Fatalf("Interest %d: %v", i, got)
			}
		}
		if t.Logf("%d of %d wait", len(waiting), burst); len(waiting) < burst*99/100 {
			t.Fail()
		}
		for _, i := range waiting {
			answer := data(nameOfSize(300, i), 9)
			r.sent(r.expect(wan, answer, ReasonDelivered), lan, stamped(token(i), 100, answer))
		}
	})
}

// exhaust fills a map that grows on demand with keys that the datapath never uses.
func (r *testNode) exhaust(name string) {
	r.t.Helper()
	m := r.maps[name]
	for i := range m.MaxEntries() {
		if err := m.Update(math.MaxUint32-i, make([]byte, m.ValueSize()), ebpf.UpdateNoExist); err != nil {
			r.t.Fatal(err)
		}
	}
}

func TestNoMemoryForAnOverflowRecordCostsNoRecord(t *testing.T) {
	t.Parallel()
	eachHook(t, func(t *testing.T, _ string, xmit func(*Config)) {
		r := newTestNode(t, xmit, noForwarder, func(c *Config) { c.Pending = 7 })
		r.exhaust(datapath.MapPitOverflow)
		r.expect(lan, withToken("short", interest("/0")), ReasonForwarded)
		r.expect(lan, withToken(longToken, interest("/0")), ReasonPendingFull)
		r.expect(lan2, withToken(longToken, interest("/0")), ReasonPendingFull)
		for i := range 10 {
			r.expect(lan, interest(nameOfSize(81, i)), ReasonPendingFull)
		}
		for i := 1; i < 7; i++ {
			r.expect(lan, interest(fmt.Sprint("/", i)), ReasonForwarded)
		}
		r.sent(r.expect(wan, data("/0", 9), ReasonDelivered), lan, stamped("short", 100, data("/0", 9)))
	})
}

func TestManyPacketsInFragmentsAtOnce(t *testing.T) {
	t.Parallel()
	r := newTestNode(t, noForwarder, func(c *Config) { c.Pending = 512 }) // one row
	var answers [][]byte
	var rests [][][]byte
	for i := range len(datapath.AssemblyRow{}.Ways) {
		name := fmt.Sprint("/far/", i)
		answer := data(name, 300)
		fragments := inThree(answer, ndn.Link{})
		r.expect(lan, interest(name), ReasonForwarded)
		r.expect(far, fragments[0], ReasonReassembling)
		answers, rests = append(answers, answer), append(rests, fragments[1:])
	}
	for i, rest := range rests {
		r.expect(far, rest[0], ReasonReassembling)
		r.sent(r.expect(far, rest[1], ReasonDelivered), lan, stamped("", 7, answers[i]))
	}
}

func TestARouterReassemblesFragmentsWithNoMemoryToBeHad(t *testing.T) {
	t.Parallel()
	r := newTestNode(t, noForwarder, func(c *Config) { c.Pending = 512 })
	r.exhaust(datapath.MapMoreAssemblies)
	r.expect(lan, interest("/far/a"), ReasonForwarded)
	r.expect(lan, interest("/far/b"), ReasonForwarded)
	first, second := inThree(data("/far/a", 300), ndn.Link{}), inThree(data("/far/b", 300), ndn.Link{})
	r.expect(far, first[0], ReasonReassembling)
	r.expect(far, second[0], ReasonFragment)
	r.expect(far, first[1], ReasonReassembling)
	r.sent(r.expect(far, first[2], ReasonDelivered), lan, stamped("", 7, data("/far/a", 300)))
}
