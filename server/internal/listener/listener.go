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
	shutdownGrace  = 10 * time.Second
	// The longest key id, percent-encoded, takes 24 KiB.
	maxHeaderBytes = 128 << 10
)

// A Server serves a handler.
type Server struct {
	maxConnections int
	secure         bool
	http           *http.Server
	count          atomic.Int64
	served         sync.Map // of net.Conn
}

type surplusKey struct{}

// New returns a server that passes up to maxConnections to handler. A quarter as many more get one answer
// from refuse and are closed, and the rest wait in the kernel's queue. With no TLS settings it serves plain HTTP.
func New(
	handler http.Handler, refuse http.HandlerFunc, maxConnections int, settings *tls.Config, logger *slog.Logger,
) *Server {
	s := &Server{maxConnections: maxConnections, secure: settings != nil}
	serve := func(w http.ResponseWriter, r *http.Request) {
		if r.Context().Value(surplusKey{}) == nil {
			handler.ServeHTTP(w, r)
			return
		}
		w.Header().Set("Connection", "close")
		refuse(w, r)
	}
	s.http = &http.Server{
		Handler: http.HandlerFunc(serve), ConnContext: s.admit, ConnState: s.track,
		ReadHeaderTimeout: headerTimeout, ReadTimeout: requestTimeout, WriteTimeout: requestTimeout,
		IdleTimeout: idleTimeout, MaxHeaderBytes: maxHeaderBytes,
		// A stream's deadline only queues its reset, which never leaves if the peer has stopped reading.
		HTTP2: &http.HTTP2Config{MaxConcurrentStreams: 32, WriteByteTimeout: idleTimeout},
		// These are failed handshakes, which any stranger can cause.
		ErrorLog: slog.NewLogLogger(logger.Handler(), slog.LevelDebug),
	}
	if s.secure {
		s.http.TLSConfig = settings.Clone()
		s.http.TLSConfig.MinVersion = tls.VersionTLS12
	}
	return s
}

// Serve returns nil after [Server.Close].
func (s *Server) Serve(l net.Listener) (err error) {
	l = netutil.LimitListener(l, s.maxConnections+max(16, s.maxConnections/4))
	if s.secure {
		err = s.http.ServeTLS(l, "", "")
	} else {
		err = s.http.Serve(l)
	}
	if errors.Is(err, http.ErrServerClosed) {
		return nil
	}
	return err
}

// Close stops accepting, and cuts off the requests that do not finish in time. That is no failure.
func (s *Server) Close() error {
	ctx, cancel := context.WithTimeout(context.Background(), shutdownGrace)
	defer cancel()
	if s.http.Shutdown(ctx) != nil {
		_ = s.http.Close()
	}
	return nil
}

func (s *Server) admit(ctx context.Context, conn net.Conn) context.Context {
	if s.count.Add(1) > int64(s.maxConnections) {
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
