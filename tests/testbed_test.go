//go:build slow

package tests

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/utilcache/utilcache/internal/netlab"
	"github.com/utilcache/utilcache/internal/testenv"
)

// processesIn returns the command line of each process in a network namespace, by id.
func processesIn(t *testing.T, ns *netlab.Namespace) map[int]string {
	t.Helper()
	want, err := os.Readlink(ns.Path())
	must(t, err)
	dirs, err := filepath.Glob("/proc/[0-9]*")
	must(t, err)
	found := map[int]string{}
	for _, dir := range dirs {
		pid, _ := strconv.Atoi(filepath.Base(dir))
		if link, _ := os.Readlink(dir + "/ns/net"); link == want && pid != os.Getpid() { // it may have ended
			words, _ := os.ReadFile(dir + "/cmdline")
			found[pid] = strings.ReplaceAll(string(words), "\x00", " ")
		}
	}
	return found
}

// testbed is a desk with a switch, and hosts on that. Each has its own network, processes, accounts and sshd.
type testbed struct {
	t     *testing.T
	dir   string
	desk  *netlab.Namespace
	hosts map[string]*testHost
}

type testHost struct {
	ns      *netlab.Namespace
	home    string
	sshd    *process
	address netip.Addr
	port    netlink.Link // the switch's
}

// The account "ada" must give this to sudo.
const sudoPassword, sudoHash = "open sesame", "$6$testbed$7t31VfTccsXKSY7.9X1s6vnVI7rTRtX73uMx416esh9J0NoB04TiCm6lSiVhZd/oRU1T4Vkq1u1ldgDXhoCEU0"

const bootHost = `hostname localhost
mount -t tmpfs run /run
mkdir /run/sshd /run/home
mount --bind "$1/home" /run/home
for file in passwd shadow sudoers; do mount --bind "$1/$file" /etc/$file; done
exec "$2" -D -e -f "$1/sshd_config"`

func newTestbed(t *testing.T, names ...string) *testbed {
	t.Helper()
	b := &testbed{t: t, desk: testenv.Namespace(t), dir: t.TempDir(), hosts: map[string]*testHost{}}
	testenv.Tool(t, "ansible-playbook")
	testenv.Tool(t, "sudo")
	keyPair := func(name string) (public string) {
		if r := start(t, nil, exec.Command(testenv.Tool(t, "ssh-keygen"), "-q", "-t", "ed25519", "-N", "", "-f", filepath.Join(b.dir, name))).wait(); r.code != 0 {
			t.Fatal(r)
		}
		text, err := os.ReadFile(filepath.Join(b.dir, name+".pub"))
		must(t, err)
		return string(text)
	}
	userKey, hostKey := keyPair("user-key"), keyPair("host-key")
	writeFiles(t, b.dir, map[string]string{
		"known_hosts": "* " + hostKey,
		"ssh_config":  fmt.Sprintf("IdentityFile %[1]s/user-key\nUserKnownHostsFile %[1]s/known_hosts\n", b.dir),
	})

	bridge := &netlink.Bridge{LinkAttrs: netlink.LinkAttrs{Name: "switch", HardwareAddr: net.HardwareAddr{2, 0, 0, 0, 0, 1}}}
	links := b.desk.Netlink()
	must(t, links.LinkAdd(bridge))
	must(t, links.AddrAdd(bridge, &netlink.Addr{IPNet: &net.IPNet{IP: net.IPv4(192, 0, 2, 1), Mask: net.CIDRMask(24, 32)}}))
	must(t, links.LinkSetUp(bridge))
	for i, name := range names {
		dir := filepath.Join(b.dir, "host-"+name)
		h := &testHost{ns: testenv.Namespace(t), home: filepath.Join(dir, "home"), address: netip.AddrFrom4([4]byte{192, 0, 2, byte(10 + i)})}
		_, _, err := netlab.Veth(netlab.End{Namespace: b.desk, Name: "to-" + name}, netlab.End{Namespace: h.ns, Name: "eth0", Addrs: []netip.Prefix{netip.PrefixFrom(h.address, 24)}}, 0)
		must(t, err)
		h.port, err = links.LinkByName("to-" + name)
		must(t, err)
		must(t, links.LinkSetMaster(h.port, bridge))
		writeFiles(t, dir, map[string]string{
			"passwd":      "root:x:0:0::/run/home/root:/bin/sh\nsshd:x:100:65534::/run/sshd:/bin/false\nada:x:1000:1000::/run/home/ada:/bin/sh\n",
			"shadow":      "root:*:19000::::::\nada:" + sudoHash + ":19000::::::\n",
			"sudoers":     "Defaults env_reset, use_pty\nada ALL=(ALL) ALL\n",
			"sshd_config": fmt.Sprintf("HostKey %s/host-key\nSubsystem sftp internal-sftp\nDisableForwarding yes\n", b.dir),

			"home/root/.ssh/authorized_keys": userKey, "home/ada/.ssh/authorized_keys": userKey,
		})
		must(t, os.Chown(filepath.Join(h.home, "ada"), 1000, 1000))
		h.sshd = start(t, h.ns, isolated(t, bootHost, dir, testenv.Tool(t, "sshd")))
		h.sshd.awaitLog("listening")
		b.hosts[name] = h
	}
	return b
}

