// Package epoch is the lane for media behind a CDN: one ciphertext for everybody,
// with keys delivered over QUIC (cdn/keys/v1) under a rotating epoch key.
//
//	lane, err := epoch.Mount(ctx, runtime, server, epoch.Options{Listen: ":7412"})
//	defer lane.Close()
//
// A blob's key is an ordinary escrowed key whose id is the blob's hash, and every
// envelope and lease goes through [actors.Runtime.Release]. The lane adds only
// the transport, the catalog, and each user's devices.
//
// Package blob encrypts and fetches blobs, package player is the client, and
// docs/epoch.md gives the protocol.
package epoch

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/bridge"
	"github.com/keyturn/keyturn/internal/text/redact"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/epoch/internal/ratchet"
)

const (
	laneName = "epoch"
	// startPatience is how long Mount waits for the store before it leaves that
	// to the background.
	startPatience = 3 * time.Second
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

	ratchet     *ratchet.Ratchet
	rootOrderMu sync.Mutex
	rootOrder   int64 // the version of the last order obeyed

	strangers       strangers
	strangerTimeout time.Duration
	subscribers     subscribers

	lifetime context.Context
	end      context.CancelFunc
	running  sync.WaitGroup
}

// Start implements [release.Lane].
func (o Options) Start(ctx context.Context, server *release.Server) (release.RouteSet, error) {
	o.Logger = cmp.Or(o.Logger, server.Logger())
	l, err := newLane(server.Runtime(), server, o, time.Now)
	if err != nil {
		return release.RouteSet{}, err
	}
	if err := l.open(ctx); err != nil {
		return release.RouteSet{}, errors.Join(err, l.Close())
	}
	routes := l.api()
	routes.Stop = l.Close
	return routes, nil
}

// Mount adds the lane to a server that is not serving yet, and starts listening.
// The context bounds only that. Close the lane before the runtime.
func Mount(ctx context.Context, runtime *actors.Runtime, server *release.Server, options Options) (*Lane, error) {
	l, err := newLane(runtime, server, options, time.Now)
	if err != nil {
		return nil, err
	}
	if err := l.mount(ctx); err != nil {
		return nil, errors.Join(err, l.Close())
	}
	return l, nil
}

func newLane(runtime *actors.Runtime, server *release.Server, options Options, now func() time.Time) (*Lane, error) {
	if err := options.complete(); err != nil {
		return nil, err
	}
	l := &Lane{
		runtime: runtime, server: server, options: options,
		logger:          cmp.Or(options.Logger, slog.New(slog.DiscardHandler)),
		ratchet:         ratchet.New(options.Epoch, now),
		strangers:       strangers{limit: maxStrangers, limitPerSource: maxStrangersPerSource, bySource: map[netip.Prefix]int{}},
		strangerTimeout: requestTimeout,
		subscribers:     subscribers{limitPerUser: options.StreamsPerUser, byID: map[string]*subscription{}, byUser: map[posture.User]int{}},
	}
	l.lifetime, l.end = context.WithCancel(context.Background())
	return l, nil
}

func (l *Lane) mount(ctx context.Context) error {
	err := l.open(ctx)
	if err == nil {
		l.server.Mount(l.api())
	}
	return err
}

func (l *Lane) open(ctx context.Context) (err error) {
	if l.options.Listen != "" {
		if l.socket, err = new(net.ListenConfig).ListenPacket(ctx, "udp", l.options.Listen); err != nil {
			return fmt.Errorf("listening for QUIC: %w", err)
		}
		ctx, cancel := context.WithTimeout(ctx, startPatience)
		defer cancel()
		if err := l.start(ctx); errors.Is(err, actors.ErrUnavailable) || errors.Is(err, context.DeadlineExceeded) {
			l.logger.Warn("cdn/keys/v1 waits for the store, which holds its node key", "error", err)
			l.running.Go(l.startLater)
		} else if err != nil {
			return err
		}
	}
	return nil
}

func (l *Lane) startLater() {
	l.everyTick(func() {
		if l.nodeKey.Load() != nil {
			return
		}
		if err := l.start(l.lifetime); err != nil && !errors.Is(err, actors.ErrUnavailable) && l.lifetime.Err() == nil {
			l.logger.Error("cdn/keys/v1 cannot start", "error", err)
			l.end()
		}
	})
}

func (l *Lane) start(ctx context.Context) error {
	key, err := l.loadNodeKey(ctx)
	if err == nil {
		// Orders from before this start are met by the fresh root.
		err = l.followRootOrder(ctx)
	}
	if err != nil {
		return err
	}
	transport, listener, err := l.listen(key)
	if err != nil {
		return fmt.Errorf("listening for QUIC: %w", err)
	}
	l.nodeKey.Store(&key)
	l.logger.Info("serving cdn/keys/v1", "udp", l.socket.LocalAddr().String(), "node_id", l.nodeDID())
	l.running.Go(l.rotate)
	l.running.Go(l.police)
	l.running.Go(func() {
		var connections sync.WaitGroup
		defer transport.Close()
		defer connections.Wait()
		defer listener.Close()
		for {
			conn, err := listener.Accept(l.lifetime)
			if err != nil {
				if l.lifetime.Err() == nil {
					l.logger.Error("cdn/keys/v1 has stopped", "error", err)
				}
				return
			}
			connections.Go(func() { l.serveConnection(conn) })
		}
	})
	return nil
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
