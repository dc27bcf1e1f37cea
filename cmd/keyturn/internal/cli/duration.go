package cli

import (
	"slices"
	"time"

	"github.com/spf13/pflag"

	"github.com/keyturn/keyturn/internal/text/timespan"
)

// A DurationOption lets a duration flag take more than a positive length of up to 100 years.
type DurationOption int

const (
	// AllowZero takes "0" and "0s".
	AllowZero DurationOption = iota
	// AllowEmpty takes "" as zero. Without it, an unset shell variable cannot pass for "no limit".
	AllowEmpty
	// AllowAny takes any length that a [time.Duration] holds, and leaves the range to the command.
	AllowAny
)

// DurationVar declares a flag for a length of time, such as 90s, 24h or 30d.
// The default is written as a user would type it, and "" stands for zero.
func DurationVar(flags *pflag.FlagSet, target *time.Duration, name, initial, usage string, options ...DurationOption) {
	value := &duration{target: target, options: options}
	if initial != "" {
		if err := value.Set(initial); err != nil {
			panic("the default of --" + name + ": " + err.Error())
		}
	}
	flags.Var(value, name, usage)
}

// A duration keeps the text that set it, so that help shows 30d and not 720h0m0s.
type duration struct {
	target  *time.Duration
	text    string
	options []DurationOption
}

func (d *duration) Type() string   { return "duration" }
func (d *duration) String() string { return d.text }

func (d *duration) Set(text string) error {
	allows := func(option DurationOption) bool { return slices.Contains(d.options, option) }
	length, err := timespan.ParseAny(text)
	switch {
	case text == "" && allows(AllowEmpty):
	case err == nil && (allows(AllowAny) || length == 0 && allows(AllowZero)):
	default:
		if length, err = timespan.Parse(text); err != nil {
			return err
		}
	}
	*d.target, d.text = length, text
	return nil
}
