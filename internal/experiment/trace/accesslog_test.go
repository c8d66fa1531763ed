package trace

import (
	"fmt"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

func logLine(second, request, rest string) string {
	return fmt.Sprintf("192.0.2.1 - - [31/Jan/2024:12:00:%s +0100] \"%s\" %s\n", second, request, rest)
}

var commonLog = logLine("00", "GET /a HTTP/1.1", "200 10") + logLine("01", "GET /b?x,id,y HTTP/1.0", "404 -") + logLine("03", "HEAD /a", "200 0")

func TestAccessLogAsServersWriteIt(t *testing.T) {
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(commonLog)
	for _, data := range []string{
		commonLog,
		wide,
		gzipped(commonLog),
		"\uFEFF" + strings.ReplaceAll(commonLog, "\n", "\r\n\r\n"),
		strings.ReplaceAll(commonLog, "\n", "\r"),
		strings.ReplaceAll(commonLog, "\n", ` "-" "Agent/1 (a; \"b\" 200 \xe9)" 0.003`+"\n"),
		strings.ReplaceAll(commonLog, "\n", " \"-\" \"caf\xe9\"\n"),
		strings.ReplaceAll(commonLog, "192.0.2.1 - -", "client.example - ann lee"),
		strings.ReplaceAll(commonLog, "192.0.2.1 - -", "198.51.100.7, 192.0.2.1 - -"),
		strings.ReplaceAll(commonLog, "192.0.2.1 - -", "Jan 31 12:00:00 web nginx[7]: 192.0.2.1 - -"),
		strings.Replace(commonLog, "12:00:03 +0100", "11:00:03 +0000", 1),
		strings.ToLower(commonLog),
		"Log of Monday\n" + commonLog,
	} {
		reads(t, Options{}, data, "/a@0 /b?x,id,y@1 /a@3")
	}
}

func TestAccessLogSaysWhatItSkips(t *testing.T) {
	data := logLine("05", `GET /a "b" c HTTP/1.1`, "200 1") + logLine("06", "POST /form HTTP/1.1", "200 1") + logLine("06", "-", "408 0") +
		logLine("04", "GET /b HTTP/1.1", "200 1") + logLine("61", "GET /c HTTP/1.1", "200 1") + `192.0.2.1 - - [31/Jan`
	reads(t, Options{}, data, `/a "b" c@0 /b@0`,
		"other than GET and HEAD (2, the first at line 2)", "Log Format (2, the first at line 5)", "earlier one (1)")
	if _, err := (Options{Format: "access-log"}).Scan(t.Context(), save(t, "1\n2\n"), 9); err == nil || !strings.Contains(err.Error(), "not in the Common") {
		t.Errorf("got %v", err)
	}
}

func TestAccessLogAsATable(t *testing.T) {
	refuses(t, Options{Columns: "content=1"}, commonLog, "this is access-log")
	line := logLine("00", "GET /a HTTP/1.1", "200 10")
	reads(t, Options{Format: "csv", Columns: "content=1"}, line+line, "192.0.2.1 192.0.2.1")
	reads(t, Options{}, "id\tline\n1\t"+line+"2\t"+line, "1 2")
}

func TestVirtualHosts(t *testing.T) {
	reads(t, Options{}, "host,vhost,url\n192.0.2.1,One.example,/a\n", "one.example/a")
	for prefix, host := range map[string]string{
		"Example.org:443 [2001:db8::1] - ann lee": "example.org:443",
		"intranet client.example - -":             "intranet",
		"example.org 192.0.2.1 ident ann":         "example.org",
		"192.0.2.1 example.org -":                 "example.org",
	} {
		reads(t, Options{}, strings.Replace(logLine("00", "GET /a HTTP/1.1", "200 1"), "192.0.2.1 - -", prefix, 1), host+"/a@0")
	}
}

const w3cLog = `#Version: 1.0
#Fields: date time cs-method cs-uri-stem cs-uri-query cs(User-Agent) sc-status sc-bytes
2024-01-31 23:59:59 GET /a - Agent+(X;+Y) 200 10
2024-02-01 00:00:00 POST /a - Agent+(X;+Y) 200 10
#Fields: cs(Host) cs-uri-query cs-uri-stem cs-method time date
one.example	x=1	/a	GET	00:00:01	2024-02-01
`

func s3Line(bucket, operation, request, status string) string {
	return fmt.Sprintf(`own %s [31/Jan/2024:12:00:00 +0000] 192.0.2.1 - ID %s "%s HTTP/1.1" %s 70 900 3 2 "-" "Agent (a; b)" -`+"\n", bucket, operation, request, status)
}

func TestW3CAndS3Logs(t *testing.T) {
	reads(t, Options{}, w3cLog, "/a@0 one.example/a?x=1@2", "other than GET and HEAD (1,")
	reads(t, Options{Columns: "content=cs-uri-stem,time=none,op=none"}, w3cLog[:strings.LastIndex(w3cLog, "#")], "/a /a")
	s3 := s3Line("x", "REST.GET.OBJECT k", "GET /x/k?Signature=1", "200 -") + s3Line("x", "REST.GET.OBJECT k", "GET /k?Signature=2", "200 -") +
		s3Line("y", "REST.GET.OBJECT k", "GET /k", "404 NoSuchKey") + s3Line("x", "REST.GET.ACL k", "GET /k?acl", "200 -")
	reads(t, Options{}, s3, "x/k@0 x/k@0 y/k@0 x/k?acl@0")
	if got, err := (Options{}).Scan(t.Context(), save(t, s3), 9); err != nil || got.Sizes[0] != 70 {
		t.Errorf("got %+v, %v", got, err)
	}
}
