// Package protocol holds the handshake, frames, envelopes, leases and error codes of cdn/keys/v1.
// docs/reference/epoch.md gives the same layouts, with test vectors.
package protocol

import (
	"crypto/cipher"
	"crypto/rand"
	"fmt"

	"golang.org/x/crypto/chacha20poly1305"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/text/redact"
	"github.com/keyturn/keyturn/release/epoch/blob"
)

// A Message is the content of one frame: one of the types below, whose fields are in the order of the wire.
type Message any

// kinds lists the messages by their discriminants, which deCDN's draft fixes.
var kinds = []Message{
	EpochKeyAuth{}, EpochKey{}, EpochKeyRevoked{}, PlayRequest{}, PlayResponse{}, LeaseRequest{}, LeaseResponse{},
}

// EpochKeyAuth opens a connection's key stream.
type EpochKeyAuth struct {
	redact.Always
	Token string
}

// EpochKey gives the key under which envelopes come from now on.
type EpochKey struct {
	EpochID uint64
	Key     escrow.Key
}

// EpochKeyRevoked withdraws every key sent so far.
type EpochKeyRevoked struct {
	LastEpochID uint64
	Reason      Reason
}

// PlayRequest asks for one blob's key.
type PlayRequest struct {
	Hash blob.Hash
}

// PlayResponse is an envelope: a blob's key under an epoch key.
type PlayResponse struct {
	Wrapped []byte
	EpochID uint64
	Hash    blob.Hash
}

// LeaseRequest is the draft's OfflineLeaseRequest. The fields after Device are
// ours, and a frame may end before any of them.
type LeaseRequest struct {
	Hashes []blob.Hash
	Device [32]byte
	// Seconds and Plays are 0 for the most that the server gives.
	Seconds, Plays uint32 `postcard:"optional"`
	// Renews is the lease to check in, which then decides the hashes and terms.
	Renews []byte `postcard:"optional"`
}

// LeaseResponse is the draft's OfflineLeaseResponse.
type LeaseResponse struct {
	Lease []byte
}

const (
	nonceSize   = chacha20poly1305.NonceSizeX
	wrappedSize = nonceSize + escrow.KeySize + chacha20poly1305.Overhead
)

// Wrap returns nonce(24) ‖ XChaCha20-Poly1305(epochKey, blobKey).
func Wrap(epochKey, blobKey *escrow.Key) []byte {
	nonce := make([]byte, nonceSize, wrappedSize)
	rand.Read(nonce)
	return newCipher(epochKey).Seal(nonce, nonce, blobKey[:], nil)
}

// Unwrap undoes [Wrap], and reports whether epochKey was the right one.
func Unwrap(epochKey *escrow.Key, wrapped []byte) (blobKey escrow.Key, ok bool) {
	if len(wrapped) != wrappedSize {
		return escrow.Key{}, false
	}
	_, err := newCipher(epochKey).Open(blobKey[:0], wrapped[:nonceSize], wrapped[nonceSize:], nil)
	return blobKey, err == nil
}

func newCipher(key *escrow.Key) cipher.AEAD {
	aead, err := chacha20poly1305.NewX(key[:])
	if err != nil {
		panic(err) // only for a key of the wrong length
	}
	return aead
}

// A Code says why a stream was reset or a connection closed. The draft fixes
// only [UnknownMessage].
type Code uint64

// The codes. Each is also an error.
const (
	NoError Code = iota
	UnknownMessage
	Malformed
	TooLarge
	Unauthorized
	NotFound
	Unavailable
	StreamLimit
	DeviceLimit
	BlobLimit
	WrongDevice
	LeaseRevoked
	ForeignLease
)

var codeTexts = [...]string{
	NoError:        "closed",
	UnknownMessage: "unknown message",
	Malformed:      "malformed or unexpected message",
	TooLarge:       "frame too large",
	Unauthorized:   "unauthorized",
	NotFound:       "not found",
	Unavailable:    "unavailable",
	StreamLimit:    "this user has too many streams open",
	DeviceLimit:    "this user has leases on too many devices",
	BlobLimit:      "more blobs than the server allows in one lease",
	WrongDevice:    "the device id is not this connection's node id",
	LeaseRevoked:   "the lease is revoked",
	ForeignLease:   "the lease was issued to another user or by another server",
}

func (c Code) Error() string {
	if c < Code(len(codeTexts)) {
		return codeTexts[c]
	}
	return fmt.Sprintf("error code %#x", uint64(c))
}

// A Reason says why epoch keys were withdrawn. After [RootReplaced] a new key
// follows; after any other the key stream ends.
type Reason uint32

// The reasons.
const (
	RootReplaced Reason = iota
	TokenExpired
	TokenRevoked
	Blocked
	ClosedByAdmin
	// Interrupted means that the server is stopping or cannot check the
	// caller just now. The client should connect again.
	Interrupted
)
