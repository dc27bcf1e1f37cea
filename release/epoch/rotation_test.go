package epoch

import (
	"context"
	"errors"
	"io"
	"net/http/httptest"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records/accounts"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/epoch/internal/protocol"
	"github.com/keyturn/keyturn/release/epoch/player"
)

func TestEachConnectionHasItsOwnRotatingKey(t *testing.T) {
	t.Parallel()
	r := newRig(t, Options{})
	hash, key := r.ingest("{}")
	alice := r.peer()
	stream, first := alice.subscribe(operator)
	_, another := r.peer().subscribe(operator)
	r.unix.Add(299)
	old := alice.play(hash)
	if first.EpochID != firstEpoch || !opens(first, old, key) || opens(another, old, key) {
		t.Fatal("an envelope must open with its own connection's key alone")
	}

	r.unix.Add(1)
	second := receive[protocol.EpochKey](t, stream) // unasked
	fresh := alice.play(hash)
	if _, stillOpens := protocol.Unwrap(&first.Key, fresh.Wrapped); second.EpochID != firstEpoch+1 ||
		!opens(second, fresh, key) || stillOpens {
		t.Fatal("the key did not rotate")
	}

	r.Call("POST", "/admin/epoch/root", r.Token("ada", "admin", ""), nil).Want(403)
	r.Call("POST", "/admin/epoch/root", operator, nil).Want(204)
	fresh = alice.play(hash)
	got := receive[protocol.EpochKeyRevoked](t, stream)
	if got != (protocol.EpochKeyRevoked{LastEpochID: firstEpoch + 1, Reason: protocol.RootReplaced}) {
		t.Fatalf("%+v", got)
	}
	if third := receive[protocol.EpochKey](t, stream); !opens(third, fresh, key) || opens(second, fresh, key) {
		t.Fatal("the root was not replaced")
	}
}

func TestEveryNodeObeysAnOrderToReplaceTheRoot(t *testing.T) {
	t.Parallel()
	r := newRig(t, Options{})
	stream, _ := r.peer().subscribe(operator)
	server, err := release.New(r.Runtime, release.Config{OperatorToken: operator})
	expect(t, err, nil)
	_, err = Mount(t.Context(), r.Runtime, server, Options{})
	expect(t, err, nil)
	other := httptest.NewServer(server)
	defer other.Close()
	servertest.API{T: t, URL: other.URL}.Call("POST", "/admin/epoch/root", operator, nil).Want(204)
	if got := receive[protocol.EpochKeyRevoked](t, stream); got.Reason != protocol.RootReplaced {
		t.Fatalf("%+v", got)
	}
}

func TestNoPlayFailsThroughRotationsAndReconnects(t *testing.T) {
	t.Parallel()
	r := newRig(t, Options{})
	hash, want := r.ingest("{}")
	client := r.dial(r.config(operator))
	var played atomic.Int64
	var stop atomic.Bool
	var viewers sync.WaitGroup
	defer viewers.Wait()
	defer stop.Store(true)
	for range 4 {
		viewers.Go(func() {
			for !stop.Load() {
				if key, err := client.Key(t.Context(), hash); err != nil || key != want {
					t.Errorf("a play failed: %v", err)
				}
				played.Add(1)
			}
		})
	}
	for round := range 24 {
		r.nextEpoch()
		if round%2 == 0 {
			r.Call("POST", "/admin/epoch/root", operator, nil).Want(204)
		}
		for _, s := range r.lane.subscribers() {
			switch round % 6 {
			case 1:
				s.conn.close(protocol.Unavailable)
			case 3:
				s.revoke(protocol.Interrupted)
			}
		}
		before := played.Load()
		servertest.Eventually(t, "plays go on", func() bool { return played.Load() > before+8 })
	}
}

func TestClientRidesThroughARestart(t *testing.T) {
	t.Parallel()
	store := escrow.NewMemoryStore()
	before := mountRig(t, servertest.New(t, store, release.Config{}), Options{})
	hash, want := before.ingest("{}")
	config := before.config(operator)
	client := before.dial(config)
	// As in a crash, the socket closes before the client can be told.
	expect(t, errors.Join(before.lane.socket.Close(), before.lane.Close()), nil)
	mountRig(t, servertest.New(t, store, release.Config{}), Options{Listen: config.Endpoint.Address})
	if key, err := client.Key(t.Context(), hash); err != nil || key != want {
		t.Fatal(err)
	}
}

func TestStreamsCloseWhenAccessIsWithdrawn(t *testing.T) {
	t.Parallel()
	r := newRig(t, Options{})
	hash, _ := r.ingest("{}")
	bystander := r.peer()
	bystander.subscribe(operator)
	for reason, withdraw := range map[protocol.Reason]func(token string){
		protocol.TokenRevoked: func(token string) {
			id, _ := accounts.TokenID(token)
			r.Call("DELETE", "/admin/tokens/"+id, operator, nil).Want(200)
		},
		protocol.Blocked: func(string) { r.Call("PUT", "/admin/blocks/alice", operator, nil).Want(204) },
		protocol.ClosedByAdmin: func(string) {
			r.Call("DELETE", "/admin/streams/"+r.streams(operator).Streams[0].ID, operator, nil).Want(200)
		},
	} {
		token, p := r.Token("alice", "client", ""), r.peer()
		stream, _ := p.subscribe(token)
		withdraw(token)
		p.expectShutOut(hash) // at once, whether or not the stream has closed yet
		got := receive[protocol.EpochKeyRevoked](t, stream)
		if got != (protocol.EpochKeyRevoked{LastEpochID: firstEpoch, Reason: reason}) {
			t.Errorf("got %+v, want reason %d", got, reason)
		}
		_, err := protocol.Read(stream, protocol.MaxFrame)
		expect(t, err, io.EOF)
		r.Call("DELETE", "/admin/blocks/alice", operator, nil)
	}
	bystander.play(hash)
}

