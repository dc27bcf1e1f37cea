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

	maxStrangers          = 2048
	maxStrangersPerSource = 256
	// From this many on, a source must prove its address before it takes a place,
	// so that forged packets cannot use up another's share.
	verifyFrom = 64
)

var errTooManyStrangers = errors.New("too many connections without a key stream")

// listen starts cdn/keys/v1 on the lane's socket.
func (l *Lane) listen(key ed25519.PrivateKey) (*quic.Transport, *quic.Listener, error) {
	config, err := node.ServerTLS(key)
	if err != nil {
		return nil, nil, err
	}
	// The same key after a restart tells old clients at once that they must
	// reconnect. It differs between nodes, as RFC 9000, section 21.11, asks.
	host, _ := os.Hostname()
	resetKey, err := hkdf.Key(sha256.New, key.Seed(), nil, "keyturn-quic-reset-v1|"+host+"|"+l.socket.LocalAddr().String(), len(quic.StatelessResetKey{}))
	if err != nil {
		return nil, nil, err
	}
	transport := &quic.Transport{
		Conn:                l.socket,
		StatelessResetKey:   (*quic.StatelessResetKey)(resetKey),
		VerifySourceAddress: func(net.Addr) bool { return l.strangers.count() >= verifyFrom },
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

type placeKey struct{}

// admit runs before the handshake, so that handshakes are bounded too.
func (l *Lane) admit(ctx context.Context, client *quic.ClientInfo) (context.Context, error) {
	leave, ok := l.strangers.enter(client.RemoteAddr)
	if !ok {
		return nil, errTooManyStrangers
	}
	context.AfterFunc(ctx, leave)
	return context.WithValue(ctx, placeKey{}, leave), nil
}

// strangers counts the connections that have no key stream.
type strangers struct {
	limit, limitPerSource int

	mu       sync.Mutex
	total    int
	bySource map[netip.Prefix]int
}

func (s *strangers) count() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.total
}

// enter takes a place. Leaving it more than once does no harm.
func (s *strangers) enter(from net.Addr) (leave func(), ok bool) {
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
