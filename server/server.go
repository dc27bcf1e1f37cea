// Package server is the whole of "keyturn serve" for any Go program: the
// encrypted store, the audit log, authentication, the lanes and the console.
//
//	keys, err := server.Open(ctx, server.Config{
//		OperatorToken: token,
//		DataDir:       "/var/lib/keyturn",
//		RootKey:       server.RootKeyFile("/etc/keyturn/root.key"),
//	})
//	if err != nil {
//		return err
//	}
//	defer keys.Close()
//	mux.Handle("/keys/", http.StripPrefix("/keys", keys))
//
// A [Server] is an [http.Handler], so it can be mounted in a program's own
// server. Or [Server.Serve] answers on a listener, with TLS, timeouts and a
// limit on connections. Package release/client calls it either way.
//
// Each part can be replaced in [Config]: the store by etcd or any [escrow.Store],
// the root key by a transit engine or any [atrest.RootKey], and the check of
// tokens by an identity provider or any [release.Verifier].
//
// The package handles no signals and changes nothing else in the process, so one
// program can run several servers.
package server

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"sync"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/atrest"
	"github.com/keyturn/keyturn/internal/audit"
	"github.com/keyturn/keyturn/internal/fetch/acmecert"
	"github.com/keyturn/keyturn/internal/fetch/jwks"
	"github.com/keyturn/keyturn/internal/storage"
	"github.com/keyturn/keyturn/internal/storage/backup"
	"github.com/keyturn/keyturn/internal/storage/journal"
	"github.com/keyturn/keyturn/internal/storage/rootkey"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/server/internal/admin"
	"github.com/keyturn/keyturn/server/internal/console"
	"github.com/keyturn/keyturn/server/internal/listener"
	"github.com/keyturn/keyturn/server/internal/warnings"
)

const defaultConnections, metricsConnections = 2048, 32

// A Server is an open key server. It is safe for concurrent use, and prints as redacted.
type Server struct {
	redacted
	config       Config
	routes       *release.Server
	api, metrics *listener.Server
	local        *listener.Server
	acme         *acmecert.Manager // or nil
	checks       []warnings.Check
	journal      *journal.Journal // or nil
	unjournaled  atrest.Store     // the store beneath the journal, for its root key and metrics
	providerKeys *jwks.Remote

	reloaders []func(context.Context) error
	closers   []func() error // in the order of opening
	closing   sync.Once
	closeErr  error
}