// A verifier accepts any token as the user of that name. The token expires life after each check.
type verifier struct {
	life      time.Duration
	withdrawn atomic.Bool
}

func (v *verifier) Verify(_ context.Context, token string) (posture.Identity, time.Time, error) {
	if v.withdrawn.Load() {
		return posture.Identity{}, time.Time{}, errors.New("unknown signing key")
	}
	user := posture.Identity{UserID: token, TenantID: posture.DefaultTenant, Role: posture.Client}
	return user, time.Now().Add(v.life), nil
}

func TestAnIdleStreamClosesWhenItsTokenExpires(t *testing.T) {
	t.Parallel()
	v := &verifier{life: 2 * time.Second}
	r := mountRig(t, servertest.New(t, nil, release.Config{JWT: release.JWT{Verifier: v}}), Options{})
	hash, _ := r.ingest("{}")
	client := r.dial(r.config("bob"))
	stream, _ := r.peer().subscribe("alice")
	if got := receive[protocol.EpochKeyRevoked](t, stream); got.Reason != protocol.TokenExpired {
		t.Fatalf("%+v", got)
	}
	_, err := client.Key(t.Context(), hash) // with a token that is good again
	expect(t, err, nil)
}

func TestAWithdrawnSigningKeyStopsAnOpenStream(t *testing.T) {
	t.Parallel()
	v := &verifier{life: time.Hour}
	r := mountRig(t, servertest.New(t, nil, release.Config{JWT: release.JWT{Verifier: v}}), Options{})
	hash, _ := r.ingest("{}")
	p := r.peer()
	p.subscribe("alice")
	p.play(hash)
	v.withdrawn.Store(true)
	p.expectShutOut(hash)
}

func TestAdminsSeeAndCloseOnlyTheirTenantsStreams(t *testing.T) {
	t.Parallel()
	r := newRig(t, Options{StreamsPerUser: 1})
	hash, _ := r.ingest(`{"tenants":["*"]}`)
	admin, token := r.Token("ada", "admin", "acme"), r.Token("alice", "client", "acme")
	theirs, ours := r.dial(r.config(token)), r.dial(r.config(r.Token("alice", "client", "")))
	_, err := player.Dial(t.Context(), r.config(token))
	expect(t, err, player.ErrLimit)
	_, err = theirs.Key(t.Context(), hash)
	expect(t, err, nil)

	all, seen := r.streams(operator), r.streams(admin)
	if all.Total != 2 || seen.Total != 1 || seen.Streams[0].TenantID != "acme" || seen.Streams[0].Envelopes != 1 {
		t.Fatalf("the operator sees %+v and the admin %+v", all, seen)
	}
	r.Call("GET", "/admin/streams", token, nil).Want(403)
	r.Call("DELETE", "/admin/streams?user_id=alice&tenant_id=default", admin, nil).Want(403)
	r.Call("DELETE", "/admin/streams", admin, nil).Want(400)
	r.Call("DELETE", "/admin/streams/"+all.Streams[0].ID, admin, nil).Want(200)
	if got := r.Call("DELETE", "/admin/streams?user_id=alice", admin, nil).Body; got != `{"closed":1}` {
		t.Fatal(got)
	}
	_, err = theirs.Key(t.Context(), hash)
	expect(t, err, player.ErrClosed)
	_, err = ours.Key(t.Context(), hash)
	expect(t, err, nil)
	r.dial(r.config(token))
	if r.audited("stream.close", "") != 2 {
		t.Error("closing is not audited")
	}
}

func TestNoEnvelopeWithoutAnAuditLine(t *testing.T) {
	t.Parallel()
	r := newRig(t, Options{})
	hash, _ := r.ingest(`{"wrapped_only":true}`)
	p := r.peer()
	p.subscribe(operator)
	p.play(hash)
	r.Audit.Break(errors.New("disk full"))
	expectReset(t, p.send(protocol.PlayRequest{Hash: hash}), protocol.Unavailable)
	r.Call("POST", "/admin/epoch/root", operator, nil).Want(204)
	if r.audited("release", "") != 1 {
		t.Error("the play is not audited")
	}
}

// A closed runtime refuses work just as an overloaded one does. Ending every
// stream then would add all their new handshakes to the load.
func TestStreamsOutlastARuntimeThatTurnsWorkAway(t *testing.T) {
	t.Parallel()
	r := newRig(t, Options{})
	stream, _ := r.peer().subscribe(operator)
	expect(t, r.Runtime.Close(), nil)
	r.lane.followStore()
	r.nextEpoch()
	receive[protocol.EpochKey](t, stream)
}

// BenchmarkCheckSubscribers measures the work that 10,000 open streams cause in each tick.
func BenchmarkCheckSubscribers(b *testing.B) {
	server := servertest.New(b, nil, release.Config{})
	caller, err := server.Server.Admit(b.Context(), server.Token("alice", "client", ""), "127.0.0.1")
	expect(b, err, nil)
	l := newLane(server.Runtime, server.Server, Options{})
	l.lifetime = b.Context()
	for i := range 10_000 {
		l.subscriptions.Store(&subscription{id: strconv.Itoa(i), caller: caller}, nil)
	}
	for b.Loop() {
		l.checkSubscribers()
	}
}
