package backup

import (
	"errors"
	"hash/maphash"
	"iter"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/audit"
	"github.com/keyturn/keyturn/internal/records"
	"github.com/keyturn/keyturn/internal/records/accounts"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/posture"
)

// A Trail is what audit logs add to a backup: the revocations, suspensions, removed recipients, changes
// of policy, editions and their owners, used-up releases and opens, and lanes' changes that came after it.
type Trail struct {
	backup   *Backup
	replay   *keys.Replay
	releases map[string][]int64 // their times, by the id of a key in the backup
	opens    []actors.Event
	// changed is the records that lanes' replays have written, and lanes counts those by their noun.
	changed recordMap
	lanes   map[string]int
	// seen has a hash of each later line, as two logs may overlap.
	seen map[uint64]bool
	seed maphash.Seed

	// Lost counts, by action, the later changes that a log says too little about to repeat.
	Lost map[string]int
}

// Coverage says what one log may lack.
type Coverage struct {
	// To is the time of its last event.
	To time.Time
	// Gaps are those that it records after the backup.
	Gaps []audit.Gap
	// Broken is the first damage found. The sound lines around it were used.
	Broken error
}

// NewTrail returns a trail that adds nothing yet.
func (b *Backup) NewTrail() *Trail {
	return &Trail{
		backup: b, replay: keys.NewReplay(),
		releases: map[string][]int64{}, changed: recordMap{}, lanes: map[string]int{},
		seen: map[uint64]bool{}, seed: maphash.MakeSeed(), Lost: map[string]int{},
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
		if gap, ok := entry.Gap(); ok && gap.Until.After(t.backup.Taken) {
			covered.Gaps = append(covered.Gaps, gap)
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
	// No revocation is too old to look at: the merge decides by the records' own times.
	if scope, ok := keys.ParseScope(entry.Covers); ok {
		t.replay.Act(strings.TrimSuffix(entry.Action, keys.Confirmed), scope, entry.Owner, entry.Time)
	}
	if t.replay.Fingerprint(entry.KeyID, entry.Fingerprint); entry.Revoked != "" {
		t.replay.Revoke(entry.Revoked, entry.Time)
		t.keepRevokedToken(entry.Revoked)
		return
	}
	if (entry.Action == "grant" || entry.Action == "ungrant") && entry.DID != "" {
		t.replay.Grant(entry.KeyID, entry.DID, entry.Time, entry.Action == "ungrant")
	}
	switch entry.Action {
	case "edition", "replace.begin":
		t.replay.Claim(entry.KeyID, entry.Owner)
	case "put", "mint", "event.register":
		t.replay.Claim(escrow.Prefix(entry.KeyID), entry.Owner)
	case keys.ActionOpen:
		// An open bears the time at which its request began, so only the reader's record says if the backup has it.
		if entry.Time.UnixNano() > readerOf(t.backup.records, &entry.Event).Last && t.isNew(entry) {
			t.opens = append(t.opens, entry.Event)
		}
	case "policy":
		if entry.Owner != "" && entry.Detail != keys.NothingMatched {
			t.replay.Policy(entry.KeyID, entry.Covers, entry.Owner, entry.Detail, entry.Time)
		}
	}
	if entry.Time.After(t.backup.Taken) && t.isNew(entry) {
		t.noteLater(entry.Event)
	}
}

// keepRevokedToken makes the copy that revoking a token leaves, if name is that of a token in the backup.
// The copy bears the backup's time, so a store that has its own keeps that.
func (t *Trail) keepRevokedToken(name string) {
	if id, ok := strings.CutPrefix(name, accounts.TokenPrefix); ok && t.backup.records[name].Live() {
		tx := escrow.NewTx(t.backup.records, t.backup.Taken)
		tx.Put(accounts.RevokedTokenPrefix+id, t.backup.records[name].Value())
		t.changed.addWrites(tx)
	}
}

func (t *Trail) noteLater(e actors.Event) {
	isSaved := t.backup.records[keys.Name(e.KeyID)] != nil
	if isSaved && (e.Action == "put" || e.Action == "mint") {
		t.replay.Write(e.KeyID, e.Time)
	}
	switch replay := records.ReplayOf(e.Lane, e.Action); {
	case replay != nil:
		tx := escrow.NewTx(overlay{t.changed, t.backup.records}, e.Time)
		if replay.Apply(tx, records.Line{User: e.User, KeyID: e.KeyID, Owner: e.Owner, DID: e.DID, Detail: e.Detail}) {
			t.lanes[replay.Noun]++
			t.changed.addWrites(tx)
		}
	case e.Action == "release" && !e.Uncounted && keys.IsCounted(e.Detail) && isSaved:
		t.releases[e.KeyID] = append(t.releases[e.KeyID], e.Time.UnixNano())
	case records.IsNotReplayed(e.Action):
		t.Lost[e.Action]++
	}
}

func readerOf(table escrow.Reader, open *actors.Event) keys.Reader {
	return keys.ReadReader(table, open.KeyID, posture.User{UserID: open.User, TenantID: open.Tenant})
}

func (t *Trail) isNew(entry audit.Entry) bool {
	hash := maphash.String(t.seed, entry.Hash)
	seen := t.seen[hash]
	t.seen[hash] = true
	return !seen
}

// counted yields a key's counter once for each later release under a limit.
func (t *Trail) counted(yield func(keys.Counter) bool) {
	for id, times := range t.releases {
		record, err := keys.Load(t.backup.records, id)
		if err != nil {
			continue
		}
		for range t.replay.Counted(id, &record, times) {
			if !yield(record.Counter) {
				return
			}
		}
	}
}

// Replayed is what the logs hold and the backup does not.
type Replayed struct {
	keys.ReplayCounts
	Releases int `json:"releases"`
	Opens    int `json:"opens"`
	// Lanes counts lanes' own changes, by what each is called.
	Lanes map[string]int `json:"lanes,omitempty"`
}

// Replayed counts what the trail adds.
func (t *Trail) Replayed() Replayed {
	n := Replayed{Opens: len(t.opens), Lanes: t.lanes}
	n.ReplayCounts = t.replay.Count(t.backup.records, maps.Keys(t.backup.records))
	for range t.counted {
		n.Releases++
	}
	return n
}

// addChanges puts the later releases and opens, and the lanes' changes, among the backup's records.
func (t *Trail) addChanges(saved recordMap) {
	maps.Copy(saved, t.changed)
	counts := escrow.NewTx(t.backup.records, t.backup.Taken)
	for counter := range t.counted {
		counter.Add(counts)
	}
	slices.SortFunc(t.opens, func(a, b actors.Event) int { return a.Time.Compare(b.Time) })
	for _, open := range t.opens {
		reader := readerOf(counts, &open)
		reader.Open(counts, open.Time)
	}
	saved.addWrites(counts)
}
