// Package player is the client of cdn/keys/v1: it gets the keys of encrypted
// blobs from a keyturn server over QUIC, and keeps leases for playing offline.
//
// A [Client] holds one authenticated connection. It follows the rotation of
// epoch keys, and connects again by itself when the connection is lost:
//
//	endpoint, err := player.Discover(ctx, http.DefaultClient, "https://keys.example")
//	client, err := player.Dial(ctx, player.Config{Endpoint: endpoint, Token: token})
//	defer client.Close()
//	plaintext, err := client.Play(ctx, "https://cdn.example/media", hash)
//
// A [Device] takes a [Lease] through a client, and later plays with no server:
//
//	device, err := player.OpenDevice(identity, ledgerDir)
//	lease, err := device.Lease(ctx, client, hashes, player.Terms{Plays: 3})
//	plaintext, err := device.Play(ctx, lease, "/media/downloads", hash)
//
// It is this package that enforces a lease's expiry and play count. Whoever has
// the device's identity and other code can read the keys in a lease for good.
package player

import (
	"context"
	"crypto/ed25519"
	"crypto/tls"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/quic-go/quic-go"
	"golang.org/x/sync/semaphore"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/text/redact"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/epoch/blob"
	"github.com/keyturn/keyturn/release/epoch/internal/protocol"
)

const (
	dialRetryTime    = 3 * time.Second
	requestRetryTime = 20 * time.Second
	firstPause       = 20 * time.Millisecond
	longestPause     = time.Second
)

// A Config says where to connect, and as whom. It prints as redacted.
type Config struct {
	redact.Always
	Endpoint Endpoint
	// Token returns a bearer token. It is called for each new connection, so a
	// client outlives any one token.
	Token func(context.Context) (string, error)
	// Identity is this end's node key. If it is nil a random one is made, which
	// is enough for anything but leases.
	Identity ed25519.PrivateKey
}

// A Client is safe for concurrent use. It prints as redacted.
type Client struct {
	redact.Always
	config Config
	tls    *tls.Config

	lifetime context.Context
	end      context.CancelCauseFunc
	lock     *semaphore.Weighted // guards link; unlike with a mutex, waiting can end with a context
	link     *link
}

// Dial connects and authenticates. The context bounds only that.
func Dial(ctx context.Context, config Config) (*Client, error) {
	var err error
	switch {
	case config.Token == nil:
		return nil, errors.New("player: Config.Token is nil")
	case len(config.Endpoint.NodeID) != ed25519.PublicKeySize:
		return nil, errors.New("player: the endpoint's node id is not an Ed25519 public key")
	case config.Identity == nil:
		_, config.Identity, err = ed25519.GenerateKey(nil)
	case len(config.Identity) != ed25519.PrivateKeySize:
		return nil, errors.New("player: the identity is not an Ed25519 private key")
	}
	if err := errors.Join(err, checkAddress(config.Endpoint.Address)); err != nil {
		return nil, err
	}
	c := &Client{config: config, lock: semaphore.NewWeighted(1)}
	if c.tls, err = protocol.ClientTLS(config.Identity, config.Endpoint.NodeID); err != nil {
		return nil, err
	}
	c.lifetime, c.end = context.WithCancelCause(context.Background())
	if err := c.retry(ctx, dialRetryTime, func(*link) error { return nil }); err != nil {
		_ = c.Close()
		return nil, err
	}
	return c, nil
}

// Close ends the connection and wipes its epoch keys.
func (c *Client) Close() error {
	c.end(ErrClosed)
	_ = c.lock.Acquire(context.Background(), 1)
	defer c.lock.Release(1)
	if c.link != nil {
		c.link.close()
		<-c.link.done
	}
	return nil
}

// Key returns a blob's key. While the server is out of reach it keeps trying,
// for 20 seconds or until ctx ends.
func (c *Client) Key(ctx context.Context, hash blob.Hash) (key escrow.Key, err error) {
	err = c.retry(ctx, requestRetryTime, func(l *link) (err error) {
		key, err = l.key(ctx, hash)
		return err
	})
	if err != nil {
		return escrow.Key{}, fmt.Errorf("blob %s: %w", hash, err)
	}
	return key, nil
}

// Play returns a blob's plaintext. It asks for the key only once [blob.Fetch]
// has checked the hash, so a bad download costs no release.
func (c *Client) Play(ctx context.Context, origin string, hash blob.Hash) ([]byte, error) {
	sealed, err := blob.Fetch(ctx, origin, hash)
	if err != nil {
		return nil, err
	}
	key, err := c.Key(ctx, hash)
	if err != nil {
		return nil, err
	}
	return blob.Open(sealed, key)
}

