package release

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/labstack/echo/v4"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/internal/storage/durable"
	"github.com/keyturn/keyturn/internal/text/redact"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
)

const requestIDHeader = "X-Request-Id"

var errPanicked = errors.New("a panic was recovered")

// ServeHTTP implements [http.Handler].
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if preflight := s.setHeaders(w.Header(), r); preflight {
		w.WriteHeader(http.StatusNoContent)
		return
	}
	s.echo.ServeHTTP(w, r)
}

// Refuse answers with a retryable 503, for a request that there is no room to serve.
func (s *Server) Refuse(w http.ResponseWriter, r *http.Request) {
	if preflight := s.setHeaders(w.Header(), r); preflight {
		w.WriteHeader(http.StatusNoContent)
		return
	}
	s.unrouted(fault.Unavailable("the server is at its limit of connections"), s.echo.NewContext(r, w))
}

// setHeaders sets the headers of every answer, refusals included. It reports whether r is a CORS
// preflight, which has no token and so must be answered before any route.
func (s *Server) setHeaders(header http.Header, r *http.Request) (preflight bool) {
	// An id that the caller sent is ignored, so that the one in the audit log cannot be forged.
	values := []string{uuid.NewString(), "no-store", "nosniff"} // one allocation, where Set would make three
	header[requestIDHeader], header["Cache-Control"] = values[0:1:1], values[1:2:2]
	header["X-Content-Type-Options"] = values[2:3:3]
	preflight = r.Method == http.MethodOptions && r.Header.Get("Access-Control-Request-Method") != ""
	if len(s.origins) == 0 {
		return preflight
	}
	header.Set("Vary", "Origin")
	switch origin := r.Header.Get("Origin"); {
	case s.origins[origin]:
		header.Set("Access-Control-Allow-Origin", origin)
	case s.origins["*"]:
		header.Set("Access-Control-Allow-Origin", "*")
	default:
		return preflight
	}
	if !preflight {
		header.Set("Access-Control-Expose-Headers", "Retry-After, X-Request-Id")
		return false
	}
	header.Set("Access-Control-Allow-Methods", "GET, POST, PUT, DELETE")
	header.Set("Access-Control-Allow-Headers", "Authorization, Content-Type")
	header.Set("Access-Control-Max-Age", "600")
	return true
}

// handler runs a route, answers its error, and counts the request.
func (s *Server) handler(method string, route *Route) echo.HandlerFunc {
	count := s.metrics.counterFor(method, route)
	return func(c echo.Context) error {
		started := time.Now()
		call := &Call{Echo: c, Route: route, bodyMemory: &s.bodyMemory}
		if err := s.run(call); err != nil {
			s.fail(c, err)
		}
		took := time.Since(started)
		count(c.Response().Status, took)
		if s.logger.Enabled(call.Context(), slog.LevelDebug) {
			s.logger.Debug("request", "method", method, "route", route.Path, "status", c.Response().Status,
				"took", took, "request_id", requestID(c))
		}
		return nil
	}
}

func (s *Server) run(call *Call) (err error) {
	defer func() {
		call.freeBody()
		if recovered := recover(); recovered == any(http.ErrAbortHandler) {
			err = http.ErrAbortHandler // It is no fault of ours when a reader leaves in mid-file.
		} else if recovered != nil {
			s.logger.Error("panic in a handler", "panic", redact.Panic(recovered), "stack", redact.Stack())
			err = errPanicked
		}
	}()
	route := call.Route
	if route.Ticket {
		setTicketHeaders(call.Echo.Response().Header())
	}
	if route.Role != "" || route.Identify {
		if err := s.checkCaller(call); err != nil {
			return err
		}
	}
	if route.Timeout > 0 {
		control, deadline := http.NewResponseController(call.Echo.Response().Writer), time.Now().Add(route.Timeout)
		_, _ = control.SetReadDeadline(deadline), control.SetWriteDeadline(deadline)
	}
	if route.Revokes {
		call.Echo.SetRequest(call.Echo.Request().WithContext(durable.Defer(call.Context())))
	}
	return route.Handle(call)
}

