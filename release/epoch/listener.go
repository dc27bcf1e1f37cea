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

	"github.com/keyturn/keyturn/release/epoch/internal/node"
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
	config, err := node.ServerTLS(key)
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
	uncount, ok := l.unsubscribed.add(client.RemoteAddr)
	if !ok {
		return nil, errTooManyUnsubscribed
	}
	context.AfterFunc(ctx, uncount)
	return context.WithValue(ctx, uncountKey{}, uncount), nil
}

// A connectionCounter limits connections, in all and from one IPv4 address or IPv6 /64.
type connectionCounter struct {
	limit, limitPerSource int

	mu       sync.Mutex
	total    int
	bySource map[netip.Prefix]int
}

func newConnectionCounter(limit, limitPerSource int) *connectionCounter {
	return &connectionCounter{limit: limit, limitPerSource: limitPerSource, bySource: map[netip.Prefix]int{}}
}

func (s *connectionCounter) count() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.total
}

// add counts a connection, unless a limit is reached. Calling uncount more than once does no harm.
func (s *connectionCounter) add(from net.Addr) (uncount func(), ok bool) {
	ip, bits := ipOf(from), 64
	if ip.Is4() {
		bits = 32
	}
	source, _ := ip.Prefix(bits)

	s.mu.Lock()
	defer s.mu.Unlock()
	if s.total >= s.limit || s.bySource[source] >= s.limitPerSource {
		return nil, false
	}
	s.total++
	s.bySource[source]++
	return sync.OnceFunc(func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.total--
		if s.bySource[source]--; s.bySource[source] == 0 {
			delete(s.bySource, source)
		}
	}), true
}

func ipOf(address net.Addr) netip.Addr {
	udp, _ := address.(*net.UDPAddr)
	return udp.AddrPort().Addr().Unmap()
}
