package epoch

import (
	"context"
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/sha256"
	"errors"
	"net"
	"net/netip"
	"os"
	"sync"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/keyturn/keyturn/release/epoch/internal/protocol"
)

const (
	streamsPerConnection = 32
	idleTimeout          = 30 * time.Second

	maxUnsubscribed          = 2048
	maxUnsubscribedPerSource = 256
	// With this many unsubscribed connections, a new client must first prove its address,
	// so that packets with a forged address cannot use up that address's limit.
	verifyAddressFrom = 64
)

var errTooManyUnsubscribed = errors.New("too many connections without a key stream")

// listen starts cdn/keys/v1 on the lane's socket.
func (l *Lane) listen(key ed25519.PrivateKey) (*quic.Transport, *quic.Listener, error) {
	config, err := protocol.ServerTLS(key)
	if err != nil {
		return nil, nil, err
	}
	// The stateless reset key stays the same over a restart, so that old clients learn at once
	// that they must reconnect. It differs between nodes, as RFC 9000, section 21.11, asks.
	host, _ := os.Hostname()
	info := "keyturn-quic-reset-v1|" + host + "|" + l.socket.LocalAddr().String()
	resetKey, err := hkdf.Key(sha256.New, key.Seed(), nil, info, len(quic.StatelessResetKey{}))
	if err != nil {
		return nil, nil, err
	}
	transport := &quic.Transport{
		Conn:                l.socket,
		StatelessResetKey:   (*quic.StatelessResetKey)(resetKey),
		VerifySourceAddress: func(net.Addr) bool { return l.unsubscribed.count() >= verifyAddressFrom },
		ConnContext:         l.admit,
	}
	listener, err := transport.Listen(config, &quic.Config{
		Allow0RTT:             false,
		MaxIdleTimeout:        idleTimeout,
		MaxIncomingStreams:    streamsPerConnection,
		MaxIncomingUniStreams: -1,
		// Otherwise resetting streams would start handlers without bound.
		RequireStreamCreditRelease:     true,
		InitialStreamReceiveWindow:     16 << 10,
		MaxStreamReceiveWindow:         64 << 10,
		InitialConnectionReceiveWindow: 64 << 10,
		MaxConnectionReceiveWindow:     256 << 10,
	})
	return transport, listener, err
}

// accept serves connections until the lane is closed, and returns once they have all ended.
func (l *Lane) accept(transport *quic.Transport, listener *quic.Listener) {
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
}

// uncountKey is the context key of the function that takes a connection out of Lane.unsubscribed.
type uncountKey struct{}

// admit counts a new connection. It runs before the handshake, so that handshakes are bounded too.
func (l *Lane) admit(ctx context.Context, client *quic.ClientInfo) (context.Context, error) {
	uncount, ok := l.unsubscribed.add(sourceOf(client.RemoteAddr))
	if !ok {
		return nil, errTooManyUnsubscribed
	}
	context.AfterFunc(ctx, uncount)
	return context.WithValue(ctx, uncountKey{}, uncount), nil
}

// A counter limits something in all and for each key. A limit of 0 is none.
type counter[K comparable] struct {
	limit, limitPerKey int

	mu    sync.Mutex
	total int
	byKey map[K]int
}

func newCounter[K comparable](limit, limitPerKey int) *counter[K] {
	return &counter[K]{limit: limit, limitPerKey: limitPerKey, byKey: map[K]int{}}
}

func (c *counter[K]) count() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.total
}

// add counts one more, unless a limit is reached. Calling uncount more than once does no harm.
func (c *counter[K]) add(key K) (uncount func(), ok bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if (c.limit > 0 && c.total >= c.limit) || (c.limitPerKey > 0 && c.byKey[key] >= c.limitPerKey) {
		return nil, false
	}
	c.total++
	c.byKey[key]++
	return sync.OnceFunc(func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.total--
		if c.byKey[key]--; c.byKey[key] == 0 {
			delete(c.byKey, key)
		}
	}), true
}

// sourceOf returns the IPv4 address or the IPv6 /64 that a connection counts toward.
func sourceOf(address net.Addr) netip.Prefix {
	ip := ipOf(address)
	source, _ := ip.Prefix(min(ip.BitLen(), 64))
	return source
}

func ipOf(address net.Addr) netip.Addr {
	udp, _ := address.(*net.UDPAddr)
	return udp.AddrPort().Addr().Unmap()
}
