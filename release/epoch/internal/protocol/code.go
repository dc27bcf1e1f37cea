package protocol

import "fmt"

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
