package ndn_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/google/gopacket"
	"github.com/google/gopacket/pcapgo"

	"github.com/google/gopacket/layers"

	"github.com/utilcache/utilcache/internal/testenv"
	"github.com/utilcache/utilcache/ndn"
)

func TestPacketsOfOtherImplementations(t *testing.T) {
	paths, _ := filepath.Glob(filepath.Join(testenv.Data(t, "captures"), "ndn[dt]*.pcap"))
	kinds := map[ndn.Kind]int{}
	for _, path := range paths {
		file, err := os.Open(path)
		if err != nil {
			t.Fatal(err)
		}
		defer file.Close()
		capture, err := pcapgo.NewReader(file)
		if err != nil {
			t.Fatal(err)
		}
		for packet := range gopacket.NewPacketSource(capture, capture.LinkType()).Packets() {
			var payload []byte
			if udp, ok := packet.TransportLayer().(*layers.UDP); ok {
				payload = udp.Payload
			} else if ethernet, ok := packet.LinkLayer().(*layers.Ethernet); ok && ethernet.EthernetType == ndn.EtherType {
				payload = ethernet.Payload
			} else {
				continue
			}
			var p ndn.Packet
			if _, err := p.Decode(payload); err != nil {
				t.Errorf("%s: %v", path, err)
			}
			kinds[p.Kind]++
		}
	}
	if kinds[ndn.KindInterest] == 0 || kinds[ndn.KindData] == 0 || kinds[ndn.KindFragment] == 0 {
		t.Errorf("decoded only %v", kinds)
	}
}
