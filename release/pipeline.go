package release

import (
	"encoding/json"
	"errors"
	"log/slog"
	"net/http"
	"time"

	"github.com/google/uuid"
	"github.com/labstack/echo/v4"

	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/internal/records/accounts"
	"github.com/keyturn/keyturn/internal/text/redact"
	"github.com/keyturn/keyturn/release/api"
)

const requestIDHeader = "X-Request-Id"

var (
	noStore = []string{"no-store"}
	noSniff = []string{"nosniff"}

	errRateLimited = fault.RateLimited()
	errPanicked    = errors.New("a panic was recovered")
)

// ServeHTTP implements [http.Handler].
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	header := w.Header()
	// A caller's own id is not taken over, so the audit log's cannot be forged.
	header[requestIDHeader] = []string{uuid.NewString()}
	header["Cache-Control"] = noStore
	header["X-Content-Type-Options"] = noSniff
	if preflight := s.cors.answer(header, r); preflight {
		w.WriteHeader(http.StatusNoContent)
		return
	}
	s.echo.ServeHTTP(w, r)
}

// handler is everything that happens around every route.
func (s *Server) handler(route *Route) echo.HandlerFunc {
	meter := s.metrics.forRoute(route.Method + " " + route.Path)
	return func(c echo.Context) error {
		started := time.Now()
		call := &Call{Echo: c, Route: route, budget: &s.bodies}
		if err := s.run(call); err != nil {
			s.fail(c, err)
		}
		took := time.Since(started)
		meter.observe(c.Response().Status, took)
		if s.logger.Enabled(call.Context(), slog.LevelDebug) {
			s.logger.Debug("request", "method", route.Method, "route", route.Path, "status", c.Response().Status,
				"took", took, "request_id", requestID(c))
		}
		return nil
	}
}

func (s *Server) run(call *Call) (err error) {
	defer func() {
		call.finish()
		if recovered := recover(); recovered != nil {
			s.logger.Error("panic in a handler", "panic", redact.Panic(recovered), "stack", redact.Stack())
			err = errPanicked
		}
	}()
	route := call.Route
	if route.Role != "" || route.Identify {
		if err := s.admit(call); err != nil {
			return err
		}
	}
	if route.Timeout > 0 {
		control, deadline := http.NewResponseController(call.Echo.Response().Writer), time.Now().Add(route.Timeout)
		_, _ = control.SetReadDeadline(deadline), control.SetWriteDeadline(deadline)
	}
	return route.Handle(call)
}

// admit names the caller, and turns it away before its body is read if it can.
func (s *Server) admit(call *Call) (err error) {
	request := call.Echo.Request()
	var token string
	if values := request.Header["Authorization"]; len(values) == 1 {
		token = accounts.Bearer(values[0])
	}
	if call.Caller, err = s.identify(request.Context(), token, s.address(request), requestID(call.Echo)); err != nil {
		return err
	}
	if call.Route.Role == "" {
		return nil
	}
	act := call.Act()
	if call.Route.Path == keyPath {
		act.KeyID = auditable(call.Param("id"))
	}
	if err := s.runtime.Screen(request.Context(), act); err != nil {
		return err
	}
	return call.checkQuery()
}

func requestID(c echo.Context) string { return c.Response().Header()[requestIDHeader][0] }

// unrouted answers a request that matched no route.
func (s *Server) unrouted(err error, c echo.Context) {
	s.fail(c, err)
	s.metrics.unrouted.observe(c.Response().Status, 0)
}

// fail writes the one error envelope.
func (s *Server) fail(c echo.Context, err error) {
	if c.Response().Committed {
		// Breaking the connection is the only way left to say that the answer is not whole.
		s.logger.Debug("an answer was cut short", "route", c.Path(), "request_id", requestID(c), "error", err)
		panic(http.ErrAbortHandler)
	}
	status, told := DescribeError(err)
	switch header := c.Response().Header(); status {
	case http.StatusInternalServerError:
		s.logger.Error("a request failed", "route", c.Path(), "request_id", requestID(c), "error", err)
	case http.StatusUnauthorized:
		header.Set("WWW-Authenticate", "Bearer")
	case http.StatusTooManyRequests, http.StatusServiceUnavailable:
		header.Set("Retry-After", "1")
	}
	body, _ := json.Marshal(api.ErrorBody{Error: told})
	_ = WriteJSON(c, status, body)
}

// Refuse answers with a retryable 503, for a request that there is no room to serve.
func (s *Server) Refuse(w http.ResponseWriter, r *http.Request) {
	w.Header()[requestIDHeader] = []string{uuid.NewString()}
	if preflight := s.cors.answer(w.Header(), r); preflight {
		w.WriteHeader(http.StatusNoContent)
		return
	}
	s.unrouted(fault.Unavailable("the server is at its limit of connections"), s.echo.NewContext(r, w))
}
