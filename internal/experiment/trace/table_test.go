package trace

import "testing"

const threeRequests = "5@0 3@1 5@3"

func TestOtherTitles(t *testing.T) {
	for _, data := range []string{
		"time,obj_id,obj_size\n10,5,1\n11,3,1\n13,5,1\n",
		"Clock Time;OBJ-ID\r\n10,0;5\r\n\r\n11,0;3\r\n13;5",
		"Requests, by day\n,,\nop,obj_id,time\nget,5,10\nget,3,11\nop,obj_id,time\nget,5,13\n",
		"# a cluster\n# time, object, size, next_access_vtime\n0, 5, 737, 3\n1, 3, 20, -1\n3, 5, 737, -1\n",
		"time id size\n10  5 1\n11  3 1 \n13  5 1\n",
		",time_ms,item\n0,0,5\n1,1000,3\n2,3000,5\n",
	} {
		reads(t, Options{}, data, threeRequests)
	}
}

func TestUsualTitlesBeatOthers(t *testing.T) {
	reads(t, Options{}, "obj_id,id,clock_time\n1,a,9\n2,b,8\n", "a b", `ignored the column "obj_id"`)
	reads(t, Options{}, "time,obj_id\n1\n2\n3\n", "1 2 3")
}

func TestNamedColumns(t *testing.T) {
	const block = "version,time,op,size,lbn\n1,10,2a,512,5\n1,11,28,512,3\n1,13,28,512,5\n"
	for _, c := range []struct{ columns, data string }{
		{"content=lbn", block},
		{" Content = LBN , time=2", block},
		{"content=5", block},
		{"content=5", "Disk 7, Monday\n\n" + block},
		{"content=lbn", "lbn\n" + block},
		{"content=lbn,time=when", "#when\tlbn\n10\t5\n11\t3\n13\t5\n"},
		{"content=2,time=1", "10,5\n11,3\n13,5\n"},
		{"content=2,time=1", "Monday,\n,\n10,5\n11,3\n13,5\n"},
		{"content=2,time=1", "when,what\n10,5\n11,3\n13,5\n"},
		{"content=2,time=1", "10,5;5\n11,5;3\n13,5;5\n"},
		{"content=2,time=1", "10 5 a\n11\t3 a\n13 5 a\n"},
		{"content=2,time=1", "10 5 a\n11  3 a b\n13 5 a\n"},
		{"content=2,time=1", "2024-01-31 12:00:00|5\n2024-01-31 12:00:01|3\n2024-01-31 12:00:03|5\n"},
		{"content=2,time=1", "10,5,key\n11,3,id\n13,5,key\n"},
		{"content=2,time_ms=1", "0,5\n1000,3\n3000,5\n"},
		{"content=name,time=id", "id,name\n10,5\n11,3\n13,5\n"},
		{"time=id", "id,name\n10,5\n11,3\n13,5\n"},
	} {
		reads(t, Options{Columns: c.columns}, c.data, threeRequests)
	}
	reads(t, Options{Columns: "content=1"}, "path,user\n/a,ann\n/b,bob\n", "/a /b")
	reads(t, Options{Columns: "content=1"}, "x,ann\ny,bob\n", "x y")
	reads(t, Options{Columns: "content=1"}, "Monday\n5\n3\n", "5 3")
	reads(t, Options{Columns: "content=Block"}, "block\nx\ny\n", "x y")
	reads(t, Options{Columns: "time=none"}, "id,time\na,2\nb,1\n", "a b")
}

func TestLabelsGetANote(t *testing.T) {
	reads(t, Options{}, "op,id\nget,5\nTotal,9\n", "5 9", `took line 3 for a request, though it begins with "Total"`)
	reads(t, Options{}, "obj_id\na\nb\n", "obj_id a b", "took line 1 for a request")
}

func TestWholeLines(t *testing.T) {
	reads(t, Options{Format: "list"}, "a,1\nid,2\n", "a,1 id,2")
	reads(t, Options{Format: "list"}, "id\na\nb\n", "a b")
}

