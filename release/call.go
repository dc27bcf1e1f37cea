package release

import (
	"cmp"
	"context"
	"encoding/json"
	"net/http"
	"net/url"
	"slices"

	"github.com/labstack/echo/v4"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/internal/fault"
)

// Header values are shared, since nothing appends to a full slice.
var jsonType = []string{"application/json"}

// A Call is one request to a [Route].
type Call struct {
	Echo   echo.Context
	Route  *Route
	Caller actors.Caller

	// budget bounds the memory that all request bodies take together.
	budget   *bodyBudget
	reserved int64
}

// Context ends when the caller goes away.
func (c *Call) Context() context.Context { return c.Echo.Request().Context() }

// Act describes this call to the runtime.
func (c *Call) Act() actors.Act {
	return actors.Act{Caller: c.Caller, Role: c.Route.Role, Action: c.Route.Action, Lane: c.Route.Lane, Revokes: c.Route.Revokes}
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

// Reply answers with the route's status and answer as JSON, or no body if it is nil.
func (c *Call) Reply(answer any) error {
	status := cmp.Or(c.Route.Status, http.StatusOK)
	if answer == nil {
		return c.Echo.NoContent(status)
	}
	body, err := json.Marshal(answer)
	if err != nil {
		return err
	}
	return WriteJSON(c.Echo, status, body)
}

// WriteJSON answers with a body that is JSON already.
func WriteJSON(c echo.Context, status int, body []byte) error {
	response := c.Response()
	response.Header()["Content-Type"] = jsonType
	response.WriteHeader(status)
	_, err := response.Write(body)
	return err
}
