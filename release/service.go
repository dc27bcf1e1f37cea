package release

import (
	"net/http"

	"github.com/keyturn/keyturn/internal/version"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
)

func (s *Server) serviceRoutes() []Route {
	return []Route{{
		Method: http.MethodGet, Path: "/health", Summary: "Say that the process is alive", Answer: api.Health{},
		Handle: func(call *Call) error { return call.Reply(api.Health{Status: "ok"}) },
	}, {
		Method: http.MethodGet, Path: "/ready", Summary: "Say that keys can be released now",
		Answer: api.Health{}, Handle: s.ready,
	}, {
		Method: http.MethodGet, Path: "/openapi.json", Summary: "Describe this API", Answer: map[string]any{},
		Handle: func(call *Call) error { return call.Reply(openAPIDocument(version.String(), s.routes)) },
	}, {
		Method: http.MethodGet, Path: "/.well-known/workbooks-runtime", Summary: "Describe this server to a client",
		Answer: api.Handshake{}, Handle: s.handshake,
	}, {
		Method: http.MethodGet, Path: "/metrics", Summary: "Give the metrics in Prometheus's text format",
		Role: posture.Operator, Action: "metrics", Produces: "text/plain", Handle: s.serveMetrics,
	}}
}

func (s *Server) ready(call *Call) error {
	if err := s.runtime.Ready(call.Context()); err != nil {
		return err
	}
	return call.Reply(api.Health{Status: "ready"})
}

func (s *Server) handshake(call *Call) error {
	document := api.Handshake{
		RCP: "1", Runtime: version.String(), Tenancy: "single", Auth: api.HandshakeAuth{Rung: "trusted"},
		Transports: s.transports, Capabilities: s.capabilities,
	}
	jwt := s.config.JWT
	if jwt.MultiTenant {
		document.Tenancy = "multi"
	}
	if jwt.Issuer != "" {
		document.Auth.Issuer = &jwt.Issuer
	}
	if jwt.JWKSURL != nil {
		document.Auth.Rung = "oidc-jwt"
		if url := jwt.JWKSURL(); url != "" {
			document.Auth.JWKSURL = &url
		}
	}
	return call.Reply(document)
}

// serveMetrics does not wait for the store: the operator's standing never
// changes, and metrics matter most while the store is away.
func (s *Server) serveMetrics(call *Call) error {
	s.metrics.handler.ServeHTTP(call.Echo.Response(), call.Echo.Request())
	return nil
}
