// Package fault is the errors whose message is meant for the caller. Any other
// error reaches the caller as a bare "internal".
package fault

import (
	"fmt"

	"github.com/keyturn/keyturn/posture"
)

// A Kind says what went wrong. Each transport has its own code for it.
type Kind int

// Each kind has a function of the same name that makes its errors.
const (
	KindBadRequest Kind = iota + 1
	KindTooLarge
	KindConflict
	KindRateLimited
	KindUnavailable
	KindForbidden
	KindNotFound
)

// An Error is a failure that the caller may be told about.
type Error struct {
	Kind    Kind
	Message string
	// Reason, if set, makes the audit log record a refusal and not a failure.
	Reason posture.Reason
}

func (e *Error) Error() string { return e.Message }

func newError(kind Kind, reason posture.Reason, format string, args ...any) error {
	return &Error{Kind: kind, Message: fmt.Sprintf(format, args...), Reason: reason}
}

// BadRequest is for a request that can never succeed as it is.
func BadRequest(format string, args ...any) error {
	return newError(KindBadRequest, "", format, args...)
}

// TooLarge is for a request that is over a limit of size.
func TooLarge(format string, args ...any) error { return newError(KindTooLarge, "", format, args...) }

// Conflict is for a write that what is stored does not allow.
func Conflict(format string, args ...any) error { return newError(KindConflict, "", format, args...) }

// Revoked is a [Conflict] with a revocation, which the audit log records as a refusal.
func Revoked(format string, args ...any) error {
	return newError(KindConflict, posture.Revoked, format, args...)
}

// RateLimited is for a caller who asks too often.
func RateLimited() error { return newError(KindRateLimited, "", "too many requests") }

// Unavailable is for a failure that a retry may get past.
func Unavailable(format string, args ...any) error {
	return newError(KindUnavailable, "", format, args...)
}

// Forbidden is for a caller who is known, and may not do this.
func Forbidden(reason posture.Reason, format string, args ...any) error {
	return newError(KindForbidden, reason, format, args...)
}

// NotFound is the one answer for a key that is not released. Only the audit log learns the reason.
func NotFound(reason posture.Reason) error { return newError(KindNotFound, reason, "not_found") }
