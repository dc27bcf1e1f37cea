package backup

import (
	"errors"
	"iter"
	"time"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/audit"
	"github.com/keyturn/keyturn/internal/records"
	"github.com/keyturn/keyturn/internal/records/keys"
)

// A Trail is what audit logs add to a backup: the revocations, removed recipients
// and used-up releases that came after it.
type Trail struct {
	backup   *Backup
	revoked  map[string]time.Time
	grants   map[string]map[string]grantChange // by record name, then DID: the latest
	releases map[string]int64                  // by record name, of keys with a limit
	seen     map[string]bool                   // hashes of counted lines, as two logs may overlap

	// Lost counts, by action, the later changes that a log says too little about to repeat.
	Lost map[string]int
}

type grantChange struct {
	time    time.Time
	removed bool
}

// Coverage says which time one log speaks for.
type Coverage struct {
	From, To time.Time
	// WholeFrom is when it begins to hold every line. Revocations are kept longer.
	WholeFrom time.Time
	// Broken is the first damage found. The sound lines around it were used.
	Broken error
}

// NewTrail returns a trail that adds nothing yet.
func (b *Backup) NewTrail() *Trail {
	return &Trail{
		backup: b, revoked: map[string]time.Time{}, grants: map[string]map[string]grantChange{},
		releases: map[string]int64{}, seen: map[string]bool{}, Lost: map[string]int{},
	}
}

// Add takes in one node's log, as [audit.Read] yields it.
func (t *Trail) Add(log iter.Seq2[audit.Entry, error]) (Coverage, error) {
	var covered Coverage
	for entry, err := range log {
		if errors.Is(err, audit.ErrBroken) {
			if covered.Broken == nil {
				covered.Broken = err
			}
			continue
		} else if err != nil {
			return covered, err
		}
		if covered.From.IsZero() {
			covered.From = entry.Time
		}
		if covered.WholeFrom.IsZero() && entry.Original == 0 {
			covered.WholeFrom = entry.Time
		}
		if entry.Time.After(covered.To) {
			covered.To = entry.Time
		}
		if entry.Outcome == actors.Done {
			t.note(entry)
		}
	}
	return covered, nil
}

func (t *Trail) note(entry audit.Entry) {
	name, later := keys.Name(entry.KeyID), entry.Time.After(t.backup.Taken)
	// No revocation is too old to look at: the merge decides by the records' own times.
	if entry.Revoked != "" {
		if entry.Time.After(t.revoked[entry.Revoked]) {
			t.revoked[entry.Revoked] = entry.Time
		}
		return
	}
	if (entry.Action == "grant" || entry.Action == "ungrant") && entry.DID != "" {
		if t.grants[name] == nil {
			t.grants[name] = map[string]grantChange{}
		}
		if !entry.Time.Before(t.grants[name][entry.DID].time) {
			t.grants[name][entry.DID] = grantChange{time: entry.Time, removed: entry.Action == "ungrant"}
		}
	}
	switch {
	case !later:
	case entry.Action == "release" && entry.Detail != keys.ForSealing && t.isLimited(name) && t.isNew(entry):
		t.releases[name]++
	case records.IsNotReplayed(entry.Action) && t.isNew(entry):
		t.Lost[entry.Action]++
	}
}

func (t *Trail) isNew(entry audit.Entry) bool {
	seen := t.seen[entry.Hash]
	t.seen[entry.Hash] = true
	return !seen
}

func (t *Trail) isLimited(name string) bool {
	record, err := keys.Decode(t.backup.records[name].Value())
	if err != nil {
		return false
	}
	policy, err := record.Policy.Parse()
	return err == nil && policy.MaxReleases != nil
}

// Replayed counts what the logs hold that the backup does not.
func (t *Trail) Replayed() (revocations, ungrants, releases int) {
	for name, when := range t.revoked {
		if keys.Supersedes(escrow.NewTombstone(name, when), t.backup.records[name]) {
			revocations++
		}
	}
	for name := range t.grants {
		_, removed, _ := t.ungranted(t.backup.records[name])
		ungrants += removed
	}
	for _, count := range t.releases {
		releases += int(count)
	}
	return revocations, ungrants, releases
}

// addTo puts the tombstones and the counts among the backup's records.
func (t *Trail) addTo(wanted recordMap) {
	counts := escrow.NewTx(t.backup.records, t.backup.Taken)
	for name, releases := range t.releases {
		record, _ := keys.Decode(t.backup.records[name].Value())
		for range releases {
			keys.Counter{Of: name, Since: record.Created}.Add(counts)
		}
	}
	_, changes := counts.Changes()
	for name, when := range t.revoked {
		changes = append(changes, escrow.NewTombstone(name, when))
	}
	for _, change := range changes {
		if keys.Supersedes(change, wanted[change.Name()]) {
			wanted[change.Name()] = change
		}
	}
}

// withoutUngranted returns stored less the recipients that were removed from it.
func (t *Trail) withoutUngranted(stored *escrow.Record) *escrow.Record {
	record, removed, when := t.ungranted(stored)
	if removed == 0 {
		return stored
	}
	if !when.After(stored.Modified()) {
		when = stored.Modified().Add(time.Nanosecond)
	}
	if len(record.Recipients) == 0 { // those who are left were added after the backup
		return escrow.NewTombstone(stored.Name(), when)
	}
	return escrow.NewRecord(stored.Name(), record.Encode(), when)
}

func (t *Trail) ungranted(stored *escrow.Record) (record keys.Record, removed int, last time.Time) {
	if !stored.Live() || t.grants[stored.Name()] == nil {
		return record, 0, last
	}
	record, err := keys.Decode(stored.Value())
	if err != nil {
		return record, 0, last
	}
	// What the backup's copy has seen is settled. A newer copy in the store proves
	// nothing: it may stem from an earlier restore that had no log.
	settled := time.Unix(0, record.Created)
	if saved := t.backup.records[stored.Name()]; saved != nil && saved.Modified().After(settled) {
		settled = saved.Modified()
	}
	var left keys.Recipients
	for recipient := range record.Recipients.All() {
		change := t.grants[stored.Name()][recipient.DID]
		if !change.removed || !change.time.After(settled) {
			left = left.With(recipient)
		} else if removed++; change.time.After(last) {
			last = change.time
		}
	}
	record.Recipients = left
	return record, removed, last
}
