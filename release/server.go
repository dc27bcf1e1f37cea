// Package release serves a runtime's keys over HTTP, on Echo.
//
//	server, err := release.New(actors.New(), release.Config{OperatorToken: token})
//	http.ListenAndServe("127.0.0.1:7411", server)
//
// A request climbs the auth ladder (the operator's token, issued tokens, then
// [Config.JWT]) and is then decided by a posture actor. Every failure, on every
// route, is {"error":{"code","message","retryable"}}. GET /openapi.json describes
// the routes, and package release/client calls them.
//
// A [Server] is only a handler: TLS, timeouts and the limit on connections
// belong to the [http.Server] that runs it.
package release

import (
	"io"
	"log/slog"
	"net/http"
	"net/netip"
	"slices"

	"github.com/labstack/echo/v4"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/internal/ratelimit"
)

// Config needs only OperatorToken.
type Config struct {
	// OperatorToken is 32 characters or more.
	OperatorToken string
	JWT           JWT

	// CORSOrigins may hold "*", and "null" for pages opened from a file.
	CORSOrigins []string
	// BehindProxy takes a caller's address from X-Forwarded-For. TrustedProxies,
	// if set, limits that to requests from those networks.
	BehindProxy    bool
	TrustedProxies []netip.Prefix
	// CallerRate and AddressRate are requests a second; 0 is no limit.
	CallerRate, AddressRate float64

	Logger *slog.Logger
}

// JWT is the ladder's last rung, and what the handshake document says of it.
type JWT struct {
	// Verifier is nil if no JWT is accepted. Its method is
	//
	//	Verify(ctx context.Context, token string) (posture.Identity, time.Time, error)
	//
	// and returns who the token names, and until when.
	Verifier    Verifier
	Issuer      string
	JWKSURL     func() string
	MultiTenant bool
}

// A Server is an [http.Handler].
type Server struct {
	runtime       *actors.Runtime
	config        Config
	logger        *slog.Logger
	echo          *echo.Echo
	authenticator *authenticator
	metrics       *metrics
	cors          corsOrigins
	bodies        bodyBudget

	callerLimit  *ratelimit.Limiter[posture.User]
	addressLimit *ratelimit.Limiter[netip.Prefix]

	routes       []*Route
	capabilities []string
	transports   map[string]any
	stops        []func() error
}

// New returns a server for runtime, which stays the caller's to close.
func New(runtime *actors.Runtime, config Config) (*Server, error) {
	ladder, err := newAuthenticator(runtime, config.OperatorToken, config.JWT.Verifier)
	if err != nil {
		return nil, err
	}
	config.OperatorToken = ""
	s := &Server{
		runtime: runtime, config: config, logger: config.Logger, authenticator: ladder,
		echo: echo.New(), metrics: newMetrics(runtime), transports: map[string]any{},
		callerLimit:  ratelimit.New[posture.User](config.CallerRate),
		addressLimit: ratelimit.New[netip.Prefix](config.AddressRate),
	}
	if s.logger == nil {
		s.logger = slog.New(slog.DiscardHandler)
	}
	if s.cors, err = parseOrigins(config.CORSOrigins); err != nil {
		return nil, err
	}
	s.echo.Logger.SetOutput(io.Discard)
	s.echo.HTTPErrorHandler = s.unrouted
	s.Mount(RouteSet{
		Routes:       slices.Concat(s.keyRoutes(), s.grantRoutes(), s.policyEditRoutes(), s.adminRoutes(), s.serviceRoutes()),
		Capabilities: []string{"key-release", "key-batch", "key-wrap", "key-grant", "key-policy"},
		Transports:   map[string]any{"http": true, "ws": false},
	})
	return s, nil
}

