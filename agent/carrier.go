package agent

import (
	"slices"
	"time"
)

// carrierWait bounds the wait for a link that was reset. A copper one negotiates anew, which takes seconds.
const carrierWait = 10 * time.Second

// awaitCarriers is refreshFaces for a node that has just been attached. Many drivers reset the link when
// native XDP comes or goes, so it goes on until the links that were up are back. Their faces are down meanwhile.
func (a *Agent) awaitCarriers() error {
	before := slices.Clone(a.faces)
	lost := func() (interfaces []string) {
		for i := range a.faces {
			// A veth is never reset: its peer has gone down, and may stay so.
			if f := &a.faces[i]; before[i].running && !f.running && !f.detached && f.driver != "veth" {
				interfaces = append(interfaces, f.config.Interface)
			}
		}
		slices.Sort(interfaces)
		return slices.Compact(interfaces)
	}
	_, err := a.refreshFaces()
	if interfaces := lost(); interfaces != nil {
		a.log.Info("waiting for the carrier, which a driver may drop when XDP comes or goes", "interfaces", interfaces)
	}
	for start := time.Now(); lost() != nil && time.Since(start) < carrierWait; {
		time.Sleep(settlePeriod)
		_, err = a.refreshFaces()
	}
	return err
}
