package epoch

import (
	"context"
	"crypto/ed25519"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/epoch/blob"
	"github.com/keyturn/keyturn/release/epoch/internal/protocol"
	"github.com/keyturn/keyturn/release/epoch/player"
)

func TestRequestsNeedAnOpenKeyStream(t *testing.T) {
	t.Parallel()
	r := newRig(t, Options{})
	hash, key := r.ingest("{}")
	p := r.peer()
	p.expectShutOut(hash)
	expectReset(t, p.send(protocol.EpochKeyAuth{Token: "wrong"}), protocol.Unauthorized)
	p.expectShutOut(hash)
	if r.audited("release", "anonymous") != 2 || r.audited("stream.open", "token_invalid") != 1 {
		t.Errorf("the refusals are not all audited: %+v", r.Audit.Events())
	}

	for name, end := range map[string]func(*quic.Stream){
		"finished":     func(s *quic.Stream) { _ = s.Close() },
		"reset":        func(s *quic.Stream) { s.CancelWrite(0) },
		"not read":     func(s *quic.Stream) { s.CancelRead(0) },
		"a stray byte": func(s *quic.Stream) { _, _ = s.Write([]byte{1, 9}) },
	} {
		stream, epoch := p.subscribe(operator)
		if !opens(epoch, p.play(hash), key) {
			t.Fatalf("%s: the envelope does not open", name)
		}
		r.peer().expectShutOut(hash) // the key stream counts for its own connection only
		end(stream)
		servertest.Eventually(t, name+" ends the subscription", func() bool { return r.streams(operator).Total == 0 })
		p.expectShutOut(hash)
	}
}

func TestABadFrameEndsItsStreamAlone(t *testing.T) {
	t.Parallel()
	r := newRig(t, Options{})
	hash, key := r.ingest("{}")
	p := r.peer()
	expectReset(t, p.sendBytes([]byte{0x81, 0x80, 0x01}), protocol.TooLarge) // 16 KiB + 1
	_, epoch := p.subscribe(operator)
	// Many more streams than may be open at once, so each must give its credit back.
	for range 10 {
		for frame, code := range map[string]protocol.Code{
			"\x01\x07":                     protocol.UnknownMessage,
			"\x02\x03\x00":                 protocol.Malformed,
			"\x81\x80\x08":                 protocol.TooLarge,
			string(protocol.Encode(epoch)): protocol.Malformed,
			string(protocol.Encode(protocol.EpochKeyAuth{Token: operator})):           protocol.Malformed,
			string(protocol.Encode(protocol.LeaseRequest{Device: p.id})):              protocol.Malformed,
			string(protocol.Encode(protocol.LeaseRequest{Hashes: []blob.Hash{hash}})): protocol.WrongDevice,
			string(protocol.Encode(protocol.PlayRequest{})):                           protocol.NotFound,
		} {
			expectReset(t, p.sendBytes([]byte(frame)), code)
		}
	}
	padded := append(protocol.Encode(protocol.PlayRequest{Hash: hash}), "more"...)
	padded[0] += 4
	if !opens(epoch, receive[protocol.PlayResponse](t, p.sendBytes(padded)), key) {
		t.Fatal("the envelope does not open")
	}
}

func TestHandshakeNeedsThePinTheALPNAndANodeID(t *testing.T) {
	t.Parallel()
	r := newRig(t, Options{})
	config := r.config(operator)
	config.Endpoint.NodeID = config.Identity.Public().(ed25519.PublicKey)
	_, err := player.Dial(t.Context(), config)
	expect(t, err, player.ErrWrongServer)

	for name, change := range map[string]func(*tls.Config){
		"another protocol": func(c *tls.Config) { c.NextProtos = []string{"h3"} },
		"no certificate":   func(c *tls.Config) { c.Certificates = nil },
	} {
		_, clientTLS := r.clientTLS()
		change(clientTLS)
		conn, err := quic.DialAddr(t.Context(), config.Endpoint.Address, clientTLS, nil)
		if err == nil { // in TLS 1.3 the client finishes first
			<-conn.Context().Done()
			err = context.Cause(conn.Context())
		}
		if refused, ok := errors.AsType[*quic.TransportError](err); !ok || !refused.ErrorCode.IsCryptoError() {
			t.Errorf("%s: %v", name, err)
		}
	}
}

