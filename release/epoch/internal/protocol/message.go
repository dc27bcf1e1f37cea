// Package protocol holds the frames, envelopes and error codes of cdn/keys/v1.
// docs/epoch.md gives the same layouts, with test vectors.
package protocol

import (
	"math"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/text/redact"
	"github.com/keyturn/keyturn/release/epoch/blob"
	"github.com/keyturn/keyturn/release/epoch/internal/postcard"
)

// The discriminants, which deCDN's draft fixes.
const (
	kindEpochKeyAuth = iota
	kindEpochKey
	kindEpochKeyRevoked
	kindPlayRequest
	kindPlayResponse
	kindLeaseRequest
	kindLeaseResponse
)

// A Message is the content of one frame.
type Message interface {
	appendTo(b []byte) []byte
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
	Seconds, Plays uint32
	// Renews is the lease to check in, which then decides the hashes and terms.
	Renews []byte
}

// LeaseResponse is the draft's OfflineLeaseResponse.
type LeaseResponse struct {
	Lease []byte
}

func (m EpochKeyAuth) appendTo(b []byte) []byte {
	return postcard.AppendBytes(append(b, kindEpochKeyAuth), m.Token)
}

func (m EpochKey) appendTo(b []byte) []byte {
	return append(postcard.AppendUint(append(b, kindEpochKey), m.EpochID), m.Key[:]...)
}

func (m EpochKeyRevoked) appendTo(b []byte) []byte {
	b = postcard.AppendUint(append(b, kindEpochKeyRevoked), m.LastEpochID)
	return postcard.AppendUint(b, uint64(m.Reason))
}

func (m PlayRequest) appendTo(b []byte) []byte {
	return append(append(b, kindPlayRequest), m.Hash[:]...)
}

func (m PlayResponse) appendTo(b []byte) []byte {
	b = postcard.AppendBytes(append(b, kindPlayResponse), m.Wrapped)
	return append(postcard.AppendUint(b, m.EpochID), m.Hash[:]...)
}

func (m LeaseRequest) appendTo(b []byte) []byte {
	b = append(postcard.AppendList(append(b, kindLeaseRequest), m.Hashes), m.Device[:]...)
	b = postcard.AppendUint(b, uint64(m.Seconds))
	b = postcard.AppendUint(b, uint64(m.Plays))
	return postcard.AppendBytes(b, m.Renews)
}

func (m LeaseResponse) appendTo(b []byte) []byte {
	return postcard.AppendBytes(append(b, kindLeaseResponse), m.Lease)
}

// decode reads a frame's body, ignoring what is left over.
func decode(body []byte) (Message, error) {
	d := postcard.NewDecoder(body)
	var message Message
	switch d.Uint(math.MaxUint64) {
	case kindEpochKeyAuth:
		message = EpochKeyAuth{Token: d.Text()}
	case kindEpochKey:
		m := EpochKey{EpochID: d.Uint(math.MaxUint64)}
		d.Array(m.Key[:])
		message = m
	case kindEpochKeyRevoked:
		message = EpochKeyRevoked{LastEpochID: d.Uint(math.MaxUint64), Reason: Reason(d.Uint(math.MaxUint32))}
	case kindPlayRequest:
		var m PlayRequest
		d.Array(m.Hash[:])
		message = m
	case kindPlayResponse:
		m := PlayResponse{Wrapped: d.Bytes(), EpochID: d.Uint(math.MaxUint64)}
		d.Array(m.Hash[:])
		message = m
	case kindLeaseRequest:
		message = decodeLeaseRequest(d)
	case kindLeaseResponse:
		message = LeaseResponse{Lease: d.Bytes()}
	default:
		return nil, UnknownMessage
	}
	if d.Err() != nil {
		return nil, Malformed
	}
	return message, nil
}

func decodeLeaseRequest(d *postcard.Decoder) LeaseRequest {
	m := LeaseRequest{Hashes: postcard.List[blob.Hash](d)}
	d.Array(m.Device[:])
	if d.Remaining() > 0 {
		m.Seconds = uint32(d.Uint(math.MaxUint32))
	}
	if d.Remaining() > 0 {
		m.Plays = uint32(d.Uint(math.MaxUint32))
	}
	if d.Remaining() > 0 {
		m.Renews = d.Bytes()
	}
	return m
}
