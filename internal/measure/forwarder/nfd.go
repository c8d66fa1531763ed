package forwarder

import (
	"cmp"
	"context"
	"fmt"
	"os/exec"
	"path/filepath"
	"strconv"

	"github.com/utilcache/utilcache/internal/netlab"
)

// NFDOptions describe an NFD.
type NFDOptions struct {
	Binary   string // with nfdc and the programs of ndn-tools beside it
	NoStore  bool   // for a consumer's forwarder, so that each fetch crosses the link
	Ethernet bool   // takes unicast Ethernet faces too
	LogLinks bool   // logs what LinkEvents counts, at some cost in speed
	Idle     int    // seconds, after which a silent on-demand face is closed
}

// NFD is a Forwarder whose faces can be set up and read.
type NFD struct {
	*Forwarder
	opts NFDOptions
}

// StartNFD is Start for those who set up faces.
func StartNFD(ctx context.Context, ns *netlab.Namespace, opts NFDOptions) (*NFD, error) {
	f, err := Start(ctx, ns, opts)
	return &NFD{f, opts}, err
}

// NFD has no built-in faces or authorizations. These are as in its sample file.
const nfdConfig = `
log {
  %s
}
tables {
  %s
}
face_system {
  general {
    enable_congestion_marking yes
  }
  unix {
    path %q
  }
  udp {
    mcast no
    idle_timeout %d
  }
  %s
}
authorizations {
  authorize {
    certfile any
    privileges {
      faces ""
      fib ""
      cs ""
      strategy-choice ""
    }
  }
}
rib {
  localhost_security {
    trust-anchor {
      type any
    }
  }
}
`

func (o NFDOptions) config(socket string) string {
	var log, tables, faces string
	if o.LogLinks {
		log = "LpReliability TRACE\nGenericLinkService DEBUG"
	}
	if o.NoStore {
		tables = "cs_max_packets 0"
	}
	if o.Ethernet {
		faces = "ether {\nmcast no\n}"
	}
	return fmt.Sprintf(nfdConfig, log, tables, socket, cmp.Or(o.Idle, defaultIdle), faces)
}

func (o NFDOptions) tool(name string, args ...string) []string {
	nfd, _ := exec.LookPath(o.Binary) // it is running
	return append([]string{filepath.Join(filepath.Dir(nfd), name)}, args...)
}

func (o NFDOptions) daemon(config string) []string     { return []string{o.Binary, "--config", config} }
func (o NFDOptions) fetch(name string) []string        { return o.tool("ndnget", name) }
func (o NFDOptions) servePings(prefix string) []string { return o.tool("ndnpingserver", prefix) }

// The FIB has /localhost/nfd before NFD takes routes; the RIB has it only after.
func (o NFDOptions) listRoutes() []string { return o.tool("nfdc", "route", "list") }

func (o NFDOptions) addRoute(prefix, remote string) []string {
	return o.tool("nfdc", "route", "add", prefix, remote)
}

// The tools have no key, so a digest stands for the signature.
func (o NFDOptions) publish(name string) []string {
	return o.tool("ndnserve", "--signing-info", "id:/localhost/identity/digest-sha256", name)
}

func (o NFDOptions) ping(prefix string, count int) []string {
	return o.tool("ndnping", "--count", strconv.Itoa(count), "--interval", "200", prefix)
}
