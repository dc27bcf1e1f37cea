package release

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
)

func (s *Server) putKey(call *Call) error {
	var body api.PutKeyRequest
	if err := call.Bind(&body); err != nil {
		return err
	}
	entry := api.NewKey{KeyID: call.Param("id"), KeyMaterial: body.KeyMaterial}
	write := api.PutKeysRequest{Keys: []api.NewKey{entry}, Policy: body.Policy, Replace: true}
	if err := s.put(call, write); err != nil {
		return err
	}
	return call.Reply(nil)
}

func (s *Server) putKeys(call *Call) error {
	var body api.PutKeysRequest
	if err := call.Bind(&body); err != nil {
		return err
	}
	if len(body.Keys) == 0 {
		return fault.BadRequest("keys is empty")
	}
	if err := s.put(call, body); err != nil {
		return err
	}
	return call.Reply(nil)
}

func (s *Server) mintKeys(call *Call) error {
	var body api.MintRequest
	if err := call.Bind(&body); err != nil {
		return err
	}
	if err := checkPrefix(body.Prefix); err != nil {
		return err
	}
	if len(body.Paths) == 0 {
		return fault.BadRequest("paths is empty")
	}
	if slices.Contains(body.Paths, "") {
		return fault.BadRequest("paths holds an empty path")
	}
	write := api.PutKeysRequest{Policy: body.Policy, Replace: body.Replace}
	var minted api.MintedKeys
	for _, path := range body.Paths {
		id, key := escrow.KeyID(body.Prefix, path), escrow.NewKey()
		write.Keys = append(write.Keys, api.NewKey{KeyID: id, KeyMaterial: api.KeyMaterial{Key: key[:]}})
		minted.Keys = append(minted.Keys, api.MintedKey{Path: path, KeyID: id, Algo: escrow.Algorithm, Key: key[:]})
	}
	if err := s.put(call, write); err != nil {
		return err
	}
	return call.Reply(minted)
}

// put escrows all of the keys, or none.
func (s *Server) put(call *Call, write api.PutKeysRequest) error {
	policy, err := keys.EncodePolicy(write.Policy)
	if err != nil {
		return err
	}
	records, seen := make([]keys.Record, len(write.Keys)), make(map[string]struct{}, len(write.Keys))
	for i, entry := range write.Keys {
		if seen[entry.KeyID] = struct{}{}; len(seen) <= i {
			return fault.BadRequest("the key %.200q is given twice", entry.KeyID)
		}
		if records[i], err = newRecord(entry); err != nil {
			if len(write.Keys) > 1 {
				return fault.BadRequest("key %d of %d: %v", i+1, len(write.Keys), err)
			}
			return fault.BadRequest("%v", err)
		}
		records[i].Policy = policy
	}
	store, err := storeFunc(call.Caller.Identity, &write)
	if err != nil {
		return err
	}
	act := call.Act()
	if act.KeyID = write.Keys[0].KeyID; write.Replacement != "" {
		act.Detail = "staged"
	}
	var unswept string
	put := func(change *actors.Change) error {
		followed, err := checkSeal(change, call.Caller.Identity, &write)
		if err != nil {
			return err
		}
		var budget keys.Budget
		for i, entry := range write.Keys {
			record := records[i]
			if err := budget.Spend(change, entry.KeyID, &record); err != nil {
				return err
			}
			if record.Policy == nil && followed != nil && !write.Replace &&
				keys.TakesPolicyOf(change, entry.KeyID, write.Follows) {
				record.Policy = followed
			}
			owner, err := store(change.Tx, entry.KeyID, record)
			if err != nil {
				unswept = escrow.Prefix(entry.KeyID)
				return err
			}
			change.Note(actors.Event{KeyID: entry.KeyID, Owner: owner})
		}
		return nil
	}
	return explainTooLarge(s.untilSettled(call.Context(), func() (string, error) {
		err := s.runtime.Update(call.Context(), act, put)
		if !errors.Is(err, keys.ErrUnswept) {
			return "", err // a write that was given up may still be running, and setting unswept
		}
		return unswept, err
	}))
}

