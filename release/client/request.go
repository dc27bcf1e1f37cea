package client

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/keyturn/keyturn/release/api"
)

const (
	firstBackoff   = 100 * time.Millisecond
	longestBackoff = 5 * time.Second
	attemptTimeout = 45 * time.Second
	maxAnswer      = 256 << 20
	maxErrorAnswer = 64 << 10
)

// Do calls a route that has no method of its own here. The path is already
// percent-encoded and may have a query. Body and answer are JSON values, and
// either may be nil. If ctx has no deadline, each attempt gets 45 seconds.
func (c *Client) Do(ctx context.Context, method, path string, body, answer any) error {
	return c.retry(ctx, func() error { return c.attempt(ctx, method, path, body, answer) })
}

// doCore is for the routes that never answer 404, so that a wrong URL is not
// taken for a key that was refused.
func (c *Client) doCore(ctx context.Context, method, path string, body, answer any) error {
	err := c.Do(ctx, method, path, body, answer)
	if errors.Is(err, ErrNotFound) {
		return c.notKeyturn()
	}
	return err
}

// Stream is like [Client.Do] for an answer of any size and kind, which the
// caller must close. It sets no time limit.
func (c *Client) Stream(ctx context.Context, method, path string, body any) (answer io.ReadCloser, err error) {
	err = c.retry(ctx, func() (err error) {
		answer, err = c.send(ctx, method, path, body)
		return err
	})
	return answer, err
}

func (c *Client) retry(ctx context.Context, attempt func() error) error {
	maybeDone := false
	for tries, backoff := 1, firstBackoff; ; tries, backoff = tries+1, min(2*backoff, longestBackoff) {
		err := attempt()
		if err != nil && ctx.Err() != nil {
			return ctx.Err()
		}
		failure, ok := errors.AsType[*Error](err)
		if !ok {
			return err
		}
		maybeDone = maybeDone || failure.maybeDone
		if failure.maybeDone = maybeDone; !failure.Retryable || tries >= c.attempts {
			return err
		}
		select {
		case <-time.After(max(backoff/2, min(failure.retryAfter, longestBackoff)) + rand.N(backoff/2)):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (c *Client) attempt(ctx context.Context, method, path string, body, answer any) error {
	if _, set := ctx.Deadline(); !set {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, attemptTimeout)
		defer cancel()
	}
	response, err := c.send(ctx, method, path, body)
	if err != nil {
		return err
	}
	defer response.Close()
	data, err := io.ReadAll(io.LimitReader(response, maxAnswer))
	if err != nil {
		return c.unreachable(method, err)
	}
	if answer == nil && len(data) > 0 {
		answer = new(json.RawMessage) // some other server's page must not pass for a write's success
	}
	if answer != nil && json.Unmarshal(data, answer) != nil {
		return c.notKeyturn()
	}
	return nil
}

func (c *Client) send(ctx context.Context, method, path string, body any) (io.ReadCloser, error) {
	if !strings.HasPrefix(path, "/") {
		return nil, errors.New("a route's path must start with a slash")
	}
	var encoded []byte
	var err error
	if body != nil {
		if encoded, err = json.Marshal(body); err != nil {
			return nil, err
		}
	}
	request, err := http.NewRequestWithContext(ctx, method, c.base+path, bytes.NewReader(encoded))
	if err != nil {
		return nil, err
	}
	if body != nil {
		request.Header.Set("Content-Type", "application/json")
	}
	if c.token != "" {
		request.Header.Set("Authorization", "Bearer "+c.token)
	}
	response, err := c.http.Do(request)
	if err != nil {
		return nil, c.unreachable(method, err)
	}
	if response.StatusCode/100 == 2 {
		return response.Body, nil
	}
	defer response.Body.Close()
	return nil, c.refusal(response)
}

func (c *Client) unreachable(method string, err error) *Error {
	if wrapper, ok := errors.AsType[*url.Error](err); ok {
		err = wrapper.Err
	}
	operation, isNetwork := errors.AsType[*net.OpError](err)
	neverSent := isNetwork && operation.Op == "dial"
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	// A POST that may have arrived is not repeated: it could use up a release.
	repeatable := method != http.MethodPost && !untrusted && !errors.Is(err, context.DeadlineExceeded)
	return &Error{
		Code: "unavailable", Message: fmt.Sprintf("no answer from %s: %v", c.base, err),
		Retryable: neverSent || repeatable, maybeDone: !neverSent, cause: err,
	}
}

func (c *Client) refusal(response *http.Response) *Error {
	status := response.StatusCode
	failure := &Error{Status: status, RequestID: response.Header.Get("X-Request-Id"), maybeDone: status >= 500}
	if seconds, err := strconv.ParseUint(response.Header.Get("Retry-After"), 10, 16); err == nil {
		failure.retryAfter = time.Duration(seconds) * time.Second
	}
	var envelope api.Envelope
	_ = json.NewDecoder(io.LimitReader(response.Body, maxErrorAnswer)).Decode(&envelope)
	switch told := envelope.Error; {
	case status/100 == 3:
		failure.Message = fmt.Sprintf("%s redirects to %.200q, and a token never follows a redirect", c.base, response.Header.Get("Location"))
	case told.Code != "":
		failure.Code, failure.Message, failure.Retryable = told.Code, told.Message, told.Retryable
	case status == http.StatusTooManyRequests || (status >= http.StatusBadGateway && status <= http.StatusGatewayTimeout):
		failure.Code, failure.Retryable = "unavailable", true
		failure.Message = fmt.Sprintf("a proxy at %s answered %d", c.base, status)
	default:
		failure.Message = fmt.Sprintf("%s answered %d, and not as keyturn does: check the URL and its scheme", c.base, status)
	}
	return failure
}

func (c *Client) notKeyturn() error {
	return fmt.Errorf("%s did not answer as keyturn does: check the URL", c.base)
}
