package player

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"time"

	"github.com/keyturn/keyturn/internal/files/safefile"
	"github.com/keyturn/keyturn/internal/text/redact"
	"github.com/keyturn/keyturn/release/epoch/blob"
	"github.com/keyturn/keyturn/release/epoch/internal/protocol"
)

// A Device is an identity with a ledger of the leases that it holds. Any number
// of goroutines and processes may share one. It prints as redacted.
type Device struct {
	redact.Always
	identity ed25519.PrivateKey
	ledger   string
	now      func() time.Time
}

// OpenDevice keeps the identity's ledger in dir, which it creates if need be.
func OpenDevice(identity ed25519.PrivateKey, dir string) (*Device, error) {
	if len(identity) != ed25519.PrivateKeySize {
		return nil, errors.New("player: the identity is not an Ed25519 private key")
	}
	if err := safefile.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	name := hex.EncodeToString(identity.Public().(ed25519.PublicKey)) + ".json"
	return &Device{identity: identity, ledger: filepath.Join(dir, name), now: time.Now}, nil
}

// Lease takes a lease on all of the blobs, or on none. The client must have been
// dialled with the device's identity.
func (d *Device) Lease(ctx context.Context, client *Client, hashes []blob.Hash, terms Terms) (*Lease, error) {
	switch {
	case len(hashes) == 0:
		return nil, errors.New("a lease needs at least one blob")
	case len(hashes) > protocol.MaxLeaseBlobs:
		return nil, fmt.Errorf("%w: %w", ErrLimit, protocol.BlobLimit)
	case terms.TTL != 0 && terms.TTL < time.Second:
		return nil, errors.New("a lease must last at least a second")
	case terms.Plays < 0 || terms.Plays > math.MaxInt32:
		return nil, fmt.Errorf("a play count must be from 0 to %d", math.MaxInt32)
	}
	seconds := uint32(min(terms.TTL/time.Second, math.MaxUint32))
	ask := protocol.LeaseRequest{Hashes: hashes, Seconds: seconds, Plays: uint32(terms.Plays)}
	return d.obtain(ctx, client, ask, nil)
}

// CheckIn connects with the device's identity and trades a lease for a new one,
// with a fresh expiry and play count, on those of its blobs that the user may
// still have. If none is left, the device was freed or the user is blocked, the
// error is [ErrRevoked]. In both cases the old lease plays no more; after any
// other error it is as it was.
func (d *Device) CheckIn(ctx context.Context, config Config, old *Lease) (*Lease, error) {
	if !old.signed.IsFor(d.identity) {
		return nil, ErrWrongDevice
	}
	if !old.signedBy(config.Endpoint.NodeID) {
		return nil, fmt.Errorf("the lease is from another server: %w", ErrWrongServer)
	}
	config.Identity = d.identity
	var renewed *Lease
	client, err := Dial(ctx, config)
	if err == nil {
		defer client.Close()
		renewed, err = d.obtain(ctx, client, protocol.LeaseRequest{Renews: old.data}, old)
	}
	if errors.Is(err, errBlocked) {
		err = fmt.Errorf("%w: the user is blocked", ErrRevoked)
	}
	if errors.Is(err, ErrRevoked) {
		err = errors.Join(err, updateLedger(context.WithoutCancel(ctx), d.ledger, func(b *ledger) error {
			delete(b.Leases, old.digest())
			return nil
		}))
	}
	return renewed, err
}

