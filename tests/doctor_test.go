package tests

import (
	"encoding/json"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/testenv"
)

func TestDoctorFindsAndItsFixesMend(t *testing.T) {
	t.Parallel()
	type finding struct{ Level, Check, Message, Fix string }
	n := newNode(t)
	l := n.link()
	expect := func(code int, check, level, text string, args ...string) {
		t.Helper()
		var findings []finding
		r := n.ask(append([]string{"doctor", "--json"}, args...)...)
		must(t, json.Unmarshal([]byte(r.stdout), &findings))
		if r.code != code || slices.ContainsFunc(findings, func(f finding) bool { return (f.Level == "ok") != (f.Fix == "") }) ||
			!slices.ContainsFunc(findings, func(f finding) bool {
				return f.Check == check && strings.Contains(level, f.Level) && strings.Contains(f.Message+f.Fix, text)
			}) {
			t.Errorf("want %s on %s, with %q: %v", level, check, text, r)
		}
	}
	expect(1, "link", "error", "no such interface", "-i", "absent")
	expect(0, "xdp", "ok", "on a veth", "-i", l.near.Name)
	native := "datapath: {xdp: native}\n"
	expect(0, "veth", "warning or note", "gro on", "-c", writeNodeConfig(t, native+"faces: [{name: a, interface: "+l.near.Name+"}]\n"))
	expect(0, "vlan", "warning", "rxvlan off", "-c", writeNodeConfig(t, native+"faces: [{name: a, vlan: 7, interface: "+l.near.Name+"}]\n"))
	n.expectBare(l)

	n.peer("up", withGRO(overEther)(l), 1)
	n.route("/p", "up")
	n.run()
	expect(0, "veth", "ok or note", "takes XDP frames")
	expect(0, "xdp", "ok", "native")
	r := start(t, n.ns, exec.Command(binary, "doctor", "-i", l.near.Name, "--state-dir", t.TempDir())).wait()
	if r.code != 1 || !strings.Contains(r.stdout, "fix: mkdir -p") || !strings.Contains(r.stdout, "another utilcache node") {
		t.Errorf("want no bpffs, and another node: %v", r)
	}
}

func TestDoctorSaysWhenQueuesCannotBeRead(t *testing.T) {
	t.Parallel()
	const hideTypes = `for dir in /sys/kernel/btf /boot /lib/modules /usr/lib/debug; do [ ! -d $dir ] || mount -t tmpfs none $dir; done; exec "$@"`
	r := start(t, testenv.Namespace(t), isolated(t, hideTypes, binary, "doctor", "--json", "--state-dir", testenv.BPFFS(t))).wait()
	if !strings.Contains(r.stdout, `"check": "queues"`) || !strings.Contains(r.stdout, "CONFIG_DEBUG_INFO_BTF") {
		t.Error(r)
	}
}
