package faceuri

import (
	"regexp"
	"strconv"
	"strings"
)

// Host is a UDP end that is given by name.
type Host struct {
	Network string // ip4, ip6, or ip for either
	Name    string
	Port    uint16
}

// The last label starts with a letter, so that a mistyped address is no name.
var hostURI = regexp.MustCompile(`^udp([46]?)://((?:\w[\w-]*\.)*[a-z][\w-]*\.?)(?::(\d+))?/?$`)

// ParseHost reads udp4://NAME:PORT, or the same with udp6 or udp. The port may be left out.
func ParseHost(uri string, port uint16) (_ Host, ok bool) {
	parts := hostURI.FindStringSubmatch(strings.ToLower(uri))
	if parts == nil {
		return Host{}, false
	}
	if parts[3] != "" {
		given, err := strconv.ParseUint(parts[3], 10, 16)
		if err != nil || given == 0 {
			return Host{}, false
		}
		port = uint16(given)
	}
	return Host{"ip" + parts[1], parts[2], port}, true
}
