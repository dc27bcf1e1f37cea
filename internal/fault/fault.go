// Package fault is the errors whose message is meant for the caller. Any other
// error reaches the caller as a bare "internal".
package fault

import (
	"fmt"
	"net/http"

	"github.com/keyturn/keyturn/posture"
)

// An Error is a refusal with its HTTP status.
type Error struct {
	Status  int
	Message string
	// Reason, if set, makes the audit log record a refusal and not a failure.
	Reason posture.Reason
}

func (e *Error) Error() string { return e.Message }

// New returns an [Error] with any status.
func New(status int, format string, args ...any) error {
	return &Error{Status: status, Message: fmt.Sprintf(format, args...)}
}

// BadRequest is a 400.
func BadRequest(format string, args ...any) error { return New(http.StatusBadRequest, format, args...) }

// TooLarge is a 413.
func TooLarge(format string, args ...any) error {
	return New(http.StatusRequestEntityTooLarge, format, args...)
}

// Conflict is a 409, for writes only.
func Conflict(format string, args ...any) error { return New(http.StatusConflict, format, args...) }

// Unavailable is a retryable 503.
func Unavailable(format string, args ...any) error {
	return New(http.StatusServiceUnavailable, format, args...)
}

// Forbidden is a 403.
func Forbidden(reason posture.Reason, format string, args ...any) error {
	return &Error{Status: http.StatusForbidden, Message: fmt.Sprintf(format, args...), Reason: reason}
}

// NotFound is the one 404. Only the audit log learns the reason.
func NotFound(reason posture.Reason) error {
	return &Error{Status: http.StatusNotFound, Message: "not_found", Reason: reason}
}
