package timespan

import (
	"strings"
	"testing"
	"time"
)

func TestFuture(t *testing.T) {
	now := time.Date(2027, 1, 1, 0, 0, 0, 0, time.UTC)
	for text, want := range map[string]string{
		"30d": "2027-01-31T00:00:00Z", " 1d12h": "2027-01-02T12:00:00Z", "1.5d": "2027-01-02T12:00:00Z",
		"2w": "2027-01-15T00:00:00Z", "90s": "2027-01-01T00:01:30Z", "2027-03-04": "2027-03-04T00:00:00Z",
		"2027-03-04T05:00:00+02:00": "2027-03-04T03:00:00Z", "2027-03-04 05:00:00z": "2027-03-04T05:00:00Z",
		"2027-03-04T05:00:00+0130": "2027-03-04T03:30:00Z", "2027-03-04 05:00:00.5-02": "2027-03-04T07:00:00Z",
		"2027-03-04 05:00 UTC": "2027-03-04T05:00:00Z", "2027-03-04 05:00:00 +0100": "2027-03-04T04:00:00Z",
	} {
		if got, err := Future(text, now); err != nil || got.Format(time.RFC3339) != want {
			t.Errorf("%q: got %v, %v; want %s", text, got, err, want)
		}
	}
	for _, text := range []string{"", "30", "0", "0d", "-1h", "99999w",
		"01/02/2027", "2027-03-04T05:00:00", "0001-01-01", "1d-1h", "2027-03-04 05:00 CET", "2027-02-30 05:00Z"} {
		if got, err := Future(text, now); err == nil {
			t.Errorf("%q was read as %v", text, got)
		}
	}
	if got, _ := Past("1d", now); !got.Equal(now.Add(-day)) {
		t.Errorf("Past(1d) = %v", got)
	}
}

func FuzzLengthsAndMoments(f *testing.F) {
	for _, text := range []string{"1.5d12h", "2w", "-90s", "2027-01-31", "2027-01-31 9:00:01,5 +0530"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		got, err := ParseAny(text)
		if want, refused := time.ParseDuration(text); refused == nil && (err != nil || got != want) {
			t.Errorf("%q is %v (%v), and %v to the library", text, got, err, want)
		}
		if err == nil && got < 0 && !strings.Contains(text, "-") {
			t.Errorf("%q overflows to %v", text, got)
		}
		moment, err := Future(text, time.Unix(1e9, 0))
		want, refused := time.Parse(time.RFC3339, text)
		if refused == nil && want.Year() >= 1970 && (err != nil || !moment.Equal(want)) {
			t.Errorf("%q is %v (%v), and %v to the library", text, moment, err, want)
		}
	})
}
