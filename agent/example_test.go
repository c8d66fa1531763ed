package agent_test

import (
	"log"

	"github.com/utilcache/utilcache/agent"
)

func ExampleStart() {
	if err := route(); err != nil {
		log.Fatal(err)
	}
}

func route() error {
	node, err := agent.Start(agent.Config{
		Faces: []agent.Face{
			{Name: "lan", Interface: "eth1"},
			{Name: "wan", Interface: "eth0", Remote: "udp4://198.51.100.7", Cost: new(uint32(100))},
		},
		Routes: []agent.Route{{Prefix: "/", Face: "wan"}},
	}, agent.Options{})
	if err != nil {
		return err
	}
	defer node.Close()
	return nil
}

// The docs name these too.
var _, _, _ = agent.Options{}.StateDir, (*agent.Agent).Reload, (*agent.Agent).Edit
