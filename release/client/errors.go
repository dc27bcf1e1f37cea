package client

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fetch"
	"github.com/keyturn/keyturn/internal/text/plain"
)

var (
	// ErrUnauthorized means that the token is missing, wrong, expired or revoked,
	// or that its user is blocked.
	ErrUnauthorized = errors.New("unauthorized")
	// ErrForbidden means that the role is too low, the prefix is another tenant's, or a
	// write would take the tenant over its quota. The message says which.
	ErrForbidden = errors.New("forbidden")
	// ErrNotFound means that the key is unknown, revoked, expired or refused by
	// policy. The server does not say which. It is [escrow.ErrNoSuchKey].
	ErrNotFound = escrow.ErrNoSuchKey
	// ErrBadRequest means that the request can never succeed as it is.
	ErrBadRequest = errors.New("bad request")
	// ErrConflict means that a write would overwrite something, or that a revocation overtook it.
	ErrConflict = errors.New("conflict")
	// ErrUnavailable means that the server could not be reached or could not
	// serve. A write that fails with it may or may not have been made.
	ErrUnavailable = errors.New("server unavailable")
	// ErrPlainHTTP is from [New]; see [WithPlainHTTP].
	ErrPlainHTTP = fetch.ErrPlainHTTP
)

var sentinels = map[string]error{
	"unauthorized": ErrUnauthorized, "forbidden": ErrForbidden, "not_found": ErrNotFound,
	"bad_request": ErrBadRequest, "conflict": ErrConflict, "unavailable": ErrUnavailable, "internal": ErrUnavailable,
}

// An Error is a failure that the server reported, or the failure to reach it.
type Error struct {
	// Status is 0 if no answer came, and for one key of a batch.
	Status    int
	Code      string
	Message   string
	Retryable bool
	// RequestID finds the request in the audit log.
	RequestID string

	// maybeDone is set if this or an earlier attempt may have taken effect.
	maybeDone bool
	cause     error
}

func (e *Error) Error() string {
	switch e.Code {
	case "not_found":
		return "not released: unknown, revoked, expired or refused by policy"
	case "", e.Message:
		return plain.Line(e.Message)
	}
	return plain.Line(fmt.Sprintf("%s: %s", e.Code, e.Message))
}

// Is matches the sentinel for the error's code.
func (e *Error) Is(target error) bool { return sentinels[e.Code] == target }

// Unwrap returns the network's error, if that is the cause.
func (e *Error) Unwrap() error { return e.cause }

func hasStatus(err error, status int) bool {
	failure, ok := errors.AsType[*Error](err)
	return ok && failure.Status == status
}

// isUnknownToServer reports that an older server refused a field or a parameter that it does not have.
// It is false if an earlier attempt may have taken effect.
func isUnknownToServer(err error) bool {
	failure, ok := errors.AsType[*Error](err)
	return ok && failure.Status == http.StatusBadRequest && !failure.maybeDone &&
		strings.HasPrefix(failure.Message, "unknown ")
}
