package epoch

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyturn/keyturn/bridge"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/epoch/blob"
	"github.com/keyturn/keyturn/release/epoch/internal/protocol"
	"github.com/keyturn/keyturn/release/epoch/player"
)

type phone struct {
	*player.Device
	rig    *rig
	config player.Config
	client *player.Client
	did    string
}

func (r *rig) phone(token string) *phone {
	config := r.config(token)
	device, err := player.OpenDevice(config.Identity, r.T.TempDir())
	expect(r.T, err, nil)
	return &phone{device, r, config, r.dial(config), bridge.DID(config.Identity.Public().(ed25519.PublicKey))}
}

func (p *phone) lease(want error, terms player.Terms, hashes ...blob.Hash) *player.Lease {
	p.rig.T.Helper()
	l, err := p.Lease(p.rig.T.Context(), p.client, hashes, terms)
	expect(p.rig.T, err, want)
	return l
}

func (p *phone) checkIn(want error, old *player.Lease) *player.Lease {
	p.rig.T.Helper()
	l, err := p.CheckIn(p.rig.T.Context(), p.config, old)
	expect(p.rig.T, err, want)
	return l
}

func (p *phone) holds(want error, l *player.Lease) {
	p.rig.T.Helper()
	_, err := p.Check(p.rig.T.Context(), l)
	expect(p.rig.T, err, want)
}

func TestLeaseTermsAreTheLeastOfRequestServerAndKey(t *testing.T) {
	t.Parallel()
	r := newRig(t, Options{LeasePlays: 10})
	p := r.phone(operator)
	hash, _ := r.ingest("{}")
	const month = 30 * 24 * time.Hour
	for asked, want := range map[player.Terms]player.Terms{
		{}:                          {TTL: month, Plays: 10},
		{TTL: time.Hour, Plays: 3}:  {TTL: time.Hour, Plays: 3},
		{TTL: 2 * month, Plays: 11}: {TTL: month, Plays: 10},
	} {
		l := p.lease(nil, asked, hash, hash)
		for renewals := 0; renewals < 2; l, renewals = p.checkIn(nil, l), renewals+1 {
			signed, _ := protocol.ParseLease(l.Bytes())
			if got := (player.Terms{TTL: l.Expires().Sub(signed.Issued), Plays: l.Plays()}); got != want ||
				len(l.Hashes()) != 1 {
				t.Errorf("asked for %+v, got %+v on %d blobs", asked, got, len(l.Hashes()))
			}
		}
	}
	ends := time.Now().Add(time.Hour).Truncate(time.Second)
	brief, _ := r.ingest(fmt.Sprintf(`{"expires_at":%q}`, ends.Format(time.RFC3339)))
	if got := p.lease(nil, player.Terms{}, hash, brief).Expires(); !got.Equal(ends) {
		t.Errorf("the lease ends at %v, and its key at %v", got, ends)
	}
}

func TestLargestLeases(t *testing.T) {
	t.Parallel()
	for limit, options := range map[int]Options{500: {}, 1000: {LeaseBlobs: 1000}} {
		r := newRig(t, options)
		var hashes []blob.Hash
		var lastKey escrow.Key
		for len(hashes) < limit {
			var body api.PutBlobsRequest
			for range api.MaxBlobs {
				hash, key, entry := newBlob()
				hashes, lastKey, body.Blobs = append(hashes, hash), key, append(body.Blobs, entry)
			}
			r.Call("POST", "/blobs", operator, body).Want(204)
		}
		p := r.phone(operator)
		p.lease(player.ErrLimit, player.Terms{}, append(hashes, blob.Hash{})...)
		signed, _ := protocol.ParseLease(p.checkIn(nil, p.lease(nil, player.Terms{}, hashes...)).Bytes())
		if key, err := signed.Key(limit-1, p.config.Identity); err != nil || key != lastKey {
			t.Fatalf("the last of %d keys: %v", limit, err)
		}
	}
}

func TestARefusedLeaseUsesUpNothing(t *testing.T) {
	t.Parallel()
	r := newRig(t, Options{LeaseDevices: 1})
	open, _ := r.ingest("{}")
	once, _ := r.ingest(`{"max_releases":1}`)
	first, second := r.phone(operator), r.phone(operator)
	first.lease(escrow.ErrNoSuchKey, player.Terms{}, once, blob.Hash{})
	second.lease(nil, player.Terms{}, open)
	first.lease(player.ErrLimit, player.Terms{}, once)
	second.lease(nil, player.Terms{}, once)
	second.lease(escrow.ErrNoSuchKey, player.Terms{}, once)
	if r.audited("release", "unknown_key") != 1 || r.audited("lease.request", "too_many_devices") != 1 {
		t.Errorf("the refusals are not all audited: %+v", r.Audit.Events())
	}
}

