package cli

import (
	"cmp"
	"strings"

	"github.com/keyturn/keyturn/internal/files/textfile"
)

// Pairs reads flags of the form NAME=VALUE, and keeps the first error.
type Pairs struct{ Err error }

func (p *Pairs) Fail(format string, args ...any) {
	p.Err = cmp.Or(p.Err, UsageErrorf(format, args...))
}

// Read returns the values of each name. Its error repeats none, as one could be a key.
func (p *Pairs) Read(form string, flags []string) map[string][]string {
	pairs := map[string][]string{}
	for _, flag := range flags {
		name, value, _ := strings.Cut(flag, "=")
		if name, value = textfile.Trim(name), textfile.Trim(value); name == "" || value == "" || strings.Contains(name, "-----") {
			p.Fail("the form is %s", form)
		}
		pairs[name] = append(pairs[name], value)
	}
	return pairs
}

// Refer insists that each name in pairs is one that another flag introduced.
func (p *Pairs) Refer(flag string, pairs map[string][]string, knownFlag string, known map[string][]string) map[string][]string {
	for name := range pairs {
		if known[name] == nil {
			p.Fail("%s names %.80q, which no %s does", flag, name, knownFlag)
		}
	}
	return pairs
}

// Single is like refer, for a flag that has one value for each name.
func (p *Pairs) Single(flag string, pairs map[string][]string, knownFlag string, known map[string][]string) map[string]string {
	values := map[string]string{}
	for name, given := range p.Refer(flag, pairs, knownFlag, known) {
		if values[name] = given[0]; len(given) > 1 {
			p.Fail("%s names %.80q twice", flag, name)
		}
	}
	return values
}
