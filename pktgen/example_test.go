package pktgen_test

import (
	"context"
	"fmt"
	"log"

	"github.com/utilcache/utilcache/ndn"
	"github.com/utilcache/utilcache/pktgen"
)

func ExampleConsume() {
	if err := fetch(context.Background()); err != nil {
		log.Fatal(err)
	}
}

func fetch(ctx context.Context) error {
	port, err := pktgen.OpenEthernet("eth1", nil) // stays in the network namespace where it was opened
	if err != nil {
		return err
	}
	defer port.Close()
	stats, err := pktgen.Consume(ctx, port, pktgen.ConsumerConfig{
		Workload: pktgen.Sequential(ndn.MustParseName("/video"), 1000),
		Count:    100_000,
	})
	fmt.Println(stats.Satisfied, "of", stats.Sent)
	return err
}

// The docs name these too.
var _, _, _ = pktgen.OpenXDP, pktgen.ConsumeAll, (*pktgen.Producer).RunAll
