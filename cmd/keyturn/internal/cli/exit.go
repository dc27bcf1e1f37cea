package cli

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"
)

// The exit statuses, which docs/reference/cli.md promises.
const (
	ExitFailed       = 1
	ExitUsage        = 2
	ExitUnauthorized = 3
	ExitNotReleased  = 4
	ExitUnavailable  = 5
)

// An exitError gives its cause an exit status, or a hint at the next step.
type exitError struct {
	error
	status int
	hint   string
}

func (e *exitError) Unwrap() error { return e.error }

// UsageErrorf returns an error that ends the command with [ExitUsage].
func UsageErrorf(format string, args ...any) error {
	return WithStatus(fmt.Errorf(format, args...), ExitUsage)
}

// WithStatus gives err an exit status. A nil error stays nil.
func WithStatus(err error, status int) error {
	if err == nil {
		return nil
	}
	return &exitError{error: err, status: status}
}

// WithHint gives err a hint, which is printed below it. A nil error stays nil.
func WithHint(err error, format string, args ...any) error {
	if err == nil {
		return nil
	}
	return &exitError{error: err, hint: fmt.Sprintf(format, args...)}
}

// A command leaves these annotations for [Run], which reads them if it ends with [ExitUnauthorized].
const (
	unauthorizedHint  = "unauthorized-hint"
	askedWithoutToken = "asked-without-token" // the server's URL
)

func annotate(cmd *cobra.Command, name, value string) {
	if cmd.Annotations == nil {
		cmd.Annotations = map[string]string{}
	}
	cmd.Annotations[name] = value
}

// HintIfUnauthorized says why cmd sends no token. That is printed only if the server turns out to want one.
func HintIfUnauthorized(cmd *cobra.Command, hint string) { annotate(cmd, unauthorizedHint, hint) }

// HintIf gives err the hint if it is the target, and otherwise returns it as it is.
func HintIf(err, target error, hint string) error {
	if errors.Is(err, target) {
		return WithHint(err, "%s", hint)
	}
	return err
}
