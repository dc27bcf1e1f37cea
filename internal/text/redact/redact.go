// Package redact keeps secrets out of logs, errors and panics.
package redact

import (
	"fmt"
	"io"
	"log/slog"
	"runtime"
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

// Panic describes a recovered value without printing it, since code may panic
// with anything that it holds. The runtime's own errors hold no data.
func Panic(recovered any) string {
	if err, ok := recovered.(runtime.Error); ok {
		return err.Error()
	}
	return fmt.Sprintf("a value of type %T", recovered)
}

// Stack lists the calling goroutine's functions. Unlike runtime/debug.Stack it
// leaves out their arguments, which can be the bytes of a key.
func Stack() []string {
	callers := make([]uintptr, 32)
	frames := runtime.CallersFrames(callers[:runtime.Callers(2, callers)])
	var lines []string
	for more := true; more; {
		var frame runtime.Frame
		frame, more = frames.Next()
		lines = append(lines, fmt.Sprintf("%s:%d", frame.Function, frame.Line))
	}
	return lines
}