// The lane gives no tickets, so the client gets one from a twin that allows 0-RTT.
func TestZeroRTTIsRefused(t *testing.T) {
	t.Parallel()
	r := newRig(t, Options{})
	twinTLS, err := protocol.ServerTLS(*r.lane.nodeKey.Load())
	expect(t, err, nil)
	twinTLS.SessionTicketsDisabled = false
	twin, err := quic.ListenAddrEarly("127.0.0.1:0", twinTLS, &quic.Config{Allow0RTT: true})
	expect(t, err, nil)
	defer twin.Close()

	config, clientTLS := r.clientTLS()
	tickets := tls.NewLRUClientSessionCache(1)
	clientTLS.SessionTicketsDisabled, clientTLS.ClientSessionCache, clientTLS.ServerName = false, tickets, "keys"
	dialEarly := func(address string) peer {
		conn, err := quic.DialAddrEarly(t.Context(), address, clientTLS, nil)
		expect(t, err, nil)
		t.Cleanup(func() { _ = conn.CloseWithError(0, "") })
		return peer{t: t, Conn: conn}
	}
	hasTicket := func() bool { _, ok := tickets.Get("keys"); return ok }

	if dialEarly(config.Endpoint.Address).subscribe(operator); hasTicket() {
		t.Fatal("the lane issued a session ticket")
	}
	servertest.Eventually(t, "the twin accepts 0-RTT", func() bool {
		p := dialEarly(twin.Addr().String())
		<-p.HandshakeComplete()
		return p.ConnectionState().Used0RTT
	})
	servertest.Eventually(t, "a ticket is at hand", hasTicket)

	early := dialEarly(config.Endpoint.Address)
	stream, err := early.OpenStream()
	if err == nil {
		_, _ = stream.Write(protocol.Encode(protocol.EpochKeyAuth{Token: operator}))
		_, err = stream.Read(make([]byte, 1))
	}
	expect(t, err, quic.Err0RTTRejected)
	if open := r.streams(operator).Total; open != 1 {
		t.Fatalf("%d key streams: the early token was acted on", open)
	}
}

func TestUnsubscribedConnectionsAreLimited(t *testing.T) {
	t.Parallel()
	r := newRig(t, Options{}, func(l *Lane) { l.unsubscribed.limit, l.unsubscribedTimeout = 2, time.Hour })
	first, second := r.peer(), r.peer()
	_, err := r.tryPeer()
	if refused, ok := errors.AsType[*quic.TransportError](err); !ok || refused.ErrorCode != quic.ConnectionRefused {
		t.Fatalf("a third connection: %v", err)
	}
	first.subscribe(operator)
	r.peer()

	for range maxAuthFrames {
		expectReset(t, second.send(protocol.EpochKeyAuth{}), protocol.Unauthorized)
	}
	second.send(protocol.EpochKeyAuth{Token: operator})
	servertest.Eventually(t, "too many tries end the connection, and it stops counting", func() bool {
		return second.Context().Err() != nil && r.lane.unsubscribed.count() == 1
	})

	for range streamsPerConnection - 1 {
		_, err := first.OpenStream()
		expect(t, err, nil)
	}
	if _, err := first.OpenStream(); err == nil {
		t.Error("streams are not bounded")
	}
	if _, err := first.OpenUniStream(); err == nil {
		t.Error("a unidirectional stream opened")
	}
}

func TestOneSourceTakesOnlyItsShare(t *testing.T) {
	s := newCounter[netip.Prefix](10, 1)
	for _, c := range []struct {
		address string
		want    bool
	}{
		{"192.0.2.1:1", true}, {"[::ffff:192.0.2.1]:2", false}, {"192.0.2.2:1", true},
		{"[2001:db8::1]:1", true}, {"[2001:db8::2]:1", false}, {"[2001:db8:0:1::1]:1", true},
	} {
		if _, ok := s.add(sourceOf(net.UDPAddrFromAddrPort(netip.MustParseAddrPort(c.address)))); ok != c.want {
			t.Errorf("%s: admitted %v", c.address, ok)
		}
	}
}

func TestOnlyUnsubscribedConnectionsTimeOut(t *testing.T) {
	t.Parallel()
	r := newRig(t, Options{}, func(l *Lane) { l.unsubscribedTimeout = 3 * time.Second })
	hash, _ := r.ingest("{}")
	subscriber, former := r.peer(), r.peer()
	subscriber.subscribe(operator)
	stream, _ := former.subscribe(operator)
	_ = stream.Close()
	_, err := protocol.Read(stream, protocol.MaxFrame)
	expect(t, err, io.EOF)
	silent := r.peer()
	servertest.Eventually(t, "both are closed", func() bool {
		return silent.Context().Err() != nil && former.Context().Err() != nil
	})
	subscriber.play(hash)
}

func TestMountReturnsALaneThatCanBeClosed(t *testing.T) {
	t.Parallel()
	r := &rig{InProcess: servertest.New(t, nil, release.Config{})}
	_, err := Mount(t.Context(), r.Runtime, r.Server, Options{Listen: "7412"})
	expect(t, err, ErrInvalidOptions)
	lane, err := Mount(t.Context(), r.Runtime, r.Server, Options{Listen: "127.0.0.1:0"})
	expect(t, err, nil)
	p := r.peer()
	p.subscribe(operator)
	expect(t, lane.Close(), nil)
	<-p.Context().Done()
	expect(t, r.Server.Close(), nil)
}

func TestRateLimitsCoverQUIC(t *testing.T) {
	t.Parallel()
	r := mountRig(t, servertest.New(t, nil, release.Config{CallerRate: 0.001}), Options{})
	hash, _ := r.ingest("{}")
	p := r.peer()
	p.subscribe(r.Token("alice", "client", ""))
	expectReset(t, p.send(protocol.PlayRequest{Hash: hash}), protocol.Unavailable)
}
