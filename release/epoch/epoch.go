// Package epoch is the lane for media behind a CDN: one ciphertext for everybody,
// with keys delivered over QUIC (cdn/keys/v1) under a rotating epoch key.
//
//	err := server.AddLane(ctx, epoch.Options{Listen: ":7412"})
//	defer server.Close()
//
// A blob's key is an ordinary escrowed key whose id is the blob's hash, and every
// envelope and lease goes through [actors.Runtime.Release]. The lane adds only
// the transport, the catalog, and each user's devices.
//
// Package blob encrypts and fetches blobs, package player is the client, and
// docs/reference/epoch.md gives the protocol.
package epoch

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net"
	"net/netip"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/bridge"
	"github.com/keyturn/keyturn/internal/text/redact"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/epoch/internal/protocol"
	"github.com/keyturn/keyturn/release/epoch/internal/ratchet"
)

const (
	laneName = "epoch"
	// startTimeout is how long starting waits for the store. After that the lane
	// keeps trying in the background, so that the HTTP routes can be served.
	startTimeout = 3 * time.Second
	// tick bounds how late a rotation or a revocation reaches an idle stream. The lane polls
	// because a timer would miss a jump of the wall clock, and the table can change very often.
	tick = 200 * time.Millisecond
)

// A Lane serves cdn/keys/v1 and the routes that go with it. It prints as redacted.
type Lane struct {
	redact.Always
	runtime *actors.Runtime
	server  *release.Server
	options Options
	logger  *slog.Logger

	socket  net.PacketConn // nil without Options.Listen
	nodeKey atomic.Pointer[ed25519.PrivateKey]

	ratchet       *ratchet.Ratchet
	announced     ratchet.Position // what rotateKeys last sent to all subscribers
	rootVersionMu sync.Mutex
	rootVersion   int64 // the version of rootVersionRecord that the root was drawn for

	unsubscribed        *counter[netip.Prefix] // the connections that have no key stream
	unsubscribedTimeout time.Duration
	streams             *counter[posture.User]
	subscriptions       sync.Map // its keys are the open key streams, as *subscription

	lifetime context.Context
	end      context.CancelFunc
	running  sync.WaitGroup
}

// Start implements [release.Lane].
func (o Options) Start(ctx context.Context, server *release.Server) (release.RouteSet, error) {
	return newLane(server.Runtime(), server, o).start(ctx, time.Now)
}

// Mount is like [release.Server.AddLane], which new programs should use, but
// leaves it to the caller to close the lane before the runtime.
func Mount(ctx context.Context, runtime *actors.Runtime, server *release.Server, options Options) (*Lane, error) {
	l := newLane(runtime, server, options)
	routes, err := l.start(ctx, time.Now)
	if err != nil {
		return nil, err
	}
	server.Mount(routes)
	return l, nil
}

func newLane(runtime *actors.Runtime, server *release.Server, options Options) *Lane {
	return &Lane{
		runtime: runtime, server: server, options: options, logger: cmp.Or(options.Logger, server.Logger()),
		unsubscribed:        newCounter[netip.Prefix](maxUnsubscribed, maxUnsubscribedPerSource),
		unsubscribedTimeout: requestTimeout,
		streams:             newCounter[posture.User](0, options.StreamsPerUser),
	}
}

// start checks the options, listens if they ask for it, and returns the routes. Epochs follow now.
func (l *Lane) start(ctx context.Context, now func() time.Time) (_ release.RouteSet, err error) {
	if err := l.options.complete(); err != nil {
		return release.RouteSet{}, err
	}
	l.ratchet = ratchet.New(l.options.Epoch, now)
	l.lifetime, l.end = context.WithCancel(context.Background())
	if l.options.Listen == "" {
		return l.routeSet(), nil
	}
	if l.socket, err = new(net.ListenConfig).ListenPacket(ctx, "udp", l.options.Listen); err != nil {
		return release.RouteSet{}, fmt.Errorf("listening for QUIC: %w", err)
	}
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	if err := l.serveQUIC(ctx); errors.Is(err, actors.ErrUnavailable) || errors.Is(err, context.DeadlineExceeded) {
		l.logger.Warn("cdn/keys/v1 waits for the store, which holds its node key", "error", err)
		l.everyTick(l.retryServeQUIC)
	} else if err != nil {
		return release.RouteSet{}, errors.Join(err, l.Close())
	}
	return l.routeSet(), nil
}

func (l *Lane) retryServeQUIC() {
	if l.nodeKey.Load() != nil || l.lifetime.Err() != nil {
		return
	}
	if err := l.serveQUIC(l.lifetime); err != nil && !errors.Is(err, actors.ErrUnavailable) && l.lifetime.Err() == nil {
		l.logger.Error("cdn/keys/v1 cannot start", "error", err)
		l.end()
	}
}

