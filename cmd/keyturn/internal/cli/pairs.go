package cli

import (
	"cmp"
	"strings"

	"github.com/keyturn/keyturn/internal/files/textfile"
)

// Pairs reads flags of the form NAME=VALUE, and keeps the first error.
type Pairs struct{ Err error }

// Named holds the values that a flag gave for each name.
type Named = map[string][]string

// Fail records a usage error.
func (p *Pairs) Fail(format string, args ...any) {
	p.Err = cmp.Or(p.Err, UsageErrorf(format, args...))
}

// Read returns the values of each name. Its error quotes no value, since one could be a key.
func (p *Pairs) Read(form string, flags []string) Named {
	pairs := Named{}
	for _, flag := range flags {
		name, value, _ := strings.Cut(flag, "=")
		name, value = textfile.Trim(name), textfile.Trim(value)
		if name == "" || value == "" || strings.Contains(name, "-----") {
			p.Fail("the form is %s", form)
		}
		pairs[name] = append(pairs[name], value)
	}
	return pairs
}

// Refer fails unless each name in pairs is among those that knownFlag gave. It returns pairs.
func (p *Pairs) Refer(flag string, pairs Named, knownFlag string, known Named) Named {
	for name := range pairs {
		if known[name] == nil {
			p.Fail("%s names %.80q, which no %s does", flag, name, knownFlag)
		}
	}
	return pairs
}

// Single is like [Pairs.Refer], for a flag that has one value for each name.
func (p *Pairs) Single(flag string, pairs Named, knownFlag string, known Named) map[string]string {
	values := map[string]string{}
	for name, given := range p.Refer(flag, pairs, knownFlag, known) {
		if values[name] = given[0]; len(given) > 1 {
			p.Fail("%s names %.80q twice", flag, name)
		}
	}
	return values
}
