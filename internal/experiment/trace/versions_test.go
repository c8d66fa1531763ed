package trace

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/base/hostmem"
	"github.com/utilcache/utilcache/internal/experiment/topology"
)

// contentsOf returns the content of each request, as a further pass gives it.
func contentsOf(trace *Trace) (all string, err error) {
	r, err := trace.Open(new(topology.Topology))
	if err != nil {
		return "", err
	}
	defer r.Close()
	var text strings.Builder
	for range trace.Requests {
		request, err := r.Next()
		if err != nil {
			return text.String(), err
		}
		fmt.Fprint(&text, request.Content)
	}
	return text.String(), nil
}

func TestVersions(t *testing.T) {
	log := func(answers ...string) (text string) {
		for _, answer := range answers {
			method, rest, _ := strings.Cut(answer, " ")
			text += logLine("00", method+" /a HTTP/1.1", rest)
		}
		return text
	}
	for name, c := range map[string]struct{ data, want string }{
		"a hit does not renew":   {"time,key,ttl\n0,a,10\n9,a,10\n10,a,10\n19,a,10\n", "0011"},
		"0 never expires":        {"time,key,ttl\n0,a,0\n9e8,a,0\n", "00"},
		"units":                  {"ts_ms,key,ttl (min)\n0,a,1\n59000,a,1\n61000,a,1\n", "001"},
		"a table of statuses":    {"url,status,bytes\n/a,206,5\n/a,200,9\n/a,502,1\n/a,200,9\n", "0121"},
		"no times":               {"key,ttl\na,1\na,1\n", "00"},
		"writes and deletions":   {"key,op\nb,set\na,get\na,GET\na,delete\na,delete\na,get\na,set\na,get\na,peek\n", "00122"},
		"codes in the title":     {"# key, kind [Write:0, Read:1, Remove:2]\na,1\na,1\na,2\na,1\nb,0\n", "001"},
		"Twitter":                {"0,k:a,3,50,1,set,10\n1,k:a,3,50,2,get,0\n9,k:a,3,50,1,gets,0\n10,k:a,3,50,1,get,0\n", "001"},
		"a set that fills":       {"0,a,1,0,1,get,0\n0,a,1,50,1,add,10\n1,a,1,50,1,get,0\n11,a,1,0,1,get,0\n", "001"},
		"Meta":                   {"op_time,key,key_size,op,op_count,size,cache_hits,ttl\n5,a,9,GET,3,7,3,0\n4,a,9,SET_LEASE,2,7,0,60\n6,a,9,GET_LEASE,2,7,2,0\n", "00011"},
		"parts":                  {log("GET 206 5", "GET 206 5", "GET 206 6", "GET 200 90", "GET 206 7", "GET 200 99"), "001222"},
		"errors leave the copy":  {log("GET 200 9", "GET 503 1", "GET 500 1", "GET 200 9"), "0110"},
		"only a done PUT counts": {log("GET 200 9", "PUT 403 1", "GET 200 9", "PUT 204 0", "GET 200 9"), "001"},
	} {
		trace, err := Options{}.Scan(t.Context(), save(t, c.data), 100)
		if err != nil {
			t.Errorf("%s: %v", name, err)
		} else if got, err := contentsOf(trace); got != c.want || err != nil || trace.Contents()-len(trace.Versions) != 1 {
			t.Errorf("%s: the contents are %s, %v, of %d; want %s", name, got, err, trace.Contents(), c.want)
		}
	}
}

func TestNoPassSeesAChangedFile(t *testing.T) {
	text := strings.Repeat("a\nb\n", 100_000)
	for name, c := range map[string]struct {
		then    string
		refused bool
	}{
		"appended to":    {text + "c\n", false},
		"cut short":      {text[:len(text)/2], true},
		"same ids, size": {text[:len(text)-4] + "b\na\n", true},
	} {
		path := save(t, text)
		trace, err := Options{}.Scan(t.Context(), path, 1<<30)
		if err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(c.then), 0o600); err != nil {
			t.Fatal(err)
		}
		got, err := contentsOf(trace)
		if strings.Contains(fmt.Sprint(err), "changed during") != c.refused || strings.Contains(got, "11") {
			t.Errorf("%s: %d requests, %v", name, len(got), err)
		}
		var copied strings.Builder
		if err := trace.Copy(t.Context(), &copied); (err != nil) != c.refused || err == nil && copied.String() != text {
			t.Errorf("%s: copied %d bytes, %v", name, copied.Len(), err)
		}
	}
}

func TestScanKeepsToItsMemory(t *testing.T) {
	usual := hostmem.Room
	hostmem.Room = func() float64 { return 1 << 20 }
	t.Cleanup(func() { hostmem.Room = usual })
	for _, op := range []string{"get", "set"} {
		var text strings.Builder
		for i := range 20_000 {
			fmt.Fprintf(&text, "0,%d,1,1,1,%s,60\n", i, op)
		}
		if _, err := (Options{}).Scan(t.Context(), save(t, text.String()), 1<<30); !strings.Contains(fmt.Sprint(err), "of memory, and the limit is 1.00 MiB") {
			t.Errorf("%s: %v", op, err)
		}
	}
}
