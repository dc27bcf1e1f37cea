package release

import (
	"context"
	"errors"
	"net/http"
	"strings"

	"github.com/labstack/echo/v4"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
)

// DescribeError returns what the caller is told about err. An error of an unknown
// kind becomes a 500 with no detail.
func DescribeError(err error) (status int, told api.Error) {
	status, message := classify(err)
	switch status {
	case http.StatusUnauthorized:
		return status, api.Error{Code: "unauthorized", Message: "unauthorized"}
	case http.StatusNotFound:
		return status, api.Error{Code: "not_found", Message: "not_found"}
	case http.StatusForbidden:
		return status, api.Error{Code: "forbidden", Message: message}
	case http.StatusBadRequest, http.StatusMethodNotAllowed, http.StatusRequestEntityTooLarge:
		return status, api.Error{Code: "bad_request", Message: message}
	case http.StatusConflict:
		return status, api.Error{Code: "conflict", Message: message}
	case http.StatusTooManyRequests, http.StatusServiceUnavailable:
		return status, api.Error{Code: "unavailable", Message: message, Retryable: true}
	}
	return http.StatusInternalServerError, api.Error{Code: "internal", Message: "internal error", Retryable: true}
}

var statusOf = map[fault.Kind]int{
	fault.KindBadRequest:  http.StatusBadRequest,
	fault.KindTooLarge:    http.StatusRequestEntityTooLarge,
	fault.KindConflict:    http.StatusConflict,
	fault.KindRateLimited: http.StatusTooManyRequests,
	fault.KindUnavailable: http.StatusServiceUnavailable,
	fault.KindForbidden:   http.StatusForbidden,
	fault.KindNotFound:    http.StatusNotFound,
}

func classify(err error) (status int, message string) {
	if known, ok := errors.AsType[*fault.Error](err); ok {
		return statusOf[known.Kind], known.Message
	}
	switch {
	case errors.Is(err, posture.ErrUnauthorized):
		return http.StatusUnauthorized, ""
	case errors.Is(err, escrow.ErrNoSuchKey), errors.Is(err, echo.ErrNotFound):
		return http.StatusNotFound, ""
	case errors.Is(err, echo.ErrMethodNotAllowed):
		return http.StatusMethodNotAllowed, "this route does not take that method; the Allow header lists those it does"
	case errors.Is(err, escrow.ErrInvalidID):
		return http.StatusBadRequest, err.Error()
	case errors.Is(err, escrow.ErrTooLarge):
		return http.StatusRequestEntityTooLarge, err.Error()
	case errors.Is(err, actors.ErrUnavailable):
		return http.StatusServiceUnavailable, strings.TrimPrefix(err.Error(), actors.ErrUnavailable.Error()+": ")
	case errors.Is(err, context.Canceled), errors.Is(err, context.DeadlineExceeded):
		return http.StatusServiceUnavailable, "the request took too long"
	}
	return http.StatusInternalServerError, ""
}