// explainTooLarge says what a store's limit means for a write of keys.
func explainTooLarge(err error) error {
	if !errors.Is(err, escrow.ErrTooLarge) {
		return err
	}
	return fmt.Errorf("%w. Each key, workbook and later edition is a record: send fewer keys at a time", err)
}

// storeFunc returns what stores each key of a write.
func storeFunc(
	caller posture.Identity, write *api.PutKeysRequest,
) (func(*escrow.Tx, string, keys.Record) (owner string, err error), error) {
	if write.Replacement != "" {
		if write.Policy != nil || write.Replace || write.Repeat || write.Reserved || write.Follows != "" {
			return nil, fault.BadRequest("replacement goes with keys alone: its policy is given when it begins")
		}
		replacement, err := parseReplacement(write.Replacement)
		return func(tx *escrow.Tx, id string, record keys.Record) (string, error) {
			return keys.Stage(tx, caller, id, record, replacement)
		}, err
	}
	mode := keys.Create
	if write.Replace {
		mode = keys.Overwrite
	} else if write.Repeat {
		mode = keys.CreateOrRepeat
	}
	return func(tx *escrow.Tx, id string, record keys.Record) (string, error) {
		return keys.Put(tx, caller, id, record, mode)
	}, nil
}

// checkSeal refuses a write of a seal that a revocation has overtaken, and returns the
// policy of the key that it follows, if any.
func checkSeal(table escrow.Reader, caller posture.Identity, write *api.PutKeysRequest) (*keys.Policy, error) {
	prefix := escrow.Prefix(cmp.Or(write.Follows, write.Keys[0].KeyID))
	if !write.Reserved && write.Follows == "" {
		return nil, nil
	}
	if slices.ContainsFunc(write.Keys, func(key api.NewKey) bool { return escrow.Prefix(key.KeyID) != prefix }) {
		return nil, fault.BadRequest("with reserved or follows, all the keys must be of one edition")
	}
	_, err := keys.Owner(table, caller, prefix)
	if err == nil && write.Reserved {
		err = keys.CheckReserved(table, prefix)
	}
	if err != nil || write.Follows == "" {
		return nil, err
	}
	followed, err := keys.Load(table, write.Follows)
	if errors.Is(err, keys.ErrRevoked) {
		err = keys.RevokedMeanwhile(prefix)
	} else if errors.Is(err, escrow.ErrNoSuchKey) {
		err = fault.Conflict("follows names %.200q, and there is no such key", write.Follows)
	}
	return followed.Policy, err
}

func newRecord(entry api.NewKey) (record keys.Record, err error) {
	if err := escrow.CheckID(entry.KeyID); err != nil {
		return record, err
	}
	switch {
	case (entry.Key == nil) == (len(entry.Wrapped) == 0):
		return record, fault.BadRequest(`give either "key", or "wrapped" with at least one recipient`)
	case entry.Key != nil:
		record.Key = entry.Key
		_, err = escrow.KeyFromBytes(entry.Key)
		return record, err
	}
	copies := map[string][]byte{}
	for did, wrapped := range entry.Wrapped {
		recipient, err := parseCustodyRecipient(&did)
		if err != nil {
			return record, err
		}
		if copies[recipient.DID] != nil {
			return record, fault.BadRequest("wrapped names %s twice", recipient.DID)
		}
		if err := checkCopy(recipient.DID, wrapped); err != nil {
			return record, err
		}
		copies[recipient.DID] = wrapped
	}
	for _, did := range slices.Sorted(maps.Keys(copies)) {
		record.Recipients = record.Recipients.With(keys.Recipient{DID: did, Wrapped: copies[did]})
	}
	return record, record.Recipients.CheckSize(entry.KeyID)
}

func checkPrefix(prefix string) error {
	if prefix == "" {
		return fault.BadRequest("prefix is empty")
	}
	if err := escrow.CheckID(prefix); err != nil {
		return fmt.Errorf("prefix: %w", err)
	}
	return nil
}
