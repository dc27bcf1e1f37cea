package operations

import (
	"fmt"
	"io"
	"log/slog"
	"os"
	"sync"

	"github.com/spf13/pflag"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/internal/text/plain"
)

// logFlags are also the writer of --log-file.
type logFlags struct {
	level, format, path string

	mu   sync.Mutex
	file *os.File
}

func (l *logFlags) add(flags *pflag.FlagSet) {
	flags.StringVar(&l.level, "log-level", "info", "log from `LEVEL` up: debug (every request), info, warn or error")
	flags.StringVar(&l.format, "log-format", "text", "log in `FORMAT`: text or json")
	flags.StringVar(&l.path, "log-file", "", "append the log to `FILE`, which SIGHUP reopens (default: standard error)")
}

func (l *logFlags) open() (*slog.Logger, error) {
	var level slog.Level
	if level.UnmarshalText([]byte(l.level)) != nil {
		return nil, cli.UsageErrorf("--log-level must be debug, info, warn or error, not %q", l.level)
	}
	if err := l.reopen(); err != nil {
		return nil, err
	}
	var out io.Writer = os.Stderr
	if l.path != "" {
		out = l
	}
	switch options := (&slog.HandlerOptions{Level: level}); l.format {
	case "text":
		return slog.New(slog.NewTextHandler(out, options)), nil
	case "json":
		return slog.New(slog.NewJSONHandler(plain.JSONWriter(out), options)), nil
	}
	return nil, cli.UsageErrorf("--log-format must be text or json, not %q", l.format)
}

func (l *logFlags) reopen() error {
	if l.path == "" {
		return nil
	}
	file, err := os.OpenFile(l.path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return fmt.Errorf("--log-file: %w", err)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.file != nil {
		_ = l.file.Close()
	}
	l.file = file
	return nil
}

func (l *logFlags) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.file.Write(p)
}
