package release

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/labstack/echo/v4"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/internal/files/textfile"
	"github.com/keyturn/keyturn/internal/storage/durable"
	"github.com/keyturn/keyturn/release/api"
)

const (
	maxBodyMemory = 64 << 20
	// A body up to this size is not counted: the limit on connections bounds the memory of those.
	smallBody = 16 << 10
)

// A Call is one request to a [Route].
type Call struct {
	// Echo gives the request and the response.
	Echo  echo.Context
	Route *Route
	// Caller is anonymous on a route that has no Role, unless that sets Identify.
	Caller actors.Caller

	// reserved is this call's part of bodyMemory, which all calls share.
	bodyMemory              *atomic.Int64
	reserved, maxBodyMemory int64
}

// Context ends when the caller goes away.
func (c *Call) Context() context.Context { return c.Echo.Request().Context() }

// Act describes this call to the runtime.
func (c *Call) Act() actors.Act {
	return actors.Act{
		Caller: c.Caller, Role: c.Route.Role, Action: c.Route.Action, Lane: c.Route.Lane, Revokes: c.Route.Revokes,
	}
}

// Param returns a path parameter, decoded exactly once. Echo matches on the raw
// path when the request has one, and on the decoded path when it has not.
func (c *Call) Param(name string) string {
	value := c.Echo.Param(name)
	if c.Echo.Request().URL.RawPath != "" {
		// net/http has already refused any path that does not decode.
		value, _ = url.PathUnescape(value)
	}
	return value
}

// Query returns a query parameter, or "".
func (c *Call) Query(name string) string { return c.Echo.QueryParam(name) }

// checkQuery refuses a parameter that would otherwise be ignored: a mistyped
// filter must not widen what a request touches.
func (c *Call) checkQuery() error {
	raw := c.Echo.Request().URL.RawQuery
	if raw == "" {
		return nil
	}
	query, err := url.ParseQuery(raw)
	if err != nil {
		return fault.BadRequest("the query is not percent-encoded properly")
	}
	for name, values := range query {
		if !slices.Contains(c.Route.Query, name) {
			return fault.BadRequest("unknown query parameter %.24q", name)
		}
		if len(values) > 1 {
			return fault.BadRequest("the query parameter %q is given twice", name)
		}
	}
	return nil
}

// Bind reads the JSON body into target, whatever its Content-Type. An unknown
// field is an error, and so is a list of package api that is over its limit.
func (c *Call) Bind(target any) error { return c.bind(target, true) }

// BindLenient is like [Call.Bind], for bodies to which other people's clients add fields.
func (c *Call) BindLenient(target any) error { return c.bind(target, false) }

// freeBody takes the call's body out of the shared count.
func (c *Call) freeBody() {
	if c.reserved > 0 {
		c.bodyMemory.Add(-c.reserved)
		c.reserved = 0
	}
}

func (c *Call) bind(target any, strict bool) error {
	data, err := c.readBody()
	if err != nil {
		return err
	}
	return c.decode(data, target, strict)
}

func (c *Call) decode(data []byte, target any, strict bool) (err error) {
	text := ""
	if len(data) > 0 {
		if text, err = textfile.Decode(data); err != nil {
			return fault.BadRequest("the body is not UTF-8 text")
		}
	}
	if strings.TrimSpace(text) == "" {
		if c.Route.OptionalBody {
			return nil
		}
		return fault.BadRequest("the body is empty, and must be a JSON object")
	}
	if err := lists.Check(text, target); err != nil {
		return err
	}
	decoder := json.NewDecoder(strings.NewReader(text))
	if strict {
		decoder.DisallowUnknownFields()
	}
	if err := decoder.Decode(target); err != nil {
		return fault.BadRequest("%s", describeJSONError(err))
	}
	if strings.TrimSpace(text[decoder.InputOffset():]) != "" {
		return fault.BadRequest("the body goes on after its JSON value")
	}
	return nil
}

func (c *Call) readBody() ([]byte, error) {
	request := c.Echo.Request()
	if request.ContentLength == 0 {
		return nil, nil
	}
	limit := cmp.Or(c.Route.MaxBody, api.MaxBody)
	if request.ContentLength > limit {
		return nil, tooLarge(limit)
	}
	body := http.MaxBytesReader(c.Echo.Response().Writer, request.Body, limit)
	data, err := io.ReadAll(&countingReader{call: c, body: body})
	if err == nil {
		return data, nil
	}
	if _, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return nil, tooLarge(limit)
	}
	if _, ok := errors.AsType[*fault.Error](err); !ok {
		return nil, fault.BadRequest("the body was cut short, or came too slowly")
	}
	return nil, err
}

func tooLarge(limit int64) error {
	if limit%(1<<20) == 0 {
		return fault.TooLarge("the body is over the limit of %d MiB", limit>>20)
	}
	return fault.TooLarge("the body is over the limit of %d KiB", limit>>10)
}

// A countingReader adds bytes to the shared count as they arrive, so that a request
// reserves nothing by only announcing a large body.
type countingReader struct {
	call *Call
	body io.Reader
	read int64
}

func (r *countingReader) Read(p []byte) (int, error) {
	n, err := r.body.Read(p)
	if r.read += int64(n); r.read > smallBody {
		err = cmp.Or(r.call.reserve(int64(n)), err)
	}
	return n, err
}

func (c *Call) reserve(bytes int64) error {
	if c.reserved += bytes; c.bodyMemory.Add(bytes) > cmp.Or(c.maxBodyMemory, maxBodyMemory) {
		return fault.Unavailable("too many large requests are under way")
	}
	return nil
}

// Reply answers with the route's status and answer as JSON, or no body if it is nil.
func (c *Call) Reply(answer any) error {
	if c.Route.Revokes {
		if err := durable.Settle(c.Context()); err != nil {
			return err
		}
	}
	status := cmp.Or(c.Route.Status, http.StatusOK)
	if answer == nil {
		return c.Echo.NoContent(status)
	}
	body, err := json.Marshal(answer)
	if err != nil {
		return err
	}
	return writeJSON(c.Echo, status, body)
}

func writeJSON(c echo.Context, status int, body []byte) error {
	response := c.Response()
	response.Header().Set("Content-Type", "application/json")
	response.WriteHeader(status)
	_, err := response.Write(body)
	return err
}