func TestALeaseThatLosesARaceUsesUpNothing(t *testing.T) {
	t.Parallel()
	const racers, rounds = 8, 20
	r := newRig(t, Options{LeaseDevices: racers})
	var phones []*phone
	for range racers {
		phones = append(phones, r.phone(operator))
	}
	shared, _ := r.ingest(fmt.Sprintf(`{"max_releases":%d}`, rounds))
	for round := range rounds {
		once, _ := r.ingest(`{"max_releases":1}`)
		var won atomic.Int32
		var racing sync.WaitGroup
		for _, p := range phones {
			racing.Go(func() {
				if _, err := p.Lease(t.Context(), p.client, []blob.Hash{shared, once}, player.Terms{}); err == nil {
					won.Add(1)
				}
			})
		}
		if racing.Wait(); won.Load() != 1 {
			t.Fatalf("%d leases in round %d", won.Load(), round)
		}
	}
}

func TestFiveOfManyRacingDevicesGetAPlace(t *testing.T) {
	t.Parallel()
	r := newRig(t, Options{})
	hash, _ := r.ingest("{}")
	token := r.Token("alice", "client", "")
	var phones []*phone
	for range 9 {
		phones = append(phones, r.phone(token))
	}
	var placed atomic.Int32
	var racers sync.WaitGroup
	for _, p := range phones {
		racers.Go(func() {
			if _, err := p.Lease(t.Context(), p.client, []blob.Hash{hash}, player.Terms{}); err == nil {
				placed.Add(1)
			} else if !errors.Is(err, player.ErrLimit) {
				t.Error(err)
			}
		})
	}
	if racers.Wait(); placed.Load() != 5 {
		t.Fatalf("%d devices got a place", placed.Load())
	}

	r.phone(r.Token("alice2", "client", "")).lease(nil, player.Terms{}, hash)
	list := func(token, query string) (page api.DevicePage) {
		r.Call("GET", "/admin/devices?"+query, token, nil).Want(200).Decode(&page)
		return page
	}
	foreign, firstPage := r.Token("ada", "admin", "acme"), list(operator, "limit=1")
	if len(firstPage.Devices) != 5 || len(list(operator, "after="+firstPage.Next).Devices) != 1 ||
		len(list(foreign, "").Devices) != 0 {
		t.Fatalf("wrong pages, after %+v", firstPage)
	}
	path := "/admin/devices/" + firstPage.Devices[0].DeviceID
	r.Call("DELETE", path+"?user_id=", operator, nil).Want(400)
	r.Call("DELETE", path, token, nil).Want(403)
	for _, c := range []struct{ token, want string }{{foreign, `{"freed":0}`}, {operator, `{"freed":1}`}} {
		if got := r.Call("DELETE", path, c.token, nil).Body; got != c.want {
			t.Fatalf("got %s, want %s", got, c.want)
		}
	}
	r.phone(token).lease(nil, player.Terms{}, hash)
	if len(list(operator, "user_id=alice").Devices) != 5 {
		t.Error("the freed place was not taken")
	}
}

func TestCheckInRenewsOrRevokes(t *testing.T) {
	t.Parallel()
	r := newRig(t, Options{})
	kept, _ := r.ingest("{}")
	dropped, _ := r.ingest("{}")
	revoke := func(hash blob.Hash) { r.Call("DELETE", servertest.KeyPath(hash.String()), operator, nil).Want(200) }
	p := r.phone(r.Token("alice", "client", ""))

	old := p.lease(nil, player.Terms{}, dropped, kept)
	revoke(dropped)
	l := p.checkIn(nil, old)
	if !slices.Equal(l.Hashes(), []blob.Hash{kept}) {
		t.Fatalf("renewed for %v", l.Hashes())
	}
	p.holds(player.ErrNotHeld, old)

	// A mistake over the token costs nothing.
	mistaken := *p
	mistaken.config = r.config("mistyped")
	mistaken.checkIn(posture.ErrUnauthorized, l)
	if _, err := p.CheckIn(t.Context(), r.config(operator), l); err == nil || errors.Is(err, player.ErrRevoked) {
		t.Fatalf("as another user: %v", err)
	}
	p.holds(nil, l)

	// Enrolling again does not bring a freed device's old lease back.
	r.Call("DELETE", "/admin/devices/"+p.did, operator, nil).Want(200)
	later := p.lease(nil, player.Terms{}, kept)
	p.checkIn(player.ErrRevoked, l)
	p.holds(player.ErrNotHeld, l)

	r.Call("PUT", "/admin/blocks/alice", operator, nil).Want(204)
	p.checkIn(player.ErrRevoked, later)
	p.holds(player.ErrNotHeld, later)

	p = r.phone(operator)
	l = p.lease(nil, player.Terms{}, kept)
	revoke(kept)
	p.checkIn(player.ErrRevoked, l)
}
