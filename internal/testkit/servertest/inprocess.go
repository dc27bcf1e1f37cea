package servertest

import (
	"context"
	"net/http/httptest"
	"slices"
	"sync"
	"testing"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/release"
)

// An InProcess is a real server on loopback, inside the test.
type InProcess struct {
	API
	Runtime *actors.Runtime
	Server  *release.Server
	Audit   *Audit
}

// New starts a server over store, or over memory if that is nil. Mount lanes on
// it before the first request.
func New(t testing.TB, store escrow.Store, config release.Config) *InProcess {
	t.Helper()
	return NewWith(t, store, config, actors.Options{})
}

// NewWith is [New] with options for the runtime, apart from its auditor and its logger.
func NewWith(t testing.TB, store escrow.Store, config release.Config, options actors.Options) *InProcess {
	t.Helper()
	if store == nil {
		store = escrow.NewMemoryStore()
	}
	audit := new(Audit)
	options.Auditor, options.Logger = audit, config.Logger
	runtime := must.Get(actors.Open(t.Context(), store, options))
	t.Cleanup(func() { _ = runtime.Close() })
	config.OperatorToken = OperatorToken
	server := must.Get(release.New(runtime, config))
	listening := httptest.NewServer(server)
	t.Cleanup(listening.Close)
	return &InProcess{API{t, listening.URL}, runtime, server, audit}
}

// An Audit is an [actors.Auditor] that keeps events in memory.
type Audit struct {
	mu     sync.Mutex
	events []actors.Event
	broken error
}

// Break makes the auditor fail with err, or with nil work again.
func (a *Audit) Break(err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.broken = err
}

// Ready implements [actors.Auditor].
func (a *Audit) Ready() error { return a.Record(context.Background(), nil) }

// Record implements [actors.Auditor].
func (a *Audit) Record(_ context.Context, events []actors.Event) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.broken == nil {
		a.events = append(a.events, events...)
	}
	return a.broken
}

// Events returns all that has been recorded.
func (a *Audit) Events() []actors.Event {
	a.mu.Lock()
	defer a.mu.Unlock()
	return slices.Clone(a.events)
}