// obtain gets a lease from the server and records it in the ledger, in place of old if that is not nil.
func (d *Device) obtain(ctx context.Context, client *Client, ask protocol.LeaseRequest, old *Lease) (*Lease, error) {
	// The server counts releases, so make sure that the ledger can be written before asking.
	if err := updateLedger(ctx, d.ledger, func(*ledger) error { return nil }); err != nil {
		return nil, err
	}
	if !client.config.Identity.Equal(d.identity) {
		return nil, errors.New("player: the client was not dialled with the device's identity")
	}
	ask.Device = [32]byte(d.identity.Public().(ed25519.PublicKey))
	var answer protocol.LeaseResponse
	err := client.retry(ctx, requestRetryTime, func(l *link) (err error) {
		answer, err = request[protocol.LeaseResponse](ctx, l, ask)
		return err
	})
	if err != nil {
		return nil, err
	}
	l, err := ParseLease(answer.Lease)
	switch {
	case err != nil:
		return nil, err
	case !l.signedBy(client.config.Endpoint.NodeID):
		return nil, ErrWrongServer
	case !l.signed.IsFor(d.identity):
		return nil, ErrWrongDevice
	}
	err = updateLedger(context.WithoutCancel(ctx), d.ledger, func(b *ledger) error {
		if old != nil {
			delete(b.Leases, old.digest())
		}
		b.add(l)
		return nil
	})
	if err != nil {
		return nil, err
	}
	return l, nil
}

// Play returns a blob's plaintext with no server. The play is on disk before it
// returns, and is not counted if the blob cannot be fetched or opened.
func (d *Device) Play(ctx context.Context, l *Lease, origin string, hash blob.Hash) ([]byte, error) {
	index := slices.Index(l.signed.Hashes, hash)
	if index < 0 {
		return nil, fmt.Errorf("blob %s: %w", hash, ErrNotLeased)
	}
	if _, err := d.Check(ctx, l); err != nil {
		return nil, err
	}
	key, err := l.signed.Key(index, d.identity)
	if err != nil {
		return nil, err
	}
	sealed, err := blob.Fetch(ctx, origin, hash)
	if err != nil {
		return nil, err
	}
	plaintext, err := blob.Open(sealed, key)
	if err != nil {
		return nil, err
	}
	if _, err := d.countPlays(ctx, l, 1); err != nil {
		clear(plaintext)
		return nil, err
	}
	return plaintext, nil
}

// Check returns how often the lease has played, and the error with which it
// would be refused now.
func (d *Device) Check(ctx context.Context, l *Lease) (played int, err error) {
	return d.countPlays(ctx, l, 0)
}

func (d *Device) countPlays(ctx context.Context, l *Lease, plays int) (played int, err error) {
	if !l.signed.IsFor(d.identity) {
		return 0, ErrWrongDevice
	}
	err = updateLedger(ctx, d.ledger, func(b *ledger) error {
		refusal := b.check(l, d.now())
		held := b.Leases[l.digest()]
		if refusal == nil {
			held.Played += plays
			b.Leases[l.digest()] = held
		}
		played = held.Played
		return refusal
	})
	return played, err
}

// A Lease holds the keys of some blobs, sealed to one device and signed by a server.
type Lease struct {
	data   []byte
	signed *protocol.Lease
}

// ParseLease reads what [Lease.Bytes] returned. It fails with [ErrNotLease] or
// [ErrAltered].
func ParseLease(data []byte) (*Lease, error) {
	data = bytes.Clone(data)
	signed, err := protocol.ParseLease(data)
	if err != nil {
		return nil, err
	}
	return &Lease{data: data, signed: signed}, nil
}

// Bytes returns the lease as it is stored.
func (l *Lease) Bytes() []byte { return bytes.Clone(l.data) }

// Hashes returns the blobs that the lease covers.
func (l *Lease) Hashes() []blob.Hash { return slices.Clone(l.signed.Hashes) }

// Expires returns the first instant at which the lease is refused.
func (l *Lease) Expires() time.Time { return l.signed.Expires }

// Plays returns how many plays the lease began with, over all of its blobs, or
// 0 if there is no limit.
func (l *Lease) Plays() int { return int(l.signed.Plays) }

func (l *Lease) signedBy(server ed25519.PublicKey) bool {
	return bytes.Equal(l.signed.Server[:], server)
}

// digest names the lease in a ledger. It covers every byte, so a lease that is
// edited and signed with another key is not found in the ledger.
func (l *Lease) digest() string {
	sum := sha256.Sum256(l.data)
	return hex.EncodeToString(sum[:])
}

// Terms ask for less than the server would give. Zero asks for the most.
type Terms struct {
	TTL   time.Duration
	Plays int
}
