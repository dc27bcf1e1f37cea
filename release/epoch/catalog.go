package epoch

import (
	"cmp"
	"crypto/subtle"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/internal/records/listing"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/epoch/blob"
)

const (
	maxCatalogText = 1024
	catalogFormat  = 1
)

// A catalogEntry is the Meta of a blob's key, so that revoking the key also removes the entry.
type catalogEntry struct {
	Format int `json:"format"`
	api.BlobObject
}

func (l *Lane) ingest(call *release.Call) error {
	var body api.PutBlobsRequest
	if err := call.Bind(&body); err != nil {
		return err
	}
	if len(body.Blobs) == 0 {
		return fault.BadRequest("blobs is empty")
	}
	policy, err := keys.EncodePolicy(body.Policy)
	if err != nil {
		return err
	}
	ids, records := make([]string, len(body.Blobs)), make([]keys.Record, len(body.Blobs))
	for i, entry := range body.Blobs {
		if ids[i], records[i], err = newBlobRecord(entry); err != nil {
			return fault.BadRequest("blob %d of %d: %v", i+1, len(ids), err)
		}
		records[i].Policy = policy
	}
	act := call.Act()
	err = l.runtime.Update(call.Context(), act, func(change *actors.Change) error {
		for i, id := range ids {
			owner, err := putBlob(change.Tx, act.Caller.Identity, id, records[i])
			if err != nil {
				return err
			}
			change.Note(actors.Event{KeyID: id, Owner: owner})
		}
		return nil
	})
	if err != nil {
		return err
	}
	return call.Reply(nil)
}

func newBlobRecord(entry api.NewBlob) (id string, record keys.Record, err error) {
	hash, err := blob.ParseHash(entry.Hash)
	if err != nil {
		return "", record, fmt.Errorf("hash: %w", err)
	}
	if hash.String() != entry.Hash {
		// It becomes a key id, and must be revoked by the very string that was sent.
		return "", record, errors.New("hash must be in lower case, with no spaces")
	}
	if _, err := escrow.KeyFromBytes(entry.BlobKey); err != nil {
		return "", record, fmt.Errorf("blob_key: %w", err)
	}
	if entry.Size < blob.Overhead || entry.Size > blob.MaxSize+blob.Overhead {
		return "", record, errors.New("size must be the ciphertext's: 40 bytes more than a plaintext of at most 4 GiB")
	}
	if max(len(entry.Bucket), len(entry.Key), len(entry.ContentType), len(entry.Name)) > maxCatalogText {
		return "", record, fmt.Errorf("bucket, key, content_type and name are limited to %d bytes each", maxCatalogText)
	}
	entry.Key = cmp.Or(entry.Key, hash.String())
	entry.ContentType = cmp.Or(entry.ContentType, "application/octet-stream")
	meta, err := json.Marshal(catalogEntry{Format: catalogFormat, BlobObject: entry.BlobObject})
	return hash.String(), keys.Record{Lane: laneName, Key: entry.BlobKey, Meta: meta}, err
}

// putBlob stores a new blob's key, and accepts the same key again without changing anything:
// a repeated request must not undo a revocation or a change of policy.
func putBlob(tx *escrow.Tx, caller posture.Identity, id string, record keys.Record) (owner string, err error) {
	if _, err := keys.Owner(tx, caller, id); err != nil {
		return "", err
	}
	if tx.Get(keys.Name(id)) == nil {
		return keys.Put(tx, caller, id, record, keys.Create)
	}
	old, err := keys.Load(tx, id)
	if err != nil || old.Lane != laneName || subtle.ConstantTimeCompare(old.Key, record.Key) != 1 {
		return "", fault.Conflict("the blob %s has another key, or was revoked: encrypt the file anew", id)
	}
	return old.Tenant, nil
}

func (l *Lane) listBlobs(call *release.Call) error {
	page, err := listing.NewPage[api.Blob](call.Query("limit"))
	if err != nil {
		return err
	}
	table, err := l.runtime.Read(call.Context(), call.Act())
	if err != nil {
		return err
	}
	for record, err := range (keys.Scope{}).Keys(table, call.Query("after")) {
		id := record.ID
		if err != nil {
			return err
		}
		if record.Lane != laneName || !call.Caller.Manages(record.Tenant) {
			continue
		}
		var entry catalogEntry
		if json.Unmarshal(record.Meta, &entry) != nil || entry.Format != catalogFormat {
			return fmt.Errorf("the catalog entry of %s is damaged, or was written by a newer keyturn", id)
		}
		blob := api.Blob{
			Hash: id, BlobObject: entry.BlobObject, TenantID: record.Tenant,
			CreatedAt: time.Unix(0, record.Created).UTC(),
		}
		if !page.Add(id, blob) {
			break
		}
	}
	return call.Reply(api.BlobPage{Blobs: page.Items, Next: page.Next})
}
