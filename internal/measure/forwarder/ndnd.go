package forwarder

import (
	"fmt"
	"strconv"
)

// NDNDOptions describe an ndnd. A number left at 0 keeps ndnd's default.
type NDNDOptions struct {
	Binary   string
	NoStore  bool // for a consumer's forwarder, so that each fetch crosses the link
	Threads  int  // that forward
	Capacity int  // of each thread's store, in packets
}

const ndndConfig = `
faces:
  udp: {enabled_multicast: false}
  tcp: {enabled: false}
  websocket: {enabled: false}
  unix: {socket_path: %q}
tables:
  rib: {readvertise_nlsr: false}
  content_store:
    admit: %[2]t
    serve: %[2]t
`

func (o NDNDOptions) config(socket string) string {
	config := fmt.Sprintf(ndndConfig, socket, !o.NoStore)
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
func (o NDNDOptions) publish(name string) []string  { return []string{o.Binary, "put", name} }
func (o NDNDOptions) fetch(name string) []string    { return []string{o.Binary, "cat", name} }

func (o NDNDOptions) addRoute(prefix, remote string) []string {
	return []string{o.Binary, "fw", "route-add", "prefix=" + prefix, "face=" + remote}
}

func (o NDNDOptions) servePings(prefix string) []string {
	return []string{o.Binary, "pingserver", prefix}
}

func (o NDNDOptions) ping(prefix string, count int) []string {
	return []string{o.Binary, "ping", prefix, "-c", strconv.Itoa(count), "-i", "200"}
}
