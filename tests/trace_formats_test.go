package tests

import (
	"bytes"
	wire "encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/klauspost/compress/zstd"

	"github.com/utilcache/utilcache/ndn"
	"github.com/utilcache/utilcache/pktgen"
)

func inZstd(t *testing.T, data []byte) []byte {
	t.Helper()
	w, err := zstd.NewWriter(nil)
	must(t, err)
	return w.EncodeAll(data, nil)
}

func TestTraceFormatsGiveOneResult(t *testing.T) {
	t.Parallel()
	var list, bare, oracle, log []byte
	var capture bytes.Buffer
	packets, err := pktgen.NewCaptureWriter(&capture)
	must(t, err)
	random := rand.New(rand.NewPCG(1, 2))
	for i := range 2000 {
		id, at := random.IntN(1+random.IntN(300)), time.Unix(1700000000+int64(i/10), 0).UTC()
		list = fmt.Appendf(list, "%d\n", id)
		bare = fmt.Appendf(bare, "%d,%d,%d\n", at.Unix(), id, 100+id)
		log = fmt.Appendf(log, "192.0.2.1 - - [%s] \"GET /%d HTTP/1.1\" 200 %d \"-\" \"curl/8\"\n", at.Format("02/Jan/2006:15:04:05 -0700"), id, 100+id)
		oracle, err = wire.Append(oracle, wire.LittleEndian, struct {
			Time uint32
			ID   uint64
			Size uint32
			Next int64
		}{uint32(at.Unix()), uint64(id), uint32(100 + id), -1})
		must(t, err)
		interest := ndn.Interest{Name: ndn.MustParseName(fmt.Sprint("/", id))}
		must(t, packets.Write(pktgen.Captured{Time: at, Frame: interest.Append(wire.BigEndian.AppendUint16(make([]byte, 12), ndn.EtherType))}))
	}
	run := func(data []byte, flags string) []simRun {
		return simulate(t, "single", "--policy lce-lru,u-lru --cache-ratio 10% "+flags, "--trace", tempFile(t, "requests", string(data)))
	}
	want := run(list, "")
	if want[0].Requests != 2000 || want[0].Hits == 0 {
		t.Fatalf("the list gave %+v", want)
	}
	for name, c := range map[string]struct {
		data  []byte
		flags string
	}{
		"obj_id":        {data: slices.Concat([]byte("time,obj_id,obj_size\n"), bare)},
		"named title":   {slices.Concat([]byte("when,lbn,length\n"), bare), "--columns content=lbn,time=1"},
		"no header":     {bare, "--columns content=2,time=1,size=3"},
		"oracleGeneral": {data: inZstd(t, oracle)},
		"named format":  {oracle, "--trace-format oracleGeneral"},
		"access log":    {data: log},
		"pcap":          {data: capture.Bytes()},
	} {
		if got := run(c.data, c.flags); !slices.Equal(got, want) {
			t.Errorf("%s: got %+v, want %+v", name, got, want)
		}
	}
}

func TestTraceFormatsNameTheirFaults(t *testing.T) {
	t.Parallel()
	mebibyte := inZstd(t, bytes.Repeat([]byte("1\n"), 1<<19))
	for want, data := range map[string][]byte{
		`the choices are 1 "op" and 2 "lbn"`:             []byte("op,lbn\n2a,5\n"),
		"the zstd file is cut short: it ends at byte 20": mebibyte[:20],
		"expands past the limit of 256 MiB":              bytes.Repeat(mebibyte, 300),
	} {
		path := tempFile(t, "requests", string(data))
		if r := utilcache(t, "sim", "--topology", "single", "--trace", path); r.code == 0 || !strings.Contains(r.stderr, want) || !strings.Contains(r.stderr, path) {
			t.Errorf("want %q, got %v", want, r)
		}
	}
}
