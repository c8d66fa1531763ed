package trace

import (
	"encoding/binary"
	"math"
	"testing"
)

type record struct {
	Time uint32
	ID   uint64
	Size uint32
	Next int64
}

func oracleFile(records ...record) string {
	data, _ := binary.Append(nil, binary.LittleEndian, records)
	return string(data)
}

func TestOracle(t *testing.T) {
	whole := oracleFile(record{10, 5, 1, 3}, record{11, 3, 1, -1}, record{13, 5, 1, math.MaxInt64})
	reads(t, Options{}, whole, threeRequests)
	reads(t, Options{}, zstded(whole), threeRequests)
	reads(t, Options{}, oracleFile(record{0x8b1f, math.MaxUint64, 0, -1}, record{7, 0, 0, 0}), "18446744073709551615@0 0@0", "earlier one (1)")
	refuses(t, Options{}, whole[:60], "record 3: the oracleGeneral trace is cut short: it ends at byte 60")
	refuses(t, Options{Columns: "content=1"}, whole, "this is oracleGeneral")
	refuses(t, Options{Format: "csv"}, whole, "not text but oracleGeneral")
	refuses(t, Options{Format: "oracleGeneral"}, "1\n2\n", "the file is text")

	odd := oracleFile(record{10, 5, 1, 1 << 50})
	refuses(t, Options{}, odd, "is not text")
	reads(t, Options{Format: "oracleGeneral"}, odd, "5@0")
}
