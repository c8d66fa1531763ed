//go:build reproduce

package policies

import (
	"bytes"
	"encoding/csv"
	"errors"
	"os"
	"slices"
	"strconv"
	"testing"

	"github.com/utilcache/utilcache/internal/testenv"
)

func TestUtilityRecoversFromASwap(t *testing.T) {
	for _, slots := range []int{30, 300, 1500} {
		// The new popular set has other costs, so its steady gain is that of a cache that knew no other.
		settled, swapped := newCache("utility", slots, 1), newCache("utility", slots, 1)
		settled.gain(zipf(t, 2000*slots, contents/2))
		swapped.gain(zipf(t, 2000*slots, 0))
		swapped.gain(zipf(t, 750*slots, contents/2))
		last := zipf(t, 250*slots, contents/2)
		if got, steady := swapped.gain(last), settled.gain(last); got < map[int]float64{30: 0.96, 300: 0.99, 1500: 0.99}[slots]*steady {
			t.Errorf("%d slots: gain %.3f before the 1,000th request a slot, of %.3f", slots, got, steady)
		} else {
			t.Logf("%d slots: %.3f of the steady gain", slots, got/steady)
		}
	}
}

func TestUtilityMatchesItsBaselines(t *testing.T) {
	text, err := os.ReadFile(testenv.Data(t, "traces", "rivals.csv"))
	if err != nil {
		t.Fatal(err)
	}
	rows, err := csv.NewReader(bytes.NewReader(text)).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	var sum float64
	for _, row := range rows[1:] {
		slots, errSlots := strconv.Atoi(row[1])
		baseline, err := strconv.ParseFloat(row[slices.Index(rows[0], "s3fifo")], 64)
		if err = errors.Join(errSlots, err); err != nil {
			t.Fatal(err)
		}
		got := hitRatio("utility", slots, nil, readTrace(t, row[0]))
		if sum += got; got < baseline-0.03 {
			t.Errorf("%s, %d slots: %.3f against S3-FIFO's %.3f", row[0], slots, got, baseline)
		}
	}
	mean := sum / float64(len(rows)-1)
	if t.Logf("the mean is %.4f", mean); !(mean >= 0.525) {
		t.Fail()
	}
}
