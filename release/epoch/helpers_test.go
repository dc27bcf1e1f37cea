package epoch

import (
	"context"
	"crypto/ed25519"
	"crypto/tls"
	"encoding/json"
	"errors"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/epoch/blob"
	"github.com/keyturn/keyturn/release/epoch/internal/protocol"
	"github.com/keyturn/keyturn/release/epoch/player"
)

const (
	operator   = servertest.OperatorToken
	firstEpoch = 6_000_000
)

// A rig is a real server with the lane on loopback, whose epochs follow a test's clock.
type rig struct {
	*servertest.InProcess
	lane *Lane
	unix atomic.Int64
}

func newRig(t testing.TB, options Options, adjust ...func(*Lane)) *rig {
	return mountRig(t, servertest.New(t, nil, release.Config{}), options, adjust...)
}

func mountRig(t testing.TB, server *servertest.InProcess, options Options, adjust ...func(*Lane)) *rig {
	t.Helper()
	r := &rig{InProcess: server}
	r.unix.Store(firstEpoch * 300)
	if options.Listen == "" {
		options.Listen = "127.0.0.1:0"
	}
	r.lane = newLane(server.Runtime, server.Server, options)
	for _, adjust := range adjust {
		adjust(r.lane)
	}
	expect(t, server.Server.AddLane(t.Context(), r), nil)
	t.Cleanup(func() { expect(t, server.Server.Close(), nil) })
	return r
}

// Start implements release.Lane as Options does, but with the test's clock.
func (r *rig) Start(ctx context.Context, _ *release.Server) (release.RouteSet, error) {
	return r.lane.start(ctx, func() time.Time { return time.Unix(r.unix.Load(), 0) })
}

func expect(t testing.TB, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func (r *rig) nextEpoch() { r.unix.Add(300) }

func newBlob() (blob.Hash, escrow.Key, api.NewBlob) {
	hash, key := blob.Hash(escrow.NewKey()), escrow.NewKey()
	return hash, key, api.NewBlob{Hash: hash.String(), BlobKey: key[:], BlobObject: api.BlobObject{Size: 100}}
}

func (r *rig) ingest(policy string) (blob.Hash, escrow.Key) {
	hash, key, entry := newBlob()
	body := map[string]any{"blobs": []any{entry}, "policy": json.RawMessage(policy)}
	r.Call("POST", "/blobs", operator, body).Want(204)
	return hash, key
}

func (r *rig) config(token string) player.Config {
	endpoint, err := player.Discover(r.T.Context(), http.DefaultClient, r.URL)
	expect(r.T, err, nil)
	_, identity, _ := ed25519.GenerateKey(nil)
	getToken := func(context.Context) (string, error) { return token, nil }
	return player.Config{Endpoint: endpoint, Identity: identity, Token: getToken}
}

func (r *rig) dial(config player.Config) *player.Client {
	r.T.Helper()
	client, err := player.Dial(r.T.Context(), config)
	expect(r.T, err, nil)
	r.T.Cleanup(func() { _ = client.Close() })
	return client
}

func (r *rig) streams(token string) (answer api.StreamList) {
	r.Call("GET", "/admin/streams", token, nil).Want(200).Decode(&answer)
	return answer
}

func (r *rig) audited(action, reason string) (lines int) {
	for _, event := range r.Audit.Events() {
		if event.Lane == laneName && event.Action == action && string(event.Reason) == reason {
			lines++
		}
	}
	return lines
}

// A peer speaks the protocol frame by frame.
type peer struct {
	t testing.TB
	*quic.Conn
	id [32]byte
}

func (r *rig) clientTLS() (player.Config, *tls.Config) {
	config := r.config("")
	clientTLS, err := protocol.ClientTLS(config.Identity, config.Endpoint.NodeID)
	expect(r.T, err, nil)
	return config, clientTLS
}

func (r *rig) tryPeer() (peer, error) {
	config, clientTLS := r.clientTLS()
	keepAlive := &quic.Config{KeepAlivePeriod: 5 * time.Second}
	conn, err := quic.DialAddr(r.T.Context(), config.Endpoint.Address, clientTLS, keepAlive)
	if err == nil {
		r.T.Cleanup(func() { _ = conn.CloseWithError(0, "") })
	}
	return peer{r.T, conn, [32]byte(config.Identity[32:])}, err
}

func (r *rig) peer() peer {
	p, err := r.tryPeer()
	expect(r.T, err, nil)
	return p
}

func (p peer) sendBytes(data []byte) *quic.Stream {
	p.t.Helper()
	stream, err := p.OpenStreamSync(p.t.Context())
	expect(p.t, err, nil)
	_ = stream.SetDeadline(time.Now().Add(time.Minute))
	_, _ = stream.Write(data)
	return stream
}

func (p peer) send(message protocol.Message) *quic.Stream {
	return p.sendBytes(protocol.Encode(message))
}

func (p peer) subscribe(token string) (*quic.Stream, protocol.EpochKey) {
	p.t.Helper()
	stream := p.send(protocol.EpochKeyAuth{Token: token})
	return stream, receive[protocol.EpochKey](p.t, stream)
}

func (p peer) play(hash blob.Hash) protocol.PlayResponse {
	p.t.Helper()
	return receive[protocol.PlayResponse](p.t, p.send(protocol.PlayRequest{Hash: hash}))
}

// expectShutOut checks that neither a play nor a lease is served.
func (p peer) expectShutOut(hash blob.Hash) {
	p.t.Helper()
	expectReset(p.t, p.send(protocol.PlayRequest{Hash: hash}), protocol.Unauthorized)
	expectReset(p.t, p.send(protocol.LeaseRequest{Hashes: []blob.Hash{hash}, Device: p.id}), protocol.Unauthorized)
}

func receive[T protocol.Message](t testing.TB, stream *quic.Stream) T {
	t.Helper()
	message, err := protocol.Read(stream, protocol.MaxFrame)
	wanted, ok := message.(T)
	if !ok {
		t.Fatalf("got %T and error %v, want %T", message, err, wanted)
	}
	return wanted
}

func expectReset(t testing.TB, stream *quic.Stream, code protocol.Code) {
	t.Helper()
	message, err := protocol.Read(stream, protocol.MaxFrame)
	if reset, ok := errors.AsType[*quic.StreamError](err); !ok || protocol.Code(reset.ErrorCode) != code {
		t.Fatalf("got %T and error %v, want a reset with %q", message, err, code)
	}
}

func opens(epoch protocol.EpochKey, envelope protocol.PlayResponse, want escrow.Key) bool {
	key, ok := protocol.Unwrap(&epoch.Key, envelope.Wrapped)
	return ok && key == want && epoch.EpochID == envelope.EpochID
}
