package cli

import (
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"
)

func TestDurationFlag(t *testing.T) {
	const refused = -1
	zero, empty, anything := []DurationOption{AllowZero}, []DurationOption{AllowEmpty}, []DurationOption{AllowAny}
	for _, test := range []struct {
		text    string
		options []DurationOption
		want    time.Duration
	}{
		{"1d12h", nil, 36 * time.Hour}, {"1m0.5s", nil, 60500 * time.Millisecond},
		{"0", nil, refused}, {"", nil, refused}, {"-1h", nil, refused}, {"1000000h", nil, refused},
		{"0", zero, 0}, {"0s", zero, 0}, {"", zero, refused}, {"-1h", zero, refused},
		{"", empty, 0}, {"0", empty, refused},
		{"1000000h", anything, 1000000 * time.Hour}, {"2d", anything, 48 * time.Hour},
		{"soon", anything, refused}, {"99999w", anything, refused},
	} {
		var got time.Duration
		flags := pflag.NewFlagSet("", pflag.ContinueOnError)
		DurationVar(flags, &got, "ttl", "7d", "expire after `D`", test.options...)
		if got != 7*24*time.Hour || !strings.Contains(flags.FlagUsages(), "(default 7d)") {
			t.Fatalf("the default is %v, shown as %s", got, flags.FlagUsages())
		}
		err := flags.Set("ttl", test.text)
		if test.want == refused {
			if err == nil || !strings.Contains(err.Error(), "--ttl") {
				t.Errorf("%q with %v: got %v, want an error that names the flag", test.text, test.options, err)
			}
		} else if err != nil || got != test.want {
			t.Errorf("%q with %v: got %v, %v; want %v", test.text, test.options, got, err, test.want)
		}
	}
}