// retry calls use with an open link, and tries again after a temporary failure for up to retryTime.
func (c *Client) retry(ctx context.Context, retryTime time.Duration, use func(*link) error) error {
	deadline := time.Now().Add(retryTime)
	for pause := firstPause; ; pause = min(2*pause, longestPause) {
		l, replacing, err := c.currentLink(ctx)
		if err == nil {
			err = use(l)
		}
		if err != nil && ctx.Err() != nil {
			return ctx.Err()
		}
		// The server may not have noticed yet that our last connection is gone.
		temporary := errors.Is(err, ErrUnavailable) || (replacing && errors.Is(err, errStreamLimit))
		if !temporary || time.Now().After(deadline) {
			return err
		}
		select {
		case <-time.After(pause/2 + rand.N(pause/2)):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// currentLink returns a link that has not ended, and whether it had to replace one.
func (c *Client) currentLink(ctx context.Context) (l *link, replacing bool, err error) {
	if err := c.lock.Acquire(ctx, 1); err != nil {
		return nil, false, err
	}
	defer c.lock.Release(1)

	ended := c.link != nil && c.link.ended()
	if ended && c.link.closedByAdmin {
		c.end(errClosedByAdmin)
	}
	if c.lifetime.Err() != nil {
		return nil, false, context.Cause(c.lifetime)
	}
	if c.link != nil && !ended {
		return c.link, false, nil
	}

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(c.lifetime, cancel)()
	token, err := c.config.Token(ctx)
	if err != nil {
		return nil, ended, fmt.Errorf("getting a token: %w", err)
	}
	if l, err = connect(ctx, c.config.Endpoint.Address, c.tls, token); err == nil {
		c.link = l
	}
	return l, ended, err
}

// Errors of a [Client]. A refused token is [posture.ErrUnauthorized], and a key
// that is unknown, revoked or not for this caller is [escrow.ErrNoSuchKey].
var (
	// ErrUnavailable means that the server could not be reached, or could not
	// answer, for as long as the client kept trying.
	ErrUnavailable = errors.New("the key server is unavailable")
	// ErrWrongServer means that the peer's node id is not [Endpoint.NodeID]. It
	// has not been sent the token.
	ErrWrongServer = protocol.ErrWrongServer
	// ErrClosed means that [Client.Close] was called, or that an admin closed
	// the stream. The client does not connect again.
	ErrClosed = errors.New("the key stream is closed")
	// ErrLimit means too many streams or devices for this user, or too many
	// blobs for one lease. The message says which.
	ErrLimit = errors.New("over a limit")
)

// Errors of a lease.
var (
	// ErrNotLease means that the bytes are not a lease of a known version.
	ErrNotLease = protocol.ErrNotLease
	// ErrAltered means that a lease is not as its server signed it.
	ErrAltered = protocol.ErrAltered
	// ErrWrongDevice means that a lease is sealed to another identity.
	ErrWrongDevice = protocol.ErrWrongDevice
	// ErrNotHeld means that the device's ledger has no entry for a lease. A
	// check-in replaces it with one that has.
	ErrNotHeld = errors.New("this device's ledger does not hold the lease: " +
		"it was taken elsewhere, or has been renewed or revoked")
	// ErrNotLeased means that a blob is not among a lease's.
	ErrNotLeased = errors.New("the lease does not cover this blob")
	// ErrExpired means that a lease's time is over.
	ErrExpired = errors.New("the lease has expired")
	// ErrUsedUp means that a lease has no plays left.
	ErrUsedUp = errors.New("the lease has no plays left")
	// ErrClockSetBack means that the clock is behind a time that the device has seen.
	ErrClockSetBack = errors.New("this device's clock has been set back")
	// ErrRevoked means that a check-in ended the lease.
	ErrRevoked = errors.New("the lease is revoked")
)

var (
	errBlocked       = fmt.Errorf("%w: the user is blocked", posture.ErrUnauthorized)
	errClosedByAdmin = fmt.Errorf("%w: an admin closed it", ErrClosed)
	errStreamLimit   = fmt.Errorf("%w: %w", ErrLimit, protocol.StreamLimit)
)

// translate turns a failure on a stream or connection into one of our errors.
func translate(err error) error {
	if errors.Is(err, ErrWrongServer) {
		return ErrWrongServer
	}
	if code, ok := errors.AsType[protocol.Code](err); ok {
		return fmt.Errorf("reading the key server's answer: %w", code)
	}
	reset, ok := errors.AsType[*quic.StreamError](err)
	if !ok || !reset.Remote {
		return fmt.Errorf("%w: %v", ErrUnavailable, err) //nolint:errorlint // quic-go's types are not part of our API
	}
	switch code := protocol.Code(reset.ErrorCode); code {
	case protocol.Unauthorized:
		return posture.ErrUnauthorized
	case protocol.NotFound:
		return escrow.ErrNoSuchKey
	case protocol.Unavailable, protocol.NoError:
		return ErrUnavailable
	case protocol.StreamLimit:
		return errStreamLimit
	case protocol.DeviceLimit, protocol.BlobLimit:
		return fmt.Errorf("%w: %w", ErrLimit, code)
	case protocol.LeaseRevoked:
		return ErrRevoked
	default:
		return fmt.Errorf("the key server refused the request: %w", code)
	}
}