// lab starts one from the desk. The inventory's hosts log in as root unless their lines say otherwise.
func (b *testbed) lab(inventory string, args ...string) *process {
	b.t.Helper()
	writeFiles(b.t, b.dir, map[string]string{
		"my hosts.ini": inventory + fmt.Sprintf("\n[all:vars]\nansible_user=root\nansible_ssh_common_args=-F %s/ssh_config\n", b.dir),
	})
	cmd := exec.Command(binary, append([]string{"lab", "--hosts", filepath.Join(b.dir, "my hosts.ini")}, args...)...)
	cmd.Env = append(os.Environ(), "HOME="+b.dir)
	return start(b.t, b.desk, cmd)
}

// dropVXLAN has a host's firewall drop the VXLAN that it receives, if that meets a condition in nft's words.
func (b *testbed) dropVXLAN(name, condition string) {
	b.t.Helper()
	cmd := exec.Command(testenv.Tool(b.t, "nft"), "flush ruleset; table ip t { chain c { type filter hook input priority 0; udp dport 4789 "+condition+" drop; }; }")
	if r := start(b.t, b.hosts[name].ns, cmd).wait(); r.code != 0 {
		b.t.Fatal(r)
	}
}

// labProcess returns the id of the lab's process on a host, or 0.
func (b *testbed) labProcess(name string) int {
	for pid, command := range processesIn(b.t, b.hosts[name].ns) {
		if strings.HasPrefix(command, "/run/home/") && strings.Contains(command, "/utilcache lab-host") {
			return pid
		}
	}
	return 0
}

// checkClean waits until the hosts have no process, file, interface or tunnel of the lab's, and the desk no process.
func (b *testbed) checkClean(names ...string) {
	b.t.Helper()
	for _, name := range names {
		h := b.hosts[name]
		eventually(b.t, func() error {
			var left []string
			for _, command := range processesIn(b.t, h.ns) {
				if strings.Contains(command, "lab-host") {
					left = append(left, command)
				}
			}
			files, _ := filepath.Glob(h.home + "/*/.ansible/tmp/*")
			links, err := h.ns.Netlink().LinkList()
			if len(links) > 2 {
				left = append(left, "interfaces")
			}
			sockets := errors.Join(err, h.ns.Do(func() error {
				conn, err := net.ListenPacket("udp", ":4789")
				if err == nil {
					conn.Close()
				}
				return err
			}))
			if left = append(left, files...); len(left) > 0 || sockets != nil {
				return fmt.Errorf("host %s is left with %q: %w", name, left, sockets)
			}
			return nil
		})
	}
	eventually(b.t, func() error {
		for _, command := range processesIn(b.t, b.desk) {
			if strings.Contains(command, "ansible") || strings.Contains(command, "ssh") {
				return fmt.Errorf("the desk is left with %s", command)
			}
		}
		return nil
	})
}
