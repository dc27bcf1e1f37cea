package client

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/keyturn/keyturn/internal/fetch"
	"github.com/keyturn/keyturn/release/api"
)

const (
	attemptTimeout = 45 * time.Second
	maxAnswer      = 256 << 20
)

var errRelativePath = errors.New("a route's path must start with a slash")

// Do calls any route, such as one that a program's own lane adds. The path is
// already percent-encoded and may have a query. Body and answer are JSON values, and
// either may be nil. If ctx has no deadline, each attempt gets 45 seconds.
func (c *Client) Do(ctx context.Context, method, path string, body, answer any) error {
	if !strings.HasPrefix(path, "/") {
		return errRelativePath
	}
	fetcher := c.fetch
	if _, set := ctx.Deadline(); !set && fetcher.StallTimeout == 0 {
		fetcher.Timeout = attemptTimeout
	}
	data, err := fetcher.Do(ctx, method, c.base+path, body)
	if err != nil {
		return c.failure(ctx, err)
	}
	if answer == nil && len(data) > 0 {
		answer = new(json.RawMessage) // some other server's page must not pass for a write's success
	}
	if answer != nil && json.Unmarshal(data, answer) != nil {
		return c.notKeyturn()
	}
	return nil
}

// doNever404 is for the routes that never answer 404, so that a wrong URL is not
// taken for a key that was refused.
func (c *Client) doNever404(ctx context.Context, method, path string, body, answer any) error {
	err := c.Do(ctx, method, path, body, answer)
	if errors.Is(err, ErrNotFound) {
		return c.notKeyturn()
	}
	return err
}

// repeating returns a client for one POST that is safe to repeat, with the body to send if an answer is lost.
func (c *Client) repeating(body any) *Client {
	repeating := *c
	repeating.fetch.Repeat = body
	return &repeating
}

// Stream is like [Client.Do] for an answer of any size and kind, which the
// caller must close. It sets no time limit.
func (c *Client) Stream(ctx context.Context, method, path string, body any) (answer io.ReadCloser, err error) {
	if !strings.HasPrefix(path, "/") {
		return nil, errRelativePath
	}
	answer, err = c.fetch.Open(ctx, method, c.base+path, body)
	return answer, c.failure(ctx, err)
}

// failure turns the fetcher's error into one that this package documents.
func (c *Client) failure(ctx context.Context, err error) error {
	if err != nil && ctx.Err() != nil {
		return ctx.Err()
	}
	if failed, ok := errors.AsType[*fetch.Error](err); ok {
		return c.describe(failed)
	}
	return err
}

func (c *Client) describe(failed *fetch.Error) *Error {
	status := failed.Status
	e := &Error{
		Status: status, RequestID: failed.Header.Get("X-Request-Id"), maybeDone: failed.MaybeDone, cause: failed.Cause,
	}
	var envelope api.ErrorBody
	_ = json.Unmarshal(failed.Body, &envelope) // a proxy's answer has none
	switch told := envelope.Error; {
	case status == 0:
		e.Code, e.Retryable = "unavailable", failed.Retryable
		e.Message = fmt.Sprintf("no answer from %s: %v", c.base, failed.Cause)
	case status/100 == 3:
		target := fetch.Redact(failed.Header.Get("Location"))
		e.Message = fmt.Sprintf("%s redirects to %.200q, and a token never follows a redirect", c.base, target)
	case told.Code != "":
		e.Code, e.Message, e.Retryable = told.Code, told.Message, told.Retryable
	case status == http.StatusTooManyRequests, status >= http.StatusBadGateway && status <= http.StatusGatewayTimeout:
		e.Code, e.Retryable = "unavailable", true
		e.Message = fmt.Sprintf("a proxy at %s answered %d", c.base, status)
	default:
		e.Message = fmt.Sprintf("%s answered %d, and not as keyturn does: check the URL and its scheme", c.base, status)
	}
	return e
}

func (c *Client) notKeyturn() error {
	return fmt.Errorf("%s did not answer as keyturn does: check the URL", c.base)
}
