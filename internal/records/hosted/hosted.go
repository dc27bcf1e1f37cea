// Package hosted is the records of the bundles that a server keeps in its content store.
package hosted

import (
	"encoding/json"
	"errors"
	"strings"
	"time"

	"github.com/keyturn/keyturn/escrow"
)

const (
	// ContentPrefix starts the name of every [Content] record; the name of its object follows.
	ContentPrefix = "content/"
	sharePrefix   = "share/"
)

var errDamaged = errors.New("a record of hosted content is damaged, or was written by a newer keyturn")

// A Content is one uploaded bundle. Its record is written before its object and revoked after that is
// deleted, so every object has a record, and none is deleted for lack of one.
type Content struct {
	Tenant  string `json:"tenant"`
	Edition string `json:"edition"`
	Size    int64  `json:"size"`
	// KeyID is one key of the edition, whose revocation shows that the edition has had keys in this store.
	KeyID string `json:"key_id"`
	// UploadEnds is when the upload is given up. It is zero once the content has been published.
	UploadEnds time.Time `json:"upload_ends,omitzero"`
	// Dropped says that its upload failed, or that another has taken its place.
	Dropped bool `json:"dropped,omitempty"`
}

// A Share says which content a workbook's readers are served.
type Share struct {
	Object  string    `json:"object"`
	Edition string    `json:"edition"`
	Size    int64     `json:"size"`
	By      string    `json:"by"`
	At      time.Time `json:"at"`
}

// ContentOf returns the content that a record holds, or nil if it is not a live record of that kind.
func ContentOf(stored *escrow.Record) (*Content, error) {
	if !stored.Live() || !strings.HasPrefix(stored.Name(), ContentPrefix) {
		return nil, nil
	}
	return decode[Content](stored)
}

// LoadContent returns nil if the object has no live record.
func LoadContent(table escrow.Reader, object string) (*Content, error) {
	return ContentOf(table.Get(ContentPrefix + object))
}

// Save writes the record of the object.
func (c *Content) Save(tx *escrow.Tx, object string) error { return save(tx, ContentPrefix+object, c) }

// LoadShare returns nil if the workbook has no content, or that has been deleted.
func LoadShare(table escrow.Reader, workbook string) (*Share, error) {
	stored := table.Get(sharePrefix + workbook)
	if !stored.Live() {
		return nil, nil
	}
	share, err := decode[Share](stored)
	if err != nil || !table.Get(ContentPrefix+share.Object).Live() {
		return nil, err
	}
	return share, nil
}

// WasShared reports whether the workbook has ever had content.
func WasShared(table escrow.Reader, workbook string) bool {
	return table.Get(sharePrefix + workbook).Live()
}

// Save makes it the workbook's share.
func (s *Share) Save(tx *escrow.Tx, workbook string) error { return save(tx, sharePrefix+workbook, s) }

func decode[T any](stored *escrow.Record) (*T, error) {
	record := new(T)
	if json.Unmarshal(stored.Value(), record) != nil {
		return nil, errDamaged
	}
	return record, nil
}

func save(tx *escrow.Tx, name string, record any) error {
	encoded, err := json.Marshal(record)
	if err == nil {
		tx.Put(name, encoded)
	}
	return err
}
