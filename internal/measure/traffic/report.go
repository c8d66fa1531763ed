package traffic

import (
	"encoding/csv"
	"io"
	"math"
	"strconv"
	"time"

	"github.com/utilcache/utilcache/internal/base/printable"
	"github.com/utilcache/utilcache/pktgen"
)

const (
	// OfferedShare of the Interests due must leave in time for a rate to be met.
	OfferedShare = 0.99
	// lateTimer is how long after its time the last Interest of a short run may leave.
	lateTimer = 10 * time.Millisecond
)

// Report is a consumer's counts, and what follows from them.
type Report struct {
	pktgen.ConsumerStats
	Loss              float64 `json:"loss"`
	MeanULC           float64 `json:"mean_ulc"`
	RequestsPerSecond float64 `json:"requests_per_second"`
	DataPerSecond     float64 `json:"data_per_second"`
	RateAsked         float64 `json:"rate_asked"` // 0 for no limit
	RateSent          float64 `json:"rate_sent"`
	RateMet           bool    `json:"rate_met"`
}

// NewReport takes the rate that the run was given. It gives zeros for one that sent nothing.
func NewReport(s pktgen.ConsumerStats, rate float64) Report {
	r := Report{ConsumerStats: s, Loss: float64(s.Lost) / float64(max(s.Sent, 1)), MeanULC: float64(s.ULC) / float64(max(s.Data, 1))}
	if seconds := s.Elapsed.Seconds(); seconds > 0 {
		r.RequestsPerSecond, r.DataPerSecond = float64(s.Sent)/seconds, float64(s.Data)/seconds
	}
	seconds := s.Sending.Seconds()
	if rate > 0 && !math.IsInf(rate, 1) {
		r.RateAsked, seconds = rate, max(seconds, float64(s.Sent)/rate) // the last Interest has its interval too
	}
	if seconds > 0 {
		r.RateSent = float64(s.Sent) / seconds
	}
	r.RateMet = float64(s.Sent) >= OfferedShare*r.RateAsked*(s.Sending-lateTimer).Seconds()
	return r
}

// Column is a cell of CSV under its title.
type Column struct{ Title, Cell string }

// Text is a column of words.
func Text(title, text string) Column { return Column{title, printable.Cell(text)} }

// Number is a column with no exponent.
func Number[T ~int | ~int64 | ~uint64 | ~float64](title string, value T) Column {
	return Column{title, strconv.FormatFloat(float64(value), 'f', -1, 64)}
}

// Columns are named as in JSON, with rtt_ns spread over rtt_min_ns and so on.
func (r Report) Columns() []Column {
	return []Column{
		Number("sent", r.Sent), Number("satisfied", r.Satisfied), Number("nacked", r.Nacked), Number("corrupt", r.Corrupt), Number("lost", r.Lost),
		Number("merged", r.Merged), Number("late", r.Late), Number("unexpected", r.Unexpected),
		Number("data", r.Data), Number("content_bytes", r.Bytes), Number("ulc", r.ULC), Number("upstream", r.Upstream),
		Number("sending_ns", r.Sending), Number("elapsed_ns", r.Elapsed), Number("loss", r.Loss), Number("mean_ulc", r.MeanULC),
		Number("requests_per_second", r.RequestsPerSecond), Number("data_per_second", r.DataPerSecond),
		Number("rate_asked", r.RateAsked), Number("rate_sent", r.RateSent), {"rate_met", strconv.FormatBool(r.RateMet)},
		Number("rtt_min_ns", r.RTT.Min), Number("rtt_mean_ns", r.RTT.Mean), Number("rtt_p50_ns", r.RTT.P50), Number("rtt_p90_ns", r.RTT.P90),
		Number("rtt_p99_ns", r.RTT.P99), Number("rtt_p999_ns", r.RTT.P999), Number("rtt_max_ns", r.RTT.Max),
	}
}

// WriteCSV writes a report as one row.
func WriteCSV(w io.Writer, r Report) error { return WriteColumns(w, r.Columns()) }

// WriteColumns writes rows that have the same titles as CSV.
func WriteColumns(w io.Writer, rows ...[]Column) error {
	lines := make([][]string, 1+len(rows))
	for i, row := range rows {
		for _, c := range row {
			if lines[1+i] = append(lines[1+i], c.Cell); i == 0 {
				lines[0] = append(lines[0], c.Title)
			}
		}
	}
	return csv.NewWriter(w).WriteAll(lines)
}