// Open returns a server that is ready to answer. The context bounds only the
// opening. If Open fails, it has closed all that it opened.
func Open(ctx context.Context, config Config) (*Server, error) {
	if err := config.check(); err != nil {
		return nil, err
	}
	if err := config.completeNetwork(); err != nil {
		return nil, err
	}
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	s := &Server{config: config}
	if err := s.open(ctx); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Server) open(ctx context.Context) (err error) {
	c := &s.config
	tlsSettings, err := s.openTLS()
	if err != nil {
		return err
	}
	jwt, err := s.openVerifier(ctx)
	if err != nil {
		return err
	}
	store, root, err := s.openStore(ctx)
	if err != nil {
		return err
	}
	log, err := audit.Open(audit.Options{
		DataDir: c.DataDir, Sync: c.AuditSync, MaxBytes: c.AuditMaxBytes, Log: c.Logger,
	})
	if err != nil {
		return err
	}
	s.closers, s.reloaders = append(s.closers, log.Close), append(s.reloaders, log.Reopen)

	records := cmp.Or[escrow.Store](store, escrow.NewMemoryStore())
	runtime, err := actors.Open(ctx, records, actors.Options{
		Auditor: log, Logger: c.Logger, OpenWindow: c.OpenWindow, Quota: c.TenantQuota,
	})
	if err != nil {
		return err
	}
	s.closers = append(s.closers, runtime.Close)

	s.routes, err = release.New(runtime, release.Config{
		OperatorToken: c.OperatorToken, JWT: jwt, CORSOrigins: c.CORSOrigins, Logger: c.Logger,
		BehindProxy: c.BehindProxy, TrustedProxies: c.TrustedProxies,
		CallerRate: c.CallerRate, AddressRate: c.AddressRate, PublicURL: c.PublicURL,
	})
	if err != nil { // The rest of what New checks has been checked already.
		return &ConfigError{"CORSOrigins", err}
	}
	sharing := s.shareLane()
	s.closers = append(s.closers, s.routes.Close)
	backups := backup.NewLatest(store)
	s.routes.Mount(admin.StoreRoutes(runtime, store, root, backups))
	s.routes.Mount(admin.JournalRoutes(runtime, s.journal, root))
	s.routes.Mount(release.RouteSet{Collectors: storage.Collectors(s.unjournaled)})
	s.routes.Mount(admin.AuditRoutes(runtime, log))
	s.routes.Mount(admin.AuditLogRoutes(runtime, log, c.Etcd != nil))
	s.routes.Mount(admin.ReaderRoutes(runtime, log, c.OpenWindow))
	for _, lane := range append(c.allLanes(), sharing) {
		if err := s.routes.AddLane(ctx, lane); err != nil {
			return err
		}
	}
	s.routes.Mount(console.Assets(s.tokenURL))
	s.routes.Mount(s.loginRoutes())
	s.routes.Mount(console.Routes(runtime, store, log, s.watch(s.unjournaled, root, backups)))

	s.metrics = listener.New(s.routes.Metrics(), s.routes.Refuse, metricsConnections, nil, c.Logger)
	connections := cmp.Or(c.MaxConnections, defaultConnections)
	s.api = listener.New(s.routes, s.routes.Refuse, connections, tlsSettings, c.Logger)
	s.local = listener.New(s.routes, s.routes.Refuse, connections, nil, c.Logger)
	s.closers = append(s.closers, s.metrics.Close, s.local.Close, s.api.Close)
	return nil
}

// openStore returns no store and no root key for a server that keeps nothing.
func (s *Server) openStore(ctx context.Context) (atrest.Store, rootkey.Source, error) {
	c := &s.config
	if c.Memory {
		return nil, nil, nil
	}
	root := rootkey.From(c.RootKey)
	store, err := s.openJournaled(ctx, storage.Options{
		DataDir: c.DataDir, Etcd: c.Etcd, Store: c.Store, RootKey: root, Logger: c.Logger,
	})
	if err != nil {
		return nil, nil, err
	}
	c.Logger.Info("the store is encrypted", "data", c.DataDir, "root_key", root.String())
	return store, root, nil
}

// ServeHTTP implements [http.Handler].
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) { s.routes.ServeHTTP(w, r) }

// ServeMetrics is like [Server.Serve], but serves only /metrics, /health and /ready, to anyone, in plain HTTP.
func (s *Server) ServeMetrics(l net.Listener) error { return s.metrics.Serve(l) }

// Runtime returns the server's runtime, for a program that mints or revokes keys without HTTP.
func (s *Server) Runtime() *actors.Runtime { return s.routes.Runtime() }

// Reload reads the TLS certificate again or retries a failed order for one, fetches the
// identity provider's keys and reopens the audit log. Whatever fails to load stays as it was.
func (s *Server) Reload(ctx context.Context) (err error) {
	for _, reload := range s.reloaders {
		err = errors.Join(err, reload(ctx))
	}
	return err
}

// Close stops accepting connections, gives requests 10 seconds to finish, and closes the
// lanes, the audit log and the store. A program's own [http.Server] should be shut down first.
func (s *Server) Close() error {
	s.closing.Do(func() {
		for _, closePart := range slices.Backward(s.closers) {
			s.closeErr = errors.Join(s.closeErr, closePart())
		}
	})
	return s.closeErr
}
