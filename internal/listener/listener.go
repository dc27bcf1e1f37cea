// Package listener runs an HTTP handler with timeouts and a limit on connections.
package listener

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/net/netutil"
)

const (
	headerTimeout  = 10 * time.Second
	requestTimeout = 30 * time.Second
	idleTimeout    = 60 * time.Second
	// The longest key id, percent-encoded, takes 24 KiB.
	maxHeaderBytes = 128 << 10
)

// Config says what to serve.
type Config struct {
	Handler http.Handler
	// MaxConnections are served. A quarter as many more get one answer from
	// Refuse and are closed, and the rest wait in the kernel's queue.
	MaxConnections int
	Refuse         http.HandlerFunc
	Certificate    *Certificate // nil for plain HTTP
	Logger         *slog.Logger
}

// A Server serves one listener.
type Server struct {
	config Config
	http   *http.Server
	count  atomic.Int64
	served sync.Map // of net.Conn
}

type surplusKey struct{}

// New returns a server that is not yet serving.
func New(config Config) *Server {
	s := &Server{config: config}
	s.http = &http.Server{
		Handler: http.HandlerFunc(s.serveHTTP), ConnContext: s.admit, ConnState: s.track,
		ReadHeaderTimeout: headerTimeout, ReadTimeout: requestTimeout, WriteTimeout: requestTimeout, IdleTimeout: idleTimeout,
		MaxHeaderBytes: maxHeaderBytes, HTTP2: &http.HTTP2Config{MaxConcurrentStreams: 32},
		// These are failed handshakes, which any stranger can cause.
		ErrorLog: slog.NewLogLogger(config.Logger.Handler(), slog.LevelDebug),
	}
	return s
}

// Serve returns nil after [Server.Shutdown].
func (s *Server) Serve(l net.Listener) (err error) {
	l = netutil.LimitListener(l, s.config.MaxConnections+max(16, s.config.MaxConnections/4))
	if s.config.Certificate == nil {
		err = s.http.Serve(l)
	} else {
		s.http.TLSConfig = &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: s.config.Certificate.get}
		err = s.http.ServeTLS(l, "", "")
	}
	if errors.Is(err, http.ErrServerClosed) {
		return nil
	}
	return err
}

// Shutdown stops accepting and lets the requests under way finish, until ctx ends.
func (s *Server) Shutdown(ctx context.Context) {
	if s.http.Shutdown(ctx) != nil {
		_ = s.http.Close()
	}
}

func (s *Server) admit(ctx context.Context, conn net.Conn) context.Context {
	if s.count.Add(1) > int64(s.config.MaxConnections) {
		s.count.Add(-1)
		return context.WithValue(ctx, surplusKey{}, true)
	}
	s.served.Store(conn, true)
	return ctx
}

func (s *Server) track(conn net.Conn, state http.ConnState) {
	if state == http.StateClosed || state == http.StateHijacked {
		if _, ok := s.served.LoadAndDelete(conn); ok {
			s.count.Add(-1)
		}
	}
}

func (s *Server) serveHTTP(w http.ResponseWriter, r *http.Request) {
	if r.Context().Value(surplusKey{}) == nil {
		s.config.Handler.ServeHTTP(w, r)
		return
	}
	w.Header().Set("Connection", "close")
	s.config.Refuse(w, r)
}
