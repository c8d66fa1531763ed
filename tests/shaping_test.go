package tests

import (
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/testenv"
)

// awaitXmit waits until the face named down has one of some XDP transmit modes.
func (n *node) awaitXmit(want ...string) {
	n.t.Helper()
	type xmit struct {
		Name string `json:"name"`
		Mode string `json:"xdp_reach"`
	}
	n.agent.await(func() error {
		faces := decode[struct{ Faces []xmit }](n.t, n.ask("status", "--json")).Faces
		if !slices.ContainsFunc(faces, func(f xmit) bool { return f.Name == "down" && slices.Contains(want, f.Mode) }) {
			return fmt.Errorf("want an XDP transmit mode of %v: %+v", want, faces)
		}
		return nil
	})
}

func TestAShapedInterfaceSendsThroughItsQdisc(t *testing.T) {
	t.Parallel()
	testenv.Tool(t, "tc")
	for mode, qdisc := range map[string]string{"native": "tbf rate 1gbit burst 32k limit 100k", "generic": "htb"} {
		t.Run(mode, func(t *testing.T) {
			n := newNode(t, "datapath.xdp: "+mode)
			consumer := n.peer("down", withGRO(overEther)(n.link()), 1)
			if !strings.Contains(n.faces[0], "xdp_reach") {
				n.faceOption("xdp_reach: redirect")
			}
			producer := n.peer("up", withGRO(overEther)(n.link()), upCost)
			n.route("/p", "up")
			n.run()
			// Both Data, the one passed on and the hit, are such as XDP can send.
			exchange := func(name string) {
				t.Helper()
				consumer.forward(producer, interest(name))
				d := data(name, 100)
				producer.send(lp(d, ulc(0)))
				consumer.expect(lp(d, ulc(upCost)))
				consumer.send(lp(interest(name), room(len(d))))
				consumer.expect(lp(d, ulc(0)))
			}
			expectAtXDP := func(want, of uint64) {
				t.Helper()
				n.expectCount("down", "hit", of)
				n.expectCount("up", "delivered", of)
				if s := n.status(); s.count("down", "xdp", "hit") != want || s.count("up", "xdp", "delivered") != want {
					t.Errorf("want %d of each at XDP: %+v", want, s.Total.Packets)
				}
			}
			shaped := consumer.link.near.Name

			configure(t, n.ns, "tc qdisc add dev %s root pfifo limit 10", shaped)
			n.expectWatched("a queue", func(s watchedStatus) bool { return s.Faces[0].QueueLimit > 0 })
			exchange("/p/plain")
			expectAtXDP(1, 1)

			configure(t, n.ns, "tc qdisc replace dev %s root handle 1: %s", shaped, qdisc)
			n.awaitXmit("none")
			exchange("/p/shaped")
			expectAtXDP(1, 2)
			tc := start(t, n.ns, exec.Command("tc", "-s", "-j", "qdisc", "show", "dev", shaped, "root")).wait()
			if sent := decode[[]struct{ Packets int }](t, tc)[0].Packets; sent != 2 {
				t.Errorf("%d packets went through the qdisc, want 2", sent)
			}

			configure(t, n.ns, "tc qdisc del dev %s root", shaped)
			n.awaitXmit("redirect", "generic")
			exchange("/p/bare")
			expectAtXDP(2, 3)
			if log := n.agent.stderr.String(); strings.Count(log, "shaping qdisc") != 1 {
				t.Errorf("want the reason once:\n%s", log)
			}
		})
	}
}

func TestABridgesPortThatStripsTagsIsLeftToTC(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	consumer, producer := n.peer("down", withGRO(overEther)(n.link()), 1), n.peer("up", overEther(n.link()), upCost)
	n.route("/p", "up")
	n.run()
	d, port := consumer.fetch(producer, "/p/a", 100, upCost), consumer.link.near
	n.awaitXmit("redirect")

	configure(t, n.ns, "ip link add br0 up type bridge; ip link set %s master br0", port.Name)
	n.awaitXmit("none")
	n.agent.awaitLog("rxvlan off")
	request := func() []byte { return lp(interest("/p/a"), room(len(d))) }
	consumer.send(request())
	consumer.expect(lp(d, ulc(0)))
	trunkTap(t, consumer.link.far).send(withTag(consumer.frame(request()), 7))
	n.expectCount("down", "hit", 1)
	if s := n.status(); s.count("down", "xdp", "hit") != 0 {
		t.Errorf("XDP answered: %+v", s.Total.Packets)
	}
	expectNothing(consumer)
	if r := n.ask("doctor"); !strings.Contains(r.stdout, "rxvlan off") {
		t.Error(r)
	}

	must(t, port.SetVLANOffload(false))
	n.awaitXmit("redirect")
}
