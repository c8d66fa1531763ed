package trace

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/base/compression"
	"github.com/utilcache/utilcache/ndn"
)

// soundRows reads up to the first error, and checks what every format promises of a row.
func soundRows(t *testing.T, o Options, data string) (all []string) {
	s, err := o.parse()
	if err != nil {
		return nil
	}
	rows, err := s.newSource(strings.NewReader(data))
	for last := 0.0; err == nil && len(all) < 10000; {
		var r row
		if r, err = rows.next(); err == nil {
			if len(r.content) == 0 || !(r.time >= last) || r.size < unstated || r.size > maxSize || r.cost > MaxCost {
				t.Fatalf("request %d is %+v", len(all)+1, r)
			}
			all, last = append(all, fmt.Sprintf("%s@%v", r.content, r.time)), r.time
			rows.notes()
		}
	}
	return all
}

// checkText also checks that line endings do not change the requests.
func checkText(t *testing.T, o Options, text string) {
	got := soundRows(t, o, text)
	plain := !strings.ContainsAny(text, "\r\x00\x18\x1f\uFFFD") && !strings.HasPrefix(text, "BZh") && len(text) < maxLine/2
	if plain && !slices.Equal(got, soundRows(t, o, strings.ReplaceAll(text, "\n", "\r\n"))) {
		t.Error("CRLF changes the requests")
	}
}

func FuzzTrace(f *testing.F) {
	f.Add("\uFEFFconsumer,content,producer,time\nu,é,p,10\nconsumer,content,producer,time\nv,7,q,10.5\n")
	f.Add("sep=;\nMonday, all day;;;\n;;;\nConsumer;Content ID;Time (s)\nu;é;10\n\nv;7;10,5")
	f.Add("\"size\", \"time_ms\",\"name\",\n\"1,\"\"5\",0, \"é\" ,\n,500,7\n")
	f.Add("time\tid\tcontent\n2024-01-31 23:59:59\t\té\n2024-01-31T23:59:59.5Z\t2\t7\n")
	f.Add("content  time\né  0\n# note\n7  .5\n")
	f.Add("A title\n1\n\"2\"\n/a,b\n")
	f.Add("# time, obj_id, size\n0, 5, 737\n1, 3, 20\n")
	f.Fuzz(func(t *testing.T, text string) { checkText(t, Options{}, text) })
}

func FuzzColumns(f *testing.F) {
	f.Add("content=lbn,time_ms=1,cost=3", "Monday\nwhen,lbn,c\n1,5,7\n2,3,1e3\n")
	f.Add("content=2,size=3,time=none", "1 5 7.0\n2 3 - x\n")
	f.Add("content=1", "a\nb\n")
	f.Fuzz(func(t *testing.T, columns, text string) { checkText(t, Options{Columns: columns}, text) })
}

func FuzzAccessLog(f *testing.F) {
	f.Add(commonLog)
	f.Add(w3cLog)
	f.Add(s3Line("x", "REST.GET.OBJECT k", "GET /k", "206 -"))
	f.Add(logLine("05", `GET /a \"b\" c HTTP/1.1`, `200 1 "-" "Agent"`) + logLine("01", "GET /", "304 -") + logLine("02", "-", "408 0"))
	f.Fuzz(func(t *testing.T, text string) { checkText(t, Options{Format: "access-log"}, text) })
}

func FuzzOracle(f *testing.F) {
	f.Add(oracleFile(record{10, 5, 1, 2}, record{9, 5, 0, -1}) + "\x01")
	f.Fuzz(func(t *testing.T, data string) {
		forced := soundRows(t, Options{Format: "oracleGeneral"}, data)
		if binaryFormat([]byte(data)) == oracleFormat && len(forced) > 0 && !slices.Equal(forced, soundRows(t, Options{}, data)) {
			t.Error("detection changes the requests")
		}
	})
}

func FuzzCapture(f *testing.F) {
	a := interest("/a/b")
	f.Add(ethernet(a), udp(ndn.UDPPort, (&ndn.Link{}).Append(nil, a)))
	f.Add(tcp(1, a[:4]), tcp(5, a[4:]))
	f.Fuzz(func(t *testing.T, first, second []byte) {
		for _, request := range soundRows(t, Options{}, pcapFile(first, second)) {
			uri, _, _ := strings.Cut(request, "@")
			if _, err := ndn.ParseName(uri); err != nil {
				t.Errorf("%q: %v", uri, err)
			}
		}
	})
}

func FuzzDecompress(f *testing.F) {
	for _, data := range compressedLists() {
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data string) {
		limit := compression.Limit{Bytes: 1 << 16, Ratio: 2}
		r, err := compression.NewReader(strings.NewReader(data), limit)
		if err != nil {
			return
		}
		const lastRead = 32 << 10
		if n, _ := io.Copy(io.Discard, r); n > max(limit.Bytes, limit.Ratio*int64(len(data)))+lastRead {
			t.Errorf("%d bytes gave %d", len(data), n)
		}
	})
}
