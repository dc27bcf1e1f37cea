package cli

import (
	"errors"
	"fmt"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/release/client"
)

const (
	exitFailed       = 1
	ExitUsage        = 2
	ExitUnauthorized = 3
	ExitNotReleased  = 4
	ExitUnavailable  = 5
)

// An ExitError gives its cause an exit status, a hint at the next step, or both.
type ExitError struct {
	error
	status int
	Hint   string
}

func (e *ExitError) Unwrap() error { return e.error }

func UsageErrorf(format string, args ...any) error {
	return WithStatus(fmt.Errorf(format, args...), ExitUsage)
}

func WithStatus(err error, status int) error {
	if err == nil {
		return nil
	}
	return &ExitError{error: err, status: status}
}

func WithHint(err error, format string, args ...any) error {
	if err == nil {
		return nil
	}
	return &ExitError{error: err, Hint: fmt.Sprintf(format, args...)}
}

// A runError came from a command's own work. Any other error is cobra's, about usage.
type runError struct{ error }

func (e runError) Unwrap() error { return e.error }

func markRunErrors(cmd *cobra.Command) {
	if work := cmd.RunE; work != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			if err := work(cmd, args); err != nil {
				return runError{err}
			}
			return nil
		}
	} else if cmd.HasParent() {
		// cobra would answer a mistyped subcommand with its help and status 0.
		cmd.Args = cobra.NoArgs
		cmd.RunE = func(cmd *cobra.Command, _ []string) error {
			var names []string
			for _, child := range cmd.Commands() {
				names = append(names, child.Name())
			}
			return fmt.Errorf("%s needs one of: %s", cmd.CommandPath(), strings.Join(names, ", "))
		}
	}
	for _, child := range cmd.Commands() {
		markRunErrors(child)
	}
}

func explainFailure(cmd *cobra.Command, err error) (status int, hint string) {
	status, hint = usualFailure(err)
	for marked, ok := errors.AsType[*ExitError](err); ok; marked, ok = errors.AsType[*ExitError](marked.error) {
		if marked.status != 0 {
			status = marked.status
		}
		if marked.Hint != "" {
			hint = marked.Hint
		}
	}
	if status == ExitUsage && hint == "" {
		hint = fmt.Sprintf("see %s --help", cmd.CommandPath())
	}
	return status, hint
}

func usualFailure(err error) (status int, hint string) {
	_, ran := errors.AsType[runError](err)
	switch {
	case !ran:
		return ExitUsage, ""
	case errors.Is(err, client.ErrUnauthorized):
		return ExitUnauthorized, "give a valid token in KEYTURN_TOKEN or with --token-file"
	case errors.Is(err, client.ErrForbidden):
		return ExitUnauthorized, ""
	case errors.Is(err, client.ErrNotFound):
		return ExitNotReleased, "an admin can see why with keyturn policy explain, or in the audit log"
	case errors.Is(err, client.ErrUnavailable) && errors.Is(err, syscall.ECONNREFUSED):
		return ExitUnavailable, "start a server with keyturn serve, or name one with --url"
	case errors.Is(err, client.ErrUnavailable):
		return ExitUnavailable, ""
	}
	return exitFailed, ""
}
