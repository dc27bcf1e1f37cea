package player

import (
	"errors"
	"fmt"

	"github.com/quic-go/quic-go"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/epoch/internal/protocol"
)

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