func TestMessagesListTheChoices(t *testing.T) {
	for _, c := range []struct{ columns, data, want string }{
		{"", "op,lbn\n2a,5\n", `--columns content=NUMBER: the choices are 1 "op" and 2 "lbn"`},
		{"", "10 5\n11 3\n", `the choices are 1 "10" and 2 "5"`},
		{"", "id,key,url\n1,2,3\n", `"id", "key" and "url" could each be the content; choose with --columns content=1, content=2 or content=3`},
		{"", "obj_id,item\n1,2\n", `"obj_id" and "item" could each be`},
		{"content=block", "op,lbn\n2a,5\n", `no column has the title "block"; the choices are 1 "op" and 2 "lbn"`},
		{"content=x", "x,x\n1,2\n", "content=1 or content=2"},
		{"content=3", "1,2\n3,4\n", "no column 3 for the content"},
		{"content=1", "1,2\n3,4\n5,6,7\n8,9\n", "line 3: 3 cells in a table of 2 columns"},
		{"", "id,cost\na,5\na,high\n", `line 3: cost "high" is not a number`},
		{"", "id,cost\na,NaN\nb,5\n", `line 2: cost "NaN"`},
		{"", "id,size\na,5\nb,XL\n", `line 3: size "XL"`},
		{"", "id;cost\na;1.250\n", "--columns cost=none"},
		{"", "id,cost\na,\"1,250\"\n", "--columns cost=none"},
		{"", "time,id,ttl\n1,a,10\n2,a,soon\n", `line 3: ttl "soon"`},
		{"", "timestamp,id\n1700000000000,a\n", "if it is in milliseconds, say so with --columns time_ms=1"},
		{"size=2", "id,s\na,1.000\n", `line 2: size "1.000"`},
		{"cost=2", "id,c\na,-1\n", `line 2: cost "-1"`},
		{"cost=2", "id,c\na,\n", `line 2: cost ""`},
		{"size=2", "id;s\na;1.000\n", `line 2: size "1.000"`},
	} {
		refuses(t, Options{Columns: c.columns}, c.data, c.want)
	}
}

func TestTitlesWithUnits(t *testing.T) {
	const rows = "1700000000000,1,5,9\n1700000001000,1,3,9\n1700000003000,1,5,9\n"
	for _, header := range []string{
		"timestamp (ms),op,object id,object size (byte)",
		"# timestamp [ms since epoch], kind [Write:0, Read:1, Remove:2], object id, size (bytes, on disk)",
		"TimestampMs,kind (a, b),key (hash),size_in_bytes",
		"request_timestamp_ms,op,obj_id,bytes",
	} {
		reads(t, Options{}, header+"\n"+rows, threeRequests)
	}
	reads(t, Options{}, "time (ms) id size (byte)\n0 5 1\n1000 3 1\n3000 5 1\n", threeRequests)
	reads(t, Options{Columns: "time_ms=1"}, "timestamp,op,id,size\n"+rows, threeRequests)
	reads(t, Options{}, "key[1]\nkey[2]\n", "key[1] key[2]")
}

func TestSeparator(t *testing.T) {
	const agent = ` "Agent (X11; Linux)"` + "\n"
	reads(t, Options{Columns: "content=2,time=1"}, "10 5"+agent+"11 3"+agent+"13 5"+agent, threeRequests)
	reads(t, Options{Columns: "content=2,time=1"}, "10,5,A(b;c;d)\n11,3,A(b;c;d)\n13,5,A(b;c;d)\n", threeRequests)
	reads(t, Options{Columns: "content=2,time=1", Separator: "space"}, "10 5 a;b\n11 3 a;b\n13 5 a;b\n", threeRequests)
	reads(t, Options{Separator: ":"}, "time:key\n10:5\n11:3\n13:5\n", threeRequests)
}
