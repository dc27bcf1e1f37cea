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
	"slices"
	"time"

	"github.com/keyturn/keyturn/release/epoch/blob"
	"github.com/keyturn/keyturn/release/epoch/internal/lease"
	"github.com/keyturn/keyturn/release/epoch/internal/protocol"
)

// A Lease holds the keys of some blobs, sealed to one device and signed by a server.
type Lease struct {
	data   []byte
	signed *lease.Lease
}

// ParseLease reads what [Lease.Bytes] returned. It fails with [ErrNotLease] or
// [ErrAltered].
func ParseLease(data []byte) (*Lease, error) {
	data = bytes.Clone(data)
	signed, err := lease.Parse(data)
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

func (t Terms) request(hashes []blob.Hash) (protocol.LeaseRequest, error) {
	switch {
	case len(hashes) == 0:
		return protocol.LeaseRequest{}, errors.New("a lease needs at least one blob")
	case len(hashes) > protocol.MaxLeaseBlobs:
		return protocol.LeaseRequest{}, fmt.Errorf("%w: %w", ErrLimit, protocol.BlobLimit)
	case t.TTL != 0 && t.TTL < time.Second:
		return protocol.LeaseRequest{}, errors.New("a lease must last at least a second")
	case t.Plays < 0 || t.Plays > math.MaxInt32:
		return protocol.LeaseRequest{}, fmt.Errorf("a play count must be from 0 to %d", math.MaxInt32)
	}
	seconds := uint32(min(t.TTL/time.Second, math.MaxUint32))
	return protocol.LeaseRequest{Hashes: hashes, Seconds: seconds, Plays: uint32(t.Plays)}, nil
}

func (c *Client) lease(ctx context.Context, device ed25519.PrivateKey, ask protocol.LeaseRequest) (*Lease, error) {
	if !c.config.Identity.Equal(device) {
		return nil, errors.New("player: the client was not dialled with the device's identity")
	}
	ask.Device = [32]byte(device.Public().(ed25519.PublicKey))
	var answer protocol.LeaseResponse
	err := c.retry(ctx, requestRetryTime, func(l *link) (err error) {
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
	case !l.signedBy(c.config.Endpoint.NodeID):
		return nil, ErrWrongServer
	case !l.signed.IsFor(device):
		return nil, ErrWrongDevice
	}
	return l, nil
}