// Mount adds routes. It must not be called once the server is serving.
func (s *Server) Mount(set RouteSet) {
	for _, route := range set.Routes {
		s.routes = append(s.routes, &route)
		s.echo.Add(route.Method, route.Path, s.handler(&route))
	}
	s.capabilities = append(s.capabilities, set.Capabilities...)
	for name, transport := range set.Transports {
		s.transports[name] = transport
	}
	s.metrics.registry.MustRegister(set.Collectors...)
	if set.Stop != nil {
		s.stops = append(s.stops, set.Stop)
	}
}

func (s *Server) keyRoutes() []Route {
	return []Route{{
		Method: http.MethodPost, Path: keyPath, Summary: "Release a key, raw or wrapped to a DID",
		Role: posture.Client, Action: "release", Handle: s.releaseKey,
		Body: api.ReleaseKeyRequest{}, OptionalBody: true, Answer: api.ReleasedKey{},
	}, {
		Method: http.MethodPost, Path: "/rcp/keys/release", Summary: "Release up to 1,000 keys",
		Role: posture.Client, Action: "release", Handle: s.releaseKeys, Body: api.ReleaseKeysRequest{}, Answer: api.ReleasedKeys{},
	}, {
		Method: http.MethodPut, Path: keyPath, Summary: "Escrow a key, overwriting any other",
		Role: posture.Engine, Action: "put", Handle: s.putKey, Body: api.PutKeyRequest{}, Status: http.StatusNoContent,
	}, {
		Method: http.MethodPost, Path: "/rcp/keys", Summary: "Escrow up to 100 keys, all or none",
		Role: posture.Engine, Action: "put", Handle: s.putKeys, Body: api.PutKeysRequest{}, Status: http.StatusNoContent,
	}, {
		Method: http.MethodPost, Path: "/rcp/keys/mint", Summary: "Make and escrow a key for each of up to 100 paths",
		Role: posture.Engine, Action: "mint", Handle: s.mintKeys, Body: api.MintRequest{}, Answer: api.MintedKeys{},
	}, {
		Method: http.MethodPost, Path: "/rcp/editions", Summary: "Reserve the next unused edition of a workbook",
		Role: posture.Engine, Action: "edition", Handle: s.claimEdition,
		Body: api.Edition{}, Answer: api.Edition{}, Status: http.StatusCreated,
	}, {
		Method: http.MethodGet, Path: "/rcp/editions", Summary: "Give the policy that all keys of one edition share",
		Role: posture.Engine, Action: "list", Handle: s.editionPolicy, Query: []string{"prefix"}, Answer: api.EditionPolicy{},
	}, {
		Method: http.MethodDelete, Path: keyPath, Summary: "Revoke a key",
		Role: posture.Admin, Action: "revoke", Revokes: true, Handle: s.revokeKey, Answer: api.Deleted{},
	}, {
		Method: http.MethodDelete, Path: "/rcp/keys", Summary: "Revoke a prefix and its editions",
		Role: posture.Admin, Action: "revoke", Revokes: true, Handle: s.revokePrefix,
		Query: []string{"prefix"}, Answer: api.Deleted{}, Timeout: sweepTimeout,
	}, {
		Method: http.MethodGet, Path: "/rcp/keys", Summary: "List keys, without their bytes",
		Role: posture.Admin, Action: "list", Handle: s.listKeys,
		Query: []string{"prefix", "key_id", "after", "limit"}, Answer: api.KeyPage{},
	}, {
		Method: http.MethodPut, Path: "/rcp/keys/policy", Summary: "Replace the policy of a key, or of a prefix and its editions",
		Role: posture.Admin, Action: "policy", Handle: s.setPolicy,
		Query: []string{"prefix", "key_id"}, Body: posture.Policy{}, Answer: api.Updated{}, Timeout: sweepTimeout,
	}, {
		Method: http.MethodPost, Path: "/rcp/keys/explain", Summary: "Say why a caller would be granted or refused a key",
		Role: posture.Admin, Action: "explain", Handle: s.explain, Body: api.ExplainRequest{}, Answer: api.Explanation{},
	}}
}
