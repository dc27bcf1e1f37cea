package redact

import (
	"fmt"
	"runtime"
)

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
