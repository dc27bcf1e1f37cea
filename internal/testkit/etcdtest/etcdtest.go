// Package etcdtest runs etcd on loopback for tests and benchmarks, from its Go
// module, so that nothing has to be installed.
//
// [Start] runs one member and [StartCluster] three. Each is a child process, which
// can be killed and cut off. Members listen on port 0, behind a [Link] that keeps
// their address the same when they restart.
//
// With KEYTURN_TEST_ETCD set to the path of an etcd, members run that program in place of the module.
//
// Only tests may import this package: it links the whole etcd server.
package etcdtest

import (
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"

	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/need"
)

// maxWait bounds every wait. It is meant for a heavily loaded machine.
const maxWait = 90 * time.Second

// An Option changes a member before it first starts.
type Option func(*Member)

// Installed runs the etcd on PATH instead, and skips the test if there is none.
func Installed(m *Member) { m.program = need.Program(m.t, "etcd") }

// Setting sets a key of etcd's configuration file.
func Setting(key string, value any) Option {
	return func(m *Member) { m.settings[key] = value }
}

// A Member is one etcd server. Its [Link] carries all its clients' traffic.
type Member struct {
	*Link
	// Certs is set by the option [TLS].
	Certs Certs

	t        testing.TB
	peer     *Link
	dir      string
	settings map[string]any
	program  string
	tls      *tls.Config
	stop     func() // nil while stopped
}

// Start runs a cluster of one member until t ends, and waits for it to serve.
func Start(t testing.TB, options ...Option) *Member {
	t.Helper()
	m := newMember(t, "only", options)
	m.settings["initial-cluster"] = "only=" + m.peer.URL()
	// A lone member has nobody to wait for.
	m.settings["heartbeat-interval"], m.settings["election-timeout"] = 10, 100
	m.Restart()
	m.Await()
	return m
}

func newMember(t testing.TB, name string, options []Option) *Member {
	t.Helper()
	m := &Member{Link: NewLink(t, ""), t: t, peer: NewLink(t, ""), dir: t.TempDir()}
	m.program = cmp.Or(os.Getenv("KEYTURN_TEST_ETCD"), must.Get(os.Executable()))
	m.settings = map[string]any{
		"name":                        name,
		"data-dir":                    m.DataDir(),
		"listen-client-urls":          "http://127.0.0.1:0",
		"listen-peer-urls":            "http://127.0.0.1:0",
		"advertise-client-urls":       m.URL(),
		"initial-advertise-peer-urls": m.peer.URL(),
		"enable-grpc-gateway":         false,
		"bcrypt-cost":                 4,
		"logger":                      "zap",
		"log-outputs":                 []string{"stderr"}, // where a child's ports are read from
	}
	for _, option := range options {
		option(m)
	}
	t.Cleanup(m.Stop)
	return m
}

// URL returns the member's client endpoint.
func (m *Member) URL() string {
	if m.tls != nil {
		return "https://" + m.Addr()
	}
	return m.Link.URL()
}

// DataDir returns where the member keeps its state.
func (m *Member) DataDir() string { return filepath.Join(m.dir, "data") }

// Stop ends the member with kill -9.
func (m *Member) Stop() {
	if m.stop != nil {
		m.stop()
		m.stop = nil
		m.PointAt("")
		m.peer.PointAt("")
	}
}

// Restart stops the member if it runs, and starts it on the same data. It does
// not wait, since a member may need others before it can serve.
func (m *Member) Restart() {
	m.t.Helper()
	m.Stop()
	config := filepath.Join(m.dir, "etcd.json")
	must.Succeed(m.t, os.WriteFile(config, must.Get(json.Marshal(m.settings)), 0o600))
	m.stop = m.runChild(config)
}

// Await returns once the member has a leader.
func (m *Member) Await() {
	m.t.Helper()
	m.retry(func(ctx context.Context, client *clientv3.Client) error {
		ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
		defer cancel()
		// A read needs a leader. A refusal is an answer too.
		_, err := client.Get(ctx, "any")
		if errors.Is(err, rpctypes.ErrUserEmpty) || errors.Is(err, rpctypes.ErrPermissionDenied) {
			return nil
		}
		return err
	})
}

// retry repeats request until it succeeds, since a loaded machine can cause an election at any time.
func (m *Member) retry(request func(context.Context, *clientv3.Client) error) {
	m.t.Helper()
	client := m.dial()
	defer client.Close()
	ctx, cancel := context.WithTimeout(context.Background(), maxWait)
	defer cancel()
	for err := request(ctx, client); err != nil; err = request(ctx, client) {
		if ctx.Err() != nil {
			log, _ := os.ReadFile(filepath.Join(m.dir, "etcd.log")) // it only adds to the message
			m.t.Fatalf("etcd at %s: %v; its log ends:\n%s", m.URL(), err, log[max(0, len(log)-4096):])
		}
		time.Sleep(20 * time.Millisecond)
	}
}

// Client returns a client of this member alone, closed when the test ends.
func (m *Member) Client() *clientv3.Client {
	client := m.dial()
	m.t.Cleanup(func() { _ = client.Close() })
	return client
}

func (m *Member) dial() *clientv3.Client {
	pause := backoff.Config{BaseDelay: 20 * time.Millisecond, Multiplier: 1, MaxDelay: time.Second}
	redial := grpc.ConnectParams{MinConnectTimeout: maxWait, Backoff: pause}
	return must.Get(clientv3.New(clientv3.Config{
		Endpoints: []string{m.URL()}, TLS: m.tls, Logger: zap.NewNop(),
		DialOptions: []grpc.DialOption{grpc.WithConnectParams(redial)},
	}))
}

// Compact drops all history before the latest revision.
func (m *Member) Compact() {
	m.t.Helper()
	m.retry(func(ctx context.Context, client *clientv3.Client) error {
		latest, err := client.Get(ctx, "any")
		if err == nil {
			_, err = client.Compact(ctx, latest.Header.Revision, clientv3.WithCompactPhysical())
		}
		if errors.Is(err, rpctypes.ErrCompacted) {
			return nil
		}
		return err
	})
}

// Snapshot restarts the member to copy its data, and returns a function that
// puts the copy back, as an operator's restore of etcd would.
func (m *Member) Snapshot() (restore func()) {
	m.t.Helper()
	saved := m.t.TempDir()
	offline := func(do func()) {
		m.Stop()
		do()
		m.Restart()
		m.Await()
	}
	offline(func() { must.Succeed(m.t, os.CopyFS(saved, os.DirFS(m.DataDir()))) })
	return func() {
		offline(func() {
			must.Succeed(m.t, os.RemoveAll(m.DataDir()))
			must.Succeed(m.t, os.Mkdir(m.DataDir(), 0o700))
			must.Succeed(m.t, os.CopyFS(m.DataDir(), os.DirFS(saved)))
		})
	}
}