// serveQUIC reads the node key from the store, then serves in the background.
func (l *Lane) serveQUIC(ctx context.Context) error {
	key, err := l.loadNodeKey(ctx)
	if err != nil {
		return err
	}
	// Done before any client connects, so that none sees a replacement that was asked for before this start.
	if err := l.syncRoot(ctx); err != nil {
		return err
	}
	transport, listener, err := l.listen(key)
	if err != nil {
		return fmt.Errorf("listening for QUIC: %w", err)
	}
	l.nodeKey.Store(&key)
	l.logger.Info("serving cdn/keys/v1", "udp", l.socket.LocalAddr().String(), "node_id", l.nodeDID())
	l.everyTick(l.rotateKeys)
	l.everyTick(l.followStore)
	l.running.Go(func() { l.accept(transport, listener) })
	return nil
}

// everyTick calls do in the background, once a tick, until the lane is closed.
func (l *Lane) everyTick(do func()) {
	l.running.Go(func() {
		for ticks := time.Tick(tick); ; {
			select {
			case <-ticks:
				do()
			case <-l.lifetime.Done():
				return
			}
		}
	})
}

func (l *Lane) nodeDID() string {
	key := l.nodeKey.Load()
	if key == nil {
		return ""
	}
	return bridge.DID(key.Public().(ed25519.PublicKey))
}

// Close tells every client to connect again, and waits until they are gone.
func (l *Lane) Close() error {
	l.end()
	l.running.Wait()
	if l.socket == nil {
		return nil
	}
	if err := l.socket.Close(); !errors.Is(err, net.ErrClosed) {
		return err
	}
	return nil
}

const (
	defaultEpoch        = 5 * time.Minute
	defaultLeaseTTL     = 30 * 24 * time.Hour
	defaultLeaseBlobs   = 500
	defaultLeaseDevices = 5

	maxLeaseTTL = 3650 * 24 * time.Hour
	// A user's devices share one record, which this keeps small.
	maxLeaseDevices = 1000
)

// ErrInvalidOptions means that a field of [Options] is out of range.
var ErrInvalidOptions = errors.New("invalid setting")

// Options configure the lane: pass them to the AddLane method of a release.Server. All are optional.
type Options struct {
	// Listen is a UDP address. Without one, only the HTTP routes are served.
	Listen string
	// Advertise replaces the listener's address in the handshake document.
	Advertise string
	// Epoch is whole seconds, and 5 minutes by default.
	Epoch time.Duration
	// StreamsPerUser limits one user's key streams on this node; 0 is no limit.
	StreamsPerUser int

	// LeaseTTL is a lease's default and longest life: 30 days by default.
	LeaseTTL time.Duration
	// LeasePlays is a lease's default and highest play count; 0 is no limit.
	LeasePlays int
	// LeaseBlobs is the most blobs in a lease: 500 by default, 1,000 at most.
	LeaseBlobs int
	// LeaseDevices is the most devices that a user may have: 5 by default.
	LeaseDevices int

	// Logger is the server's by default.
	Logger *slog.Logger
}

// complete fills in the defaults, and checks the result.
func (o *Options) complete() error {
	o.Epoch, o.LeaseTTL = cmp.Or(o.Epoch, defaultEpoch), cmp.Or(o.LeaseTTL, defaultLeaseTTL)
	o.LeaseBlobs, o.LeaseDevices = cmp.Or(o.LeaseBlobs, defaultLeaseBlobs), cmp.Or(o.LeaseDevices, defaultLeaseDevices)
	var problem string
	switch {
	case o.Listen != "" && portOf(o.Listen) < 0:
		problem = fmt.Sprintf("the QUIC address %q is not HOST:PORT", o.Listen)
	case o.Advertise != "" && portOf(o.Advertise) < 1:
		problem = fmt.Sprintf("the advertised QUIC address %q is not HOST:PORT", o.Advertise)
	case o.Advertise != "" && o.Listen == "":
		problem = "a QUIC address is advertised, but none is listened on"
	case o.Epoch < time.Second || o.Epoch%time.Second != 0:
		problem = "an epoch must be a whole number of seconds"
	case o.StreamsPerUser < 0:
		problem = "the limit on streams cannot be negative"
	case o.LeaseTTL < time.Second || o.LeaseTTL > maxLeaseTTL:
		problem = "a lease's life must be from 1 second to 3650 days"
	case o.LeasePlays < 0 || o.LeasePlays > math.MaxInt32:
		problem = fmt.Sprintf("a lease's play count must be from 0 to %d", math.MaxInt32)
	case o.LeaseBlobs < 1 || o.LeaseBlobs > protocol.MaxLeaseBlobs:
		problem = fmt.Sprintf("the limit on blobs in a lease must be from 1 to %d", protocol.MaxLeaseBlobs)
	case o.LeaseDevices < 1 || o.LeaseDevices > maxLeaseDevices:
		problem = fmt.Sprintf("the limit on devices must be from 1 to %d", maxLeaseDevices)
	default:
		return nil
	}
	return fmt.Errorf("%w: %s", ErrInvalidOptions, problem)
}

// portOf returns -1 unless address is a host, which may be empty, and a port.
func portOf(address string) int {
	_, text, _ := net.SplitHostPort(address)
	port, err := strconv.ParseUint(text, 10, 16)
	if err != nil {
		return -1
	}
	return int(port)
}
