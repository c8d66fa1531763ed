package status

import (
	"fmt"
	"slices"
	"strings"

	"github.com/utilcache/utilcache/agent"
)

// forwarder says in a line where a front cache's forwarder is.
func forwarder(s agent.Status) string {
	var found []string
	for _, e := range s.Forwarder {
		if e.State != agent.ForwarderAbsent {
			found = append(found, fmt.Sprintf("%s: %s", e, e.State))
		}
	}
	if found == nil {
		return "none listens in this network namespace, so no hits are served; see `utilcache doctor`"
	}
	return strings.Join(found, "; ")
}

// following says in a line what the kernel has of the forwarder's routes.
func following(f agent.FollowStatus) string {
	text := fmt.Sprintf("%s: %d of %d prefixes are offloaded", f.Socket, f.Offloaded, f.Prefixes)
	switch f.State {
	case agent.FollowLapsed:
		return fmt.Sprintf("%s: nothing is offloaded: %s", f.Socket, f.Trouble)
	case agent.FollowResting:
		return text + "; resting until the next miss"
	default:
		return text
	}
}

// tapped returns the interfaces on which a tap gets Ethernet Interests before TC does.
func tapped(s agent.Status) (interfaces []string) {
	for _, f := range s.Faces {
		if f.Tapped && !slices.Contains(interfaces, f.Interface) {
			interfaces = append(interfaces, f.Interface)
		}
	}
	return interfaces
}

// bypassed says in a line how many hits were bypassed, for each cause that occurred.
func bypassed(w agent.Bypassed) string {
	var total uint64
	var causes []string
	for cause, count := range w.Causes {
		if total += count; count > 0 {
			causes = append(causes, fmt.Sprint(cause, " ", count))
		}
	}
	return fmt.Sprintf("%d Interests for stored Data went on as misses: %s", total, strings.Join(causes, ", "))
}
