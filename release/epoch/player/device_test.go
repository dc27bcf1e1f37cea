package player

import (
	"crypto/ed25519"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/release/epoch/blob"
	"github.com/keyturn/keyturn/release/epoch/internal/protocol"
)

var issued = time.Unix(1_800_000_000, 0)

// An offline is a device that holds a lease for a day on one blob.
type offline struct {
	t           *testing.T
	identity    ed25519.PrivateKey
	dir, origin string
	hash        blob.Hash
	key         escrow.Key
	lease       *Lease
}

func newOffline(t *testing.T, plays uint32) *offline {
	o := &offline{t: t, dir: t.TempDir(), origin: t.TempDir()}
	_, o.identity, _ = ed25519.GenerateKey(nil)
	sealed, key, _ := blob.Seal(strings.NewReader("a film"), 6)
	o.hash, o.key = blob.Sum(sealed), key
	o.expect(os.WriteFile(filepath.Join(o.origin, o.hash.String()), sealed, 0o600), nil)
	o.lease = o.issue(plays)
	o.take(o.lease)
	return o
}

func (o *offline) issue(plays uint32) *Lease {
	_, server, _ := ed25519.GenerateKey(nil)
	data, err := protocol.IssueLease(protocol.Terms{
		Device: [32]byte(o.identity[32:]), Issued: issued, Expires: issued.Add(24 * time.Hour),
		Plays: plays, Hashes: []blob.Hash{o.hash},
	}, []escrow.Key{o.key}, server)
	o.expect(err, nil)
	l, err := ParseLease(data)
	o.expect(err, nil)
	return l
}

func (o *offline) take(l *Lease) {
	o.expect(updateLedger(o.t.Context(), o.device(0).ledger, func(b *ledger) error { b.add(l); return nil }), nil)
}

// device opens it anew each time, as a new process would.
func (o *offline) device(after time.Duration) *Device {
	d, err := OpenDevice(o.identity, o.dir)
	o.expect(err, nil)
	d.now = func() time.Time { return issued.Add(after) }
	return d
}

func (o *offline) play(after time.Duration) error {
	plaintext, err := o.device(after).Play(o.t.Context(), o.lease, o.origin, o.hash)
	if (string(plaintext) == "a film") != (err == nil) {
		o.t.Errorf("got %q with error %v", plaintext, err)
	}
	return err
}

func (o *offline) expect(got, want error) {
	o.t.Helper()
	if !errors.Is(got, want) {
		o.t.Errorf("got %v, want %v", got, want)
	}
}

func TestRacingPlaysAreCountedExactly(t *testing.T) {
	o := newOffline(t, 3)
	var played atomic.Int32
	var racers sync.WaitGroup
	for range 10 {
		racers.Go(func() {
			if err := o.play(time.Hour); err == nil {
				played.Add(1)
			} else {
				o.expect(err, ErrUsedUp)
			}
		})
	}
	if racers.Wait(); played.Load() != 3 {
		t.Fatalf("%d plays", played.Load())
	}
}

func TestAFailedFetchCostsNoPlay(t *testing.T) {
	o := newOffline(t, 1)
	_, err := o.device(0).Play(t.Context(), o.lease, t.TempDir(), o.hash)
	o.expect(err, blob.ErrNotAtOrigin)
	_, err = o.device(0).Play(t.Context(), o.lease, o.origin, blob.Hash{})
	o.expect(err, ErrNotLeased)
	o.expect(o.play(0), nil)
}

func TestClockSetBack(t *testing.T) {
	o := newOffline(t, 0)
	o.expect(o.play(-time.Hour), ErrClockSetBack)
	o.expect(o.play(10*time.Hour), nil)
	o.expect(o.play(10*time.Hour-time.Minute), nil)
	o.expect(o.play(9*time.Hour), ErrClockSetBack)
	o.expect(o.play(24*time.Hour-time.Second), nil)
	o.expect(o.play(24*time.Hour), ErrExpired)
	o.expect(o.play(24*time.Hour-time.Second), ErrExpired)
	o.expect(o.play(time.Hour), ErrExpired)

	fresh := o.issue(0)
	o.take(fresh)
	o.expect(o.play(time.Hour), ErrNotHeld)
	o.lease = fresh
	o.expect(o.play(time.Hour), nil)
}

func TestOnlyTheLeaseThatWasTakenPlays(t *testing.T) {
	o := newOffline(t, 1)
	o.lease = o.issue(1000)
	o.expect(o.play(0), ErrNotHeld)
	_, o.identity, _ = ed25519.GenerateKey(nil)
	o.expect(o.play(0), ErrWrongDevice)
}

func TestALostLedgerGivesNoPlaysBack(t *testing.T) {
	o := newOffline(t, 1)
	o.expect(o.play(0), nil)
	o.expect(os.WriteFile(o.device(0).ledger, []byte("{}"), 0o600), nil)
	o.expect(o.play(0), errLedgerDamaged)
	o.expect(os.Remove(o.device(0).ledger), nil)
	o.expect(o.play(0), ErrNotHeld)
}

// This text is on users' devices: never edit it.
func TestALedgerOfVersion1IsRead(t *testing.T) {
	const text = `{"version":1,"latest":"2027-01-15T18:00:00Z",` +
		`"leases":{"%x":{"expires":"2027-01-16T08:00:00Z","played":1}}}`
	o := newOffline(t, 2)
	path := filepath.Join(o.dir, fmt.Sprintf("%x.json", []byte(o.identity[32:])))
	o.expect(os.WriteFile(path, fmt.Appendf(nil, text, sha256.Sum256(o.lease.Bytes())), 0o600), nil)
	o.expect(o.play(9*time.Hour), ErrClockSetBack)
	o.expect(o.play(10*time.Hour), nil)
	o.expect(o.play(10*time.Hour), ErrUsedUp)
}
