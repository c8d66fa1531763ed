package loader

import (
	"fmt"
	"testing"
	"time"

	"github.com/utilcache/utilcache/ndn"
)

// inThree splits a packet into three NDNLP fragments.
func inThree(packet []byte, first ndn.Link) [][]byte {
	return linkFragments(packet, (len(packet)+2)/3, first)
}

func TestAnInterestInFragmentsKeepsItsTokenInAnyOrder(t *testing.T) {
	t.Parallel()
	w := newTestNode(t, noForwarder).watched()
	const token = "a token of the full 32 bytes ..."
	for _, face := range []int{lan, app, six} {
		for i, order := range [][]int{{0, 1, 2}, {0, 2, 1}, {1, 0, 2}, {1, 2, 0}, {2, 0, 1}, {2, 1, 0}, {2, 2, 0, 0, 1}} {
			name := fmt.Sprint("/far/", face, "/", i)
			answer := data(name, 9)
			send := func(ask []byte) (sent [][]byte) {
				fragments := inThree(ask, ndn.Link{PitToken: []byte(token)})
				for _, fragment := range order {
					sent = append(sent, w.arrive(w.from(face, fragments[fragment])).out...)
				}
				return sent
			}
			ask := interest(name)
			if got := send(ask); !w.sameFrames(got, w.allTo(far, ask)) {
				t.Fatalf("%s: sent %x", name, got)
			}
			w.yields(w.allFrom(far, answer), effects{out: w.allTo(face, stamped(token, 7, answer))})
			if got := send(interest(name)); !w.sameFrames(got, w.allTo(face, stamped(token, 0, answer))) {
				t.Fatalf("%s: the hit is %x", name, got)
			}
		}
	}
}

func TestTheTimeForFragmentsRunsFromTheLatest(t *testing.T) {
	t.Parallel()
	r := newTestNode(t, noForwarder)
	for gap, want := range map[time.Duration]Reason{500 * time.Millisecond: ReasonDelivered, 520 * time.Millisecond: ReasonFragment} {
		name := fmt.Sprint("/far/", gap)
		answer := data(name, 300)
		fragments := inThree(answer, ndn.Link{})
		r.expect(lan, interest(name), ReasonForwarded)
		r.expect(far, fragments[0], ReasonReassembling)
		r.wait(500 * time.Millisecond)
		r.expect(far, fragments[1], ReasonReassembling)
		r.wait(gap)
		if outcome := r.expect(far, fragments[2], want); want == ReasonDelivered {
			r.sent(outcome, lan, stamped("", 7, answer))
		}
	}
}

// halves splits a packet into two NDNLP fragments, which always have the same numbers.
func halves(packet []byte) [][]byte {
	half := len(packet) / 2
	return [][]byte{
		(&ndn.Link{Sequence: ndn.Some(uint64(8)), FragCount: 2}).Append(nil, packet[:half]),
		(&ndn.Link{Sequence: ndn.Some(uint64(9)), FragIndex: 1, FragCount: 2}).Append(nil, packet[half:]),
	}
}

func TestAReusedSequenceNumberStartsAnew(t *testing.T) {
	t.Parallel()
	w := newTestNode(t, noForwarder).watched()
	old, answer := data("/far/old", 300), data("/far/new", 300)
	w.expect(lan, interest("/far/new"), ReasonForwarded)
	// Of two later fragments neither counts.
	w.yields(w.allFrom(far, halves(old)[1], halves(answer)[1], halves(answer)[0]), effects{})
	w.wait(time.Second)
	w.yields(w.allFrom(far, halves(old)[0], halves(answer)[0], halves(answer)[1]), effects{out: w.allTo(lan, stamped("", 7, answer))})
}
