package trace

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// read returns a file's requests as "content@time", and its notes.
func read(o Options, data string) (requests, notes string, err error) {
	s, err := o.parse()
	if err != nil {
		return "", "", err
	}
	rows, err := s.newSource(strings.NewReader(data))
	if err != nil {
		return "", "", err
	}
	var all []string
	for {
		r, err := rows.next()
		if errors.Is(err, io.EOF) {
			return strings.Join(all, " "), strings.Join(rows.notes(), "\n"), nil
		} else if err != nil {
			return "", "", err
		}
		if r.timed {
			all = append(all, fmt.Sprintf("%s@%v", r.content, r.time))
		} else {
			all = append(all, string(r.content))
		}
	}
}

func reads(t *testing.T, o Options, data, want string, wantNotes ...string) {
	t.Helper()
	got, notes, err := read(o, data)
	if err != nil || got != want {
		t.Errorf("%.200q with %+v: got %q, %v; want %q", data, o, got, err, want)
	}
	for _, note := range wantNotes {
		if !strings.Contains(notes, note) {
			t.Errorf("%.200q: the notes %q lack %q", data, notes, note)
		}
	}
}

func refuses(t *testing.T, o Options, data, want string) {
	t.Helper()
	if got, _, err := read(o, data); err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("%.200q with %+v: got %.80q, %v; want the error %q", data, o, got, err, want)
	}
}

func save(t *testing.T, data string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "trace")
	if err := os.WriteFile(path, []byte(data), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestOptions(t *testing.T) {
	for _, name := range append(Formats, "", "oracle-general", "ORACLEGENERAL", "combined", "pcapng") {
		if err := (Options{Format: name}).Validate(); err != nil {
			t.Error(err)
		}
	}
	for o, want := range map[Options]string{
		{Format: "vscsi"}:                      `takes list, csv, oracleGeneral, access-log or pcap, not "vscsi"`,
		{Separator: "ab"}:                      "takes one ASCII character",
		{Columns: "lbn"}:                       `"lbn" names no column`,
		{Columns: "colour=2"}:                  "content, consumer, producer, time, size, cost, op, ttl, count, status or vhost",
		{Columns: "content=0"}:                 "numbered from 1",
		{Columns: "content=none"}:              "leaves no requests",
		{Columns: "time=1,time_ms=2"}:          "the time is named twice",
		{Format: "pcap", Columns: "content=1"}: "is for the format csv",
	} {
		if err := o.Validate(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want %q", o, err, want)
		}
	}
}

func TestNoRowIsDroppedInSilence(t *testing.T) {
	for _, data := range []string{"time,content\n1,a\n#N/A,b\n", "time,content\n1,a\n2,#N/A\n", "7\n8\n#N/A\n7\n"} {
		if _, err := (Options{}).Scan(t.Context(), save(t, data), 100); err == nil || !strings.Contains(err.Error(), `line 3: "#N/A"`) {
			t.Errorf("%q: %v", data, err)
		}
	}
	got, err := Options{}.Scan(t.Context(), save(t, "7\n8\n*\n7\n*\n"), 100)
	if err != nil || got.Requests != 3 || !strings.Contains(strings.Join(got.Notes, "\n"), "(2, the first at line 3)") {
		t.Errorf("a LIRS trace: %+v, %v", got, err)
	}
}

func TestCostsAndSizes(t *testing.T) {
	const priced = "id,size,cost\na,-,7\nb,20.0,1e3\na,10,9\na,11,9\nc,,0\n"
	for name, c := range map[string]struct {
		data, columns, note string
		sizes               []int64
		costs               []float64
	}{
		"titled cost":         {data: priced, sizes: []int64{11, 20, 0}, costs: []float64{7, 1000, 0}, note: "--columns cost=none"},
		"unwanted cost":       {data: priced, columns: "cost=none", sizes: []int64{11, 20, 0}},
		"costs in words":      {data: "id,cost\na,low\na,high\n", note: `ignored the column "cost"`},
		"fractions":           {data: "id,cost (ms)\na,0.125\nb,12.345\n", costs: []float64{0.125, 12.345}},
		"decimal commas":      {data: "id;cost\na;0,25\nb;1,250\n", costs: []float64{0.25, 1.25}},
		"size in a unit":      {data: "id,Size [KiB]\na,0.5\nb,2\n", sizes: []int64{512, 2048}},
		"named cost":          {data: priced, columns: "cost=cost,size=none", costs: []float64{7, 1000, 0}},
		"one column for both": {data: "a,5\nb,6\n", columns: "content=1,size=2,cost=2", sizes: []int64{5, 6}, costs: []float64{5, 6}},
		"sizes in words":      {data: "id,size\na,S\nb,XL\n", note: `ignored the column "size"`},
		"two sizes":           {data: "id,bytes,obj_size\na,5,6\n"},
		"list":                {data: "a\nb\n"},
		"oracleGeneral":       {data: oracleFile(record{1, 5, 512, 3}, record{1, 6, 64, -1}, record{2, 5, 9, -1}), sizes: []int64{512, 64}},
		"log":                 {data: logLine("00", "GET /a HTTP/1.1", "304 -") + logLine("01", "GET /a HTTP/1.1", "200 70"), sizes: []int64{70}},
	} {
		got, err := Options{Columns: c.columns}.Scan(t.Context(), save(t, c.data), 100)
		if err != nil {
			t.Fatal(name, err)
		}
		if !slices.Equal(got.Sizes, c.sizes) || !slices.Equal(got.Costs, c.costs) || !strings.Contains(strings.Join(got.Notes, "\n"), c.note) ||
			(got.Sizes == nil) != (c.sizes == nil) || (got.Costs == nil) != (c.costs == nil) {
			t.Errorf("%s: sizes %v, costs %v, notes %q", name, got.Sizes, got.Costs, got.Notes)
		}
	}
}

func TestRequestsTakeNoMemory(t *testing.T) {
	for name, request := range map[string]string{
		"list":          "7\n",
		"table":         "3,7,100\n",
		"log":           logLine("00", "GET /a HTTP/1.1", "200 70"),
		"oracleGeneral": oracleFile(record{1, 5, 512, -1}),
	} {
		var o Options
		if name == "table" {
			o.Columns = "time=1,content=2,size=3"
		}
		allocations := func(requests int) float64 {
			path := save(t, strings.Repeat(request, requests))
			return testing.AllocsPerRun(1, func() {
				if got, err := o.Scan(t.Context(), path, 1<<30); err != nil || got.Requests != int64(requests) {
					t.Fatal(name, got, err)
				}
			})
		}
		if few, many := allocations(2000), allocations(20000); many > few+500 {
			t.Errorf("%s: %v allocations, and %v for ten times the requests", name, few, many)
		}
	}
}

func TestFilesOfOtherKindsAreRefused(t *testing.T) {
	for _, data := range []string{
		"PK\x03\x04\x14\x00",
		strings.Repeat("1\x00\x00\x00\n\x00\x00\x00", 9),
		"\xff\xfe\x00\x00" + strings.Repeat("\t\x00\x00\x00", 11),
		strings.Repeat("\x31\xc4\x07\x00", 12),
		gzipped(gzipped("1\n")),
	} {
		refuses(t, Options{}, data, "the file is not text")
	}
	for _, data := range []string{
		"version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 5\n",
		"\n<!DOCTYPE html>\n<html lang=en>\n",
		"{\"a\":1,\"b\":2}\n{\"a\":1,\"b\":3}\n",
	} {
		refuses(t, Options{}, data, "several columns")
	}
}
