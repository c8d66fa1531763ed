package forwarder

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
)

// NDNDOptions describe an ndnd. A number left at 0 keeps ndnd's default.
type NDNDOptions struct {
	Binary   string
	NoStore  bool // for a consumer's forwarder, so that each fetch crosses the link
	Threads  int  // that forward
	Capacity int  // of each thread's store, in packets
	Idle     int  // seconds, after which a silent on-demand face is closed
	Routed   bool // producers' prefixes are advertised; see RunDV
}

const ndndConfig = `
faces:
  udp: {enabled_multicast: false, lifetime: %[3]d}
  tcp: {enabled: false}
  websocket: {enabled: false}
  unix: {socket_path: %[1]q}
tables:
  rib: {readvertise_nlsr: %[4]t}
  content_store:
    admit: %[2]t
    serve: %[2]t
`

func (o NDNDOptions) config(socket string) string {
	config := fmt.Sprintf(ndndConfig, socket, !o.NoStore, cmp.Or(o.Idle, defaultIdle), o.Routed)
	if o.Capacity > 0 {
		config += fmt.Sprintf("    capacity: %d\n", o.Capacity)
	}
	if o.Threads > 0 {
		config += fmt.Sprintf("fw: {threads: %d}\n", o.Threads)
	}
	return config
}

func (o NDNDOptions) daemon(config string) []string { return []string{o.Binary, "fw", "run", config} }
func (o NDNDOptions) listRoutes() []string          { return []string{o.Binary, "fw", "fib-list"} }
func (o NDNDOptions) publish(name string) []string {
	return []string{o.Binary, "put", name, o.expose()}
}
func (o NDNDOptions) fetch(name string) []string { return []string{o.Binary, "cat", name} }

func (o NDNDOptions) expose() string { return fmt.Sprint("--expose=", o.Routed) }

// dvConfig has the shortest intervals that ndnd allows, but for one missed advertisement.
const dvConfig = `
dv:
  network: /net
  router: /net/%s
  keychain: insecure
  advertise_interval: 1000
  router_dead_interval: 3000
  neighbors:
`

// RunDV starts ndnd's routing daemon beside f, with a face to each neighbour's URI.
func (o NDNDOptions) RunDV(ctx context.Context, f *Forwarder, router string, neighbours ...string) error {
	config, file := fmt.Sprintf(dvConfig, router), filepath.Join(f.dir, "dv")
	for _, uri := range neighbours {
		config += fmt.Sprintf("    - uri: %q\n", uri)
	}
	if err := os.WriteFile(file, []byte(config), 0o600); err != nil {
		return err
	}
	return f.serve(ctx, []string{o.Binary, "dv", "run", file}, nil, "/localhost/nlsr")
}

func (o NDNDOptions) addRoute(prefix, remote string) []string {
	return []string{o.Binary, "fw", "route-add", "prefix=" + prefix, "face=" + remote}
}

func (o NDNDOptions) servePings(prefix string) []string {
	return []string{o.Binary, "pingserver", prefix, o.expose()}
}

func (o NDNDOptions) ping(prefix string, count int) []string {
	return []string{o.Binary, "ping", prefix, "-c", strconv.Itoa(count), "-i", "200"}
}

var interestsSent = regexp.MustCompile(`nOutInterests=(\d+)`)

// InterestsSent returns how many f has sent by all its faces.
func (o NDNDOptions) InterestsSent(ctx context.Context, f *Forwarder) (int, error) {
	out, err := f.run(ctx, []string{o.Binary, "fw", "status"})
	match := interestsSent.FindSubmatch(out.Stdout)
	if match == nil {
		return 0, errors.Join(err, fmt.Errorf("ndnd reports no count of Interests: %s", out.Stdout))
	}
	return strconv.Atoi(string(match[1]))
}
