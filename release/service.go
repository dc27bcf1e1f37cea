package release

import (
	"net/http"

	"github.com/keyturn/keyturn/internal/api"
	"github.com/keyturn/keyturn/internal/openapi"
	"github.com/keyturn/keyturn/internal/version"
	"github.com/keyturn/keyturn/internal/wire"
	"github.com/keyturn/keyturn/posture"
)

func (s *Server) serviceRoutes() []api.Route {
	return []api.Route{{
		Method: http.MethodGet, Path: "/health", Summary: "Say that the process is alive", Answer: wire.Status{},
		Handle: func(call *api.Call) error { return call.Reply(wire.Status{Status: "ok"}) },
	}, {
		Method: http.MethodGet, Path: "/ready", Summary: "Say that keys can be released now",
		Answer: wire.Status{}, Handle: s.ready,
	}, {
		Method: http.MethodGet, Path: "/openapi.json", Summary: "Describe this API", Answer: map[string]any{},
		Handle: func(call *api.Call) error { return call.Reply(openapi.Document(version.String(), s.routes)) },
	}, {
		Method: http.MethodGet, Path: "/.well-known/workbooks-runtime", Summary: "Describe this server to a client",
		Answer: wire.Handshake{}, Handle: s.handshake,
	}, {
		Method: http.MethodGet, Path: "/metrics", Summary: "Give the metrics in Prometheus's text format",
		Role: posture.Operator, Action: "metrics", Produces: "text/plain", Handle: s.serveMetrics,
	}}
}

func (s *Server) ready(call *api.Call) error {
	if err := s.runtime.Ready(call.Context()); err != nil {
		return err
	}
	return call.Reply(wire.Status{Status: "ready"})
}

func (s *Server) handshake(call *api.Call) error {
	document := wire.Handshake{
		RCP: "1", Runtime: version.String(), Tenancy: "single", Auth: wire.HandshakeAuth{Rung: "trusted"},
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
func (s *Server) serveMetrics(call *api.Call) error {
	s.metrics.handler.ServeHTTP(call.Echo.Response(), call.Echo.Request())
	return nil
}
