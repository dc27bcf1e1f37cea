// Package redact keeps secrets out of logs, errors and panics.
package redact

import (
	"fmt"
	"io"
	"log/slog"
)

// Text stands where a secret would have been printed.
const Text = "[redacted]"

// Always makes a struct that embeds it print as [Text] under
// fmt, slog and encoding/json.
type Always struct{}

// Format implements [fmt.Formatter], for every verb.
func (Always) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, Text) }

// LogValue implements [slog.LogValuer].
func (Always) LogValue() slog.Value { return slog.StringValue(Text) }

// MarshalJSON implements [encoding/json.Marshaler].
func (Always) MarshalJSON() ([]byte, error) { return []byte(`"` + Text + `"`), nil }