// checkCaller identifies the caller and checks its role, before any of the body is read.
func (s *Server) checkCaller(call *Call) (err error) {
	request := call.Echo.Request()
	call.Caller, err = s.identify(s.address(request), requestID(call.Echo), func() (actors.Caller, error) {
		if call.Route.Ticket {
			return s.authenticateTicket(request.Context(), call.Param("ticket"), call.Route.Lane)
		}
		return s.authenticate(request.Context(), call.Route.token(request))
	})
	if err != nil {
		return err
	}
	if call.Route.Role == "" {
		return nil
	}
	act := call.Act()
	// Text that is not a key id stays out of the audit log.
	if call.Route.Path == keyPath && escrow.CheckID(call.Param("id")) == nil {
		act.KeyID = call.Param("id")
	}
	// Players and pages add parameters of their own to an address with a ticket.
	if err := s.runtime.Screen(request.Context(), act); err != nil || call.Route.Ticket {
		return err
	}
	return call.checkQuery()
}

// Admit identifies the caller of one request that came over a lane's own transport,
// from the given IP address, under the same rate limits as HTTP. A token that
// names nobody gives an anonymous caller; an error is retryable.
func (s *Server) Admit(ctx context.Context, token, address string) (actors.Caller, error) {
	return s.identify(address, uuid.NewString(), func() (actors.Caller, error) { return s.authenticate(ctx, token) })
}

func (s *Server) identify(address, requestID string, who func() (actors.Caller, error)) (actors.Caller, error) {
	if s.addressLimit != nil && !s.addressLimit.Allow(network(address)) {
		return actors.Caller{}, fault.RateLimited()
	}
	caller, err := who()
	if err != nil {
		return actors.Caller{}, err
	}
	user := posture.User{UserID: caller.UserID, TenantID: caller.TenantID}
	if caller.Sender != nil { // Any tenant can name a link's reader, and must not use up a namesake's rate.
		user.UserID = caller.Credential
	}
	if caller.Authenticated() && caller.Role != posture.Operator && !s.callerLimit.Allow(user) {
		return actors.Caller{}, fault.RateLimited()
	}
	caller.Address, caller.RequestID = address, requestID
	return caller, nil
}

// address returns where a request came from. X-Forwarded-For is read from the
// right, since only what our own proxies appended can be believed.
func (s *Server) address(r *http.Request) string {
	address, _, err := net.SplitHostPort(r.RemoteAddr)
	if err != nil {
		address = r.RemoteAddr
	}
	if !s.config.BehindProxy || (len(s.config.TrustedProxies) > 0 && !s.isProxy(address)) {
		return address
	}
	for _, hop := range slices.Backward(strings.Split(strings.Join(r.Header["X-Forwarded-For"], ","), ",")) {
		hop = strings.TrimSpace(hop)
		if host, _, err := net.SplitHostPort(hop); err == nil {
			hop = host
		}
		forwarded, err := netip.ParseAddr(hop)
		if err != nil {
			break
		}
		if address = forwarded.Unmap().WithZone("").String(); !s.isProxy(address) {
			break
		}
	}
	return address
}

func (s *Server) isProxy(address string) bool {
	parsed, _ := netip.ParseAddr(address)
	return slices.ContainsFunc(s.config.TrustedProxies, func(p netip.Prefix) bool { return p.Contains(parsed.Unmap()) })
}

// network returns what shares a rate limit: one IPv4 address, or the /64 that
// one IPv6 host can pick its addresses from.
func network(address string) netip.Prefix {
	parsed, _ := netip.ParseAddr(address)
	parsed = parsed.Unmap()
	prefix, _ := parsed.Prefix(min(64, parsed.BitLen()))
	return prefix
}

func requestID(c echo.Context) string { return c.Response().Header()[requestIDHeader][0] }

// unrouted answers a request that matched no route.
func (s *Server) unrouted(err error, c echo.Context) {
	s.fail(c, err)
	s.metrics.count(noRoute, c.Response().Status, 0)
}

// fail answers with an [api.ErrorBody].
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
	if c.Param("ticket") != "" && strings.HasPrefix(c.Request().Header.Get("Accept"), "text/html") {
		_ = c.String(status, sentenceFor(told))
		return
	}
	body, _ := json.Marshal(api.ErrorBody{Error: told})
	_ = writeJSON(c, status, body)
}
