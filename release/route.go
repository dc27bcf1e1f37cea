package release

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/keyturn/keyturn/posture"
)

// A Route is one method on one path. The router, the limits, the metrics and the
// OpenAPI document are all made from it.
type Route struct {
	// Path names its parameters as ":id". The last one may hold slashes.
	Method, Path string
	// ID is the OpenAPI operationId, such as "listKeys". No two routes may share one.
	ID      string
	Summary string

	// Role is the least role that may call. If it is empty anyone reaches Handle,
	// with [Call.Caller] set only if Identify is.
	Role     posture.Role
	Identify bool
	// Ticket says that the path's parameter ":ticket" names the caller, and no header does; see [Server.Ticket].
	Ticket bool
	// Cookie names a cookie that may hold the token, in a same-origin request with no bearer token.
	Cookie string
	// Action and Lane name the call in the audit log.
	Action, Lane string
	// Revokes marks a route that only takes access away; see [actors.Act].
	Revokes bool

	// Query lists the query parameters. Any other is refused, unless Role is empty.
	Query []string
	// Body and Answer are values of the JSON types, for the OpenAPI document.
	Body, Answer any
	// OptionalBody says that the request may have none.
	OptionalBody bool
	// Consumes and Produces are the media types of a body and of an answer that are not JSON.
	Consumes, Produces string
	// Status is that of a success; 0 means 200.
	Status int

	// MaxBody replaces the limit of 4 MiB on a JSON body.
	MaxBody int64
	// Timeout replaces the server's limit on reading and answering one request.
	Timeout time.Duration

	// Handle answers the call. [DescribeError] says what the caller is told of its error.
	Handle func(*Call) error
}

// A RouteSet is a set of routes, with what it adds to the handshake and the metrics.
type RouteSet struct {
	Routes []Route
	// Capabilities and Transports are added to those of the handshake document, and Collectors to /metrics.
	Capabilities []string
	Transports   map[string]any
	Collectors   []prometheus.Collector
	// Stop, if set, is called by [Server.Close].
	Stop func() error
}
