package scenario

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
)

func gzipped(tb testing.TB, text string) string {
	var buf bytes.Buffer
	w := gzip.NewWriter(&buf)
	_, err := io.WriteString(w, text)
	if err := errors.Join(err, w.Close()); err != nil {
		tb.Fatal(err)
	}
	return buf.String()
}

const cleanTrace = "consumer,content,producer,time\nu,é,p,10\nv,7,q,10.5\nv,é,p,12\n"

var savedTraces = map[string]string{
	"clean":      cleanTrace,
	"windows":    "\uFEFF" + strings.ReplaceAll(cleanTrace, "\n", "\r\n"),
	"semicolons": "sep=;\nMonday, all day;;;\n;;;\nConsumer;Content ID;PRODUCER;Time (s)\nu;é;p;10\n\nv;7;q;10,5\nv;é;p;12",
	"quoted":     "\"size\", \"time_ms\",\"name\",consumer,producer,\n\"1,\"\"5\",0, \"é\" ,u,p,\n,500,7,v,q\n,2000,é,v,p\n",
	"tabs":       "Name\tmonday\ntime\tid\tcontent\tconsumer\tproducer\n2024-01-31 23:59:59\t\té\tu\tp\n2024-01-31T23:59:59.5Z\t2\t7\tv\tq\n2024-02-01T00:00:01\t3\té\tv\tp\n",
	"spaces":     "consumer  content producer time\nu  é  p  0\n# note\nv  7  q  .5\nv  é  p  2\n",
	"joined":     strings.Replace(cleanTrace, "v,7", "consumer,content,producer,time\nv,7", 1),
}

func TestTraceAsPeopleSaveIt(t *testing.T) {
	want := []Request{{Consumer: 0, Content: 0, Producer: 6, Time: 0}, {Consumer: 1, Content: 1, Producer: 7, Time: 0.5}, {Consumer: 1, Content: 0, Producer: 6, Time: 2}}
	for name, text := range savedTraces {
		for _, text := range []string{text, gzipped(t, text)} {
			o := options(t)
			o.Trace = write(t, name, text)
			s := load(t, o).First
			if got := drain(t, s.TimedStream(), 2); !slices.Equal(got, want) {
				t.Errorf("%s: got %v", name, got)
			}
			if got := s.AppendName(nil, 1).String(); got != "/p1/7" || s.Number(1) != 7 || s.Contents != 2 {
				t.Errorf("%s: content 1 of %d is %s", name, s.Contents, got)
			}
		}
	}
}

func TestTraceOfIDs(t *testing.T) {
	long := "/" + strings.Repeat("x", 100)
	for _, text := range []string{
		"5\n3\n5\n", "ID\n5\n\n3\n 5 ", "Requests of Monday\n\n5\n3\n5\n", "Export\nitem\n5\n3\n5\n", "a\nb\na\n",
		"/a\n/b,c\n/a\n", "\"a b\"\n\"c,d\"\n\"a b\"\n", long + "1\n" + long + "2\n" + long + "1\n",
	} {
		o := options(t)
		o.Trace = write(t, "ids.txt", text)
		s := load(t, o).First
		var got []int32
		for _, r := range drain(t, s.Stream(), 8) {
			name := s.AppendName(nil, r.Content)
			if content, ok := s.ContentOf(name); !ok || content != r.Content || len(name) > 40 {
				t.Errorf("content %d is named %s", r.Content, name)
			}
			got = append(got, r.Content)
		}
		if !slices.Equal(got, []int32{0, 1, 0}) {
			t.Errorf("%q: got %v", text, got)
		}
	}
}

func TestTraceCounts(t *testing.T) {
	o := options(t)
	o.Trace, o.Warmup = write(t, "t", "1\n2\n3\n4\n5\n6\n"), 2
	if s := load(t, o).First; s.Requests != 4 {
		t.Errorf("%d requests are measured", s.Requests)
	}
	o.Requests, o.CacheRatios = 1, []float64{0.5}
	if s := load(t, o).First; s.Topology.Slots() != 3 || len(drain(t, s.Stream(), 8)) != 3 {
		t.Errorf("half of six contents is %d slots", s.Topology.Slots())
	}
	o.Requests = 5
	refuses(t, o, "has 6 requests, too few")
	o.Warmup = 6
	refuses(t, o, "leaves none")
}

func TestBadTraces(t *testing.T) {
	zipped := gzipped(t, cleanTrace)
	for text, want := range map[string]string{
		"":                                "the trace has no requests",
		"1,2\n3,4\n":                      "line 1: the trace has several columns",
		"path,user\n/a,1\n/b,2\n":         "line 1: the trace has several columns",
		"1\n2\n3 4\n":                     `line 3: "3 4" has several columns`,
		"id,name\n1,2\n":                  `line 1: "id" and "name"`,
		"content\n\"1\n":                  "line 2: a quote is not closed",
		"1\n\xe9\n":                       "line 2: byte 0xe9",
		strings.Repeat("1", 64<<10+1):     "line 1: a line takes at most",
		zipped[:len(zipped)-6]:            "line 5: the gzip file is cut short",
		cleanTrace + "w,1,p,13\n":         `line 5: consumer "w" is not the id of a node`,
		cleanTrace + "u,1,a,13\n":         `line 5: node "a" is a router, not a producer`,
		cleanTrace + "u,7,p,13\n":         `line 5: content "7" has producer "p", but "q" on line 3`,
		cleanTrace + "u,,p,13\n":          "line 5: the content is missing",
		cleanTrace + "u,1,p,13,5\n":       "line 5: 5 cells in a table of 4 columns",
		cleanTrace + "u,1,p,11\n":         `line 5: time "11" is before`,
		cleanTrace + "u,1,p,NaN\n":        `line 5: time "NaN" is neither`,
		cleanTrace + "u,1,p,01/02/2024\n": `line 5: time "01/02/2024" is neither`,
	} {
		o := options(t)
		o.Trace = write(t, "bad.csv", text)
		refuses(t, o, "bad.csv: "+want)
	}
}

func TestTraceThatChanges(t *testing.T) {
	o := options(t)
	o.Trace = write(t, "t", "1\n2\n")
	s := load(t, o).First
	s.trace.Path = write(t, "t", "1\n")
	if _, err := s.Demand(t.Context()); err == nil || !strings.Contains(err.Error(), "changed during") {
		t.Errorf("got %v", err)
	}
}

func TestCostsAreScaledOnce(t *testing.T) {
	o := options(t)
	o.Trace, o.LinkCosts = write(t, "t", "id,cost\na,0.25\nb,3\n"), []uint32{7}
	sweep := load(t, o)
	recipe := sweep.First.Recipe()
	recipe.Options.LinkCosts = nil // so that the links keep the recipe's
	s, err := (&Rebuilder{Trace: o.Trace}).Build(t.Context(), recipe)
	if err != nil || !slices.Equal(s.ContentCost, []uint32{25, 300}) || s.Topology.Links[0].Cost != 700 || sweep.First.Unscaled().Links[0].Cost != 7 {
		t.Fatalf("got %+v, %v", s, err)
	}
	o.Trace = write(t, "t", "id,cost\na,1e-9\nb,1000\n")
	if s = load(t, o).First; !slices.Equal(s.ContentCost, []uint32{1, 1e7}) || !strings.Contains(strings.Join(s.Topology.Notes, "\n"), "rounded") {
		t.Errorf("got %v, with the notes %q", s.ContentCost, s.Topology.Notes)
	}
}
