package api

import (
	"time"

	"github.com/keyturn/keyturn/posture"
)

// MaxBlobs is the most blobs in one [PutBlobsRequest]. Each takes two records, and every
// store commits at least 120.
const MaxBlobs = 50

// QUICTransport is "quic" in the handshake document's transports.
type QUICTransport struct {
	ALPN    string `json:"alpn"`
	Address string `json:"address"`
	// NodeID is a DID, and is absent until the server has reached its store.
	NodeID       string `json:"node_id,omitempty"`
	EpochSeconds int64  `json:"epoch_seconds"`
}

// A BlobObject says where a blob's ciphertext is, and what it holds.
type BlobObject struct {
	Bucket string `json:"bucket" openapi:"optional"`
	// Key is the object's name in the bucket, as object stores use the word.
	Key string `json:"key" openapi:"optional"`
	// Size is that of the ciphertext.
	Size        int64  `json:"size"`
	ContentType string `json:"content_type" openapi:"optional"`
	Name        string `json:"name,omitempty"`
}

// PutBlobsRequest is the body of POST /blobs.
type PutBlobsRequest struct {
	Blobs  []NewBlob       `json:"blobs"`
	Policy *posture.Policy `json:"policy,omitempty"`
}

// A NewBlob is a blob with its key.
type NewBlob struct {
	Hash    string `json:"hash"`
	BlobKey Secret `json:"blob_key"`
	BlobObject
}

// A Blob is a row of the catalog.
type Blob struct {
	Hash string `json:"hash"`
	BlobObject
	TenantID  string    `json:"tenant_id"`
	CreatedAt time.Time `json:"created_at"`
}

// A BlobPage answers GET /blobs.
type BlobPage struct {
	Blobs []Blob `json:"blobs"`
	Next  string `json:"next,omitempty"`
}

// A Stream is an open key stream.
type Stream struct {
	ID        string    `json:"id"`
	UserID    string    `json:"user_id"`
	TenantID  string    `json:"tenant_id"`
	NodeID    string    `json:"node_id"`
	Address   string    `json:"address"`
	OpenedAt  time.Time `json:"opened_at"`
	EpochID   uint64    `json:"epoch_id"`
	Envelopes uint64    `json:"envelopes"`
}

// StreamList answers GET /admin/streams, newest first.
type StreamList struct {
	Listening bool `json:"listening"`
	// Total counts those beyond the limit too.
	Total   int      `json:"total"`
	Streams []Stream `json:"streams"`
}

// Closed answers DELETE /admin/streams.
type Closed struct {
	Closed int `json:"closed"`
}

// A Device may hold leases for a user.
type Device struct {
	DeviceID   string    `json:"device_id"`
	UserID     string    `json:"user_id"`
	TenantID   string    `json:"tenant_id"`
	EnrolledAt time.Time `json:"enrolled_at"`
	LeasedAt   time.Time `json:"leased_at"`
}

// A DevicePage answers GET /admin/devices.
type DevicePage struct {
	Devices []Device `json:"devices"`
	Next    string   `json:"next,omitempty"`
}

// Freed answers DELETE /admin/devices/:did.
type Freed struct {
	Freed int `json:"freed"`
}
