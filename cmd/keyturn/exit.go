package main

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
	exitUsage        = 2
	exitUnauthorized = 3
	exitNotReleased  = 4
	exitUnavailable  = 5
)

// An exitError gives its cause an exit status, a hint at the next step, or both.
type exitError struct {
	error
	status int
	hint   string
}

func (e *exitError) Unwrap() error { return e.error }

func usageErrorf(format string, args ...any) error {
	return withStatus(fmt.Errorf(format, args...), exitUsage)
}

func withStatus(err error, status int) error {
	if err == nil {
		return nil
	}
	return &exitError{error: err, status: status}
}

func withHint(err error, format string, args ...any) error {
	if err == nil {
		return nil
	}
	return &exitError{error: err, hint: fmt.Sprintf(format, args...)}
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
	for marked, ok := errors.AsType[*exitError](err); ok; marked, ok = errors.AsType[*exitError](marked.error) {
		if marked.status != 0 {
			status = marked.status
		}
		if marked.hint != "" {
			hint = marked.hint
		}
	}
	if status == exitUsage && hint == "" {
		hint = fmt.Sprintf("see %s --help", cmd.CommandPath())
	}
	return status, hint
}

func usualFailure(err error) (status int, hint string) {
	_, ran := errors.AsType[runError](err)
	switch {
	case !ran:
		return exitUsage, ""
	case errors.Is(err, client.ErrUnauthorized):
		return exitUnauthorized, "give a valid token in KEYTURN_TOKEN or with --token-file"
	case errors.Is(err, client.ErrForbidden):
		return exitUnauthorized, ""
	case errors.Is(err, client.ErrNotFound):
		return exitNotReleased, "an admin can see why with keyturn policy explain, or in the audit log"
	case errors.Is(err, client.ErrUnavailable) && errors.Is(err, syscall.ECONNREFUSED):
		return exitUnavailable, "start a server with keyturn serve, or name one with --url"
	case errors.Is(err, client.ErrUnavailable):
		return exitUnavailable, ""
	}
	return exitFailed, ""
}
