package ansible

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// marker parts what the login and sudo print from the stream.
const marker = "utilcache-stream-begins "

// Greeting is what the playbook knows of a host.
type Greeting struct {
	Name string
	All  []string // the hosts, in the inventory's order
	// Address and Port are the inventory's utilcache_vxlan_address and utilcache_vxlan_port, or empty.
	Address, Port string
	Login         string // the host's own address at which SSH arrived, or empty
	Socket        string // the session's, if the host is the same machine and there is no SSH
}

func parseGreeting(encoded string) (g Greeting, err error) {
	text, err := base64.StdEncoding.DecodeString(encoded)
	if err == nil {
		err = json.Unmarshal(text, &g)
	}
	if err == nil && !slices.Contains(g.All, g.Name) {
		err = fmt.Errorf("host %q is not among the hosts", g.Name)
	}
	return g, err
}

// Answer is the host's side of Accept. It removes the copy of the program, so that none is
// left however the host's part ends.
func Answer(encoded string) (stream io.ReadWriter, err error) {
	g, err := parseGreeting(encoded)
	if err != nil {
		return nil, fmt.Errorf("only lab --hosts starts this command: %w", err)
	}
	if program, err := os.Executable(); err == nil && strings.HasPrefix(filepath.Base(filepath.Dir(program)), "ansible-tmp-") {
		_, _ = os.Remove(program), os.Remove(filepath.Dir(program)) // or else Ansible does, if it still can
	}
	if g.Socket != "" {
		if stream, err = net.Dial("unix", g.Socket); err != nil {
			return nil, err
		}
	} else {
		stream = struct {
			io.Reader
			io.Writer
		}{os.Stdin, os.Stdout}
		encoded = marker + encoded
	}
	_, err = io.WriteString(stream, encoded+"\n")
	return stream, err
}
