package hls

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/internal/records/hlsfilm"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/api"
)

// addFilm stores the playlists as one more key of the edition. So they have its policy, count towards its quota,
// and are suspended, revoked and restored with it.
func (l *lane) addFilm(call *release.Call) error {
	var film api.HLSFilm
	if err := call.Bind(&film); err != nil {
		return err
	}
	act := call.Act()
	act.KeyID = hlsfilm.ID(film.Edition)
	if err := escrow.CheckID(act.KeyID); err != nil {
		return fmt.Errorf("edition: %w", err)
	}
	packed, err := hlsfilm.Pack(&film)
	if err != nil {
		return fault.BadRequest("%v", err)
	}
	// The playlists' hash is stored as the key's bytes, so that a repeat can be told from another film.
	hash := sha256.Sum256(packed)
	err = l.runtime.Update(call.Context(), act, func(change *actors.Change) error {
		if _, err := keys.Owner(change, act.Caller.Identity, film.Edition); err != nil {
			return err
		}
		first, err := keys.Load(change, escrow.KeyID(film.Edition, hlsfilm.KeyPath(0)))
		if errors.Is(err, keys.ErrRevoked) {
			return keys.RevokedMeanwhile(film.Edition)
		} else if errors.Is(err, escrow.ErrNoSuchKey) {
			return fault.Conflict("%.200q has no film's keys: escrow those first", film.Edition)
		} else if err != nil {
			return err
		}
		// A repeat must not give the film the policy that its first key has got since.
		if held, err := keys.Load(change, act.KeyID); err == nil && bytes.Equal(held.Key, hash[:]) &&
			held.Lane == hlsfilm.Lane {
			change.Note(actors.Event{Owner: held.Tenant})
			return nil
		}
		record := keys.Record{Lane: hlsfilm.Lane, Key: hash[:], Meta: packed, Policy: first.Policy}
		owner, err := keys.Put(change.Tx, act.Caller.Identity, act.KeyID, record, keys.CreateOrRepeat)
		change.Note(actors.Event{Owner: owner})
		return err
	})
	if err != nil {
		return err
	}
	return call.Reply(nil)
}

// loadFilm makes no decision. Its caller must.
func loadFilm(table escrow.Reader, edition string) (hlsfilm.Film, error) {
	record, err := keys.Load(table, hlsfilm.ID(edition))
	if err != nil {
		return hlsfilm.Film{}, err
	} else if record.Lane != hlsfilm.Lane {
		return hlsfilm.Film{}, escrow.ErrNoSuchKey
	}
	return hlsfilm.Unpack(record.Meta)
}

// latestFilm returns the workbook's last edition that has a film, or else the workbook's own name.
func latestFilm(table *escrow.Snapshot, workbook string) (string, error) {
	latest := workbook
	for edition, err := range (keys.Scope{Prefix: workbook}).Editions(table, "") {
		if err != nil {
			return "", err
		}
		of, _ := escrow.SplitEdition(edition.Prefix)
		if of == workbook && keys.IsLive(table, hlsfilm.ID(edition.Prefix)) {
			latest = edition.Prefix
		}
	}
	return latest, nil
}
