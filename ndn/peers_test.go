package ndn_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/google/gopacket"
	"github.com/google/gopacket/pcapgo"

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
			if failure := packet.ErrorLayer(); failure != nil {
				t.Errorf("%s: %v", path, failure.Error())
			} else if layer, ok := packet.Layer(ndn.LayerType).(*ndn.Layer); ok {
				kinds[layer.Kind]++
			}
		}
	}
	if kinds[ndn.KindInterest] == 0 || kinds[ndn.KindData] == 0 || kinds[ndn.KindFragment] == 0 {
		t.Errorf("decoded only %v", kinds)
	}
}
