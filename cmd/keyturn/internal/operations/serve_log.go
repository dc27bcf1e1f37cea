package operations

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"sync"

	"github.com/spf13/pflag"

	"github.com/keyturn/keyturn/cmd/keyturn/internal/cli"
	"github.com/keyturn/keyturn/internal/text/plain"
)

func logPart(flags *pflag.FlagSet) startFunc {
	levelName := flags.String("log-level", "info", "log from `LEVEL` up: debug (every request), info, warn or error")
	format := flags.String("log-format", "text", "log in `FORMAT`: text or json")
	path := flags.String("log-file", "", "append the log to `FILE`, which SIGHUP reopens (default: standard error)")
	return func(_ context.Context, s *service) error {
		var level slog.Level
		if level.UnmarshalText([]byte(*levelName)) != nil {
			return cli.UsageErrorf("--log-level must be debug, info, warn or error, not %q", *levelName)
		}
		var out io.Writer = os.Stderr
		if *path != "" {
			file := &logFile{path: *path}
			if err := file.reopen(); err != nil {
				return err
			}
			s.onReload(file.reopen)
			out = file
		}
		switch options := (&slog.HandlerOptions{Level: level}); *format {
		case "text":
			s.logger = slog.New(slog.NewTextHandler(out, options))
		case "json":
			s.logger = slog.New(slog.NewJSONHandler(plain.JSONWriter(out), options))
		default:
			return cli.UsageErrorf("--log-format must be text or json, not %q", *format)
		}
		return nil
	}
}

type logFile struct {
	path string
	mu   sync.Mutex
	file *os.File
}

func (l *logFile) reopen() error {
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

func (l *logFile) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.file.Write(p)
}
