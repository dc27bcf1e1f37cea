package release

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/keyturn/keyturn/posture"
)

// A Route is one row of the API. The router, the limits, the metrics and the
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
	// Action and Lane name the call in the audit trail.
	Action, Lane string
	// Revokes marks a route that only takes access away; see actors.Act.
	Revokes bool

	// Query lists the query parameters. Any other is refused, unless Role is empty.
	Query []string
	// Body and Answer are values of the JSON types, for the OpenAPI document.
	Body, Answer any
	// OptionalBody says that the request may have none.
	OptionalBody bool
	// Produces is the media type of an answer that is not JSON.
	Produces string
	// Status is that of a success; 0 means 200.
	Status int

	// MaxBody replaces the limit of 4 MiB on a JSON body.
	MaxBody int64
	// Timeout replaces the server's limit on reading and answering one request.
	Timeout time.Duration

	Handle func(*Call) error
}

// A RouteSet is a set of routes, with what it adds to the handshake and the metrics.
type RouteSet struct {
	Routes       []Route
	Capabilities []string
	Transports   map[string]any
	Collectors   []prometheus.Collector
	// Stop, if set, is called by [Server.Close].
	Stop func() error
}
