package backup

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/audit"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/internal/testkit/format1"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/posture"
	_ "github.com/keyturn/keyturn/release/epoch"  // declares its restore rules
	_ "github.com/keyturn/keyturn/release/keyset" // declares its restore rules
)

// key returns a key that was put at one minute and last edited at another.
func key(id string, put, edited int, recipients ...string) *escrow.Record {
	record := keys.Record{Created: at(put).UnixNano()}
	for _, did := range recipients {
		record.Recipients = record.Recipients.With(keys.Recipient{DID: did, Wrapped: []byte{1}})
	}
	return format1.Key(id, record, `{"max_releases":9}`, at(edited))
}

func counter(id string, put int) keys.Counter {
	return keys.Counter{Of: keys.Name(id), Since: at(put).UnixNano()}
}

func count(id string, put, releases, minute int) *escrow.Record {
	tx := escrow.NewTx(recordMap{}, at(minute))
	for range releases {
		counter(id, put).Add(tx)
	}
	_, writes := tx.Changes()
	return writes[0]
}

// hookedStore has the smallest limits, and calls before ahead of each commit.
type hookedStore struct {
	escrow.Store
	before func() error
}

func (hookedStore) Limits() escrow.Limits { return escrow.Limits{Items: 120, Bytes: 1 << 20} }

func (s hookedStore) Commit(ctx context.Context, conditions []escrow.Condition, writes []escrow.Item) (int64, error) {
	if err := s.before(); err != nil {
		return 0, err
	}
	return s.Store.Commit(ctx, conditions, writes)
}

func save(t *testing.T, store escrow.Store, records ...*escrow.Record) escrow.Store {
	t.Helper()
	for _, record := range records {
		if _, err := store.Commit(t.Context(), nil, []escrow.Item{record.Item()}); err != nil {
			t.Fatal(err)
		}
	}
	return store
}

func load(t *testing.T, store escrow.Store) recordMap {
	t.Helper()
	all := recordMap{}
	_, err := store.Scan(t.Context(), func(item escrow.Item) (err error) {
		all[item.Name], err = escrow.ParseRecord(item)
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return all
}

func restore(t *testing.T, from *Backup, store escrow.Store, trail *Trail, want Result) recordMap {
	t.Helper()
	if got, err := from.Restore(t.Context(), store, trail); err != nil || !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v, want %+v: %v", got, want, err)
	}
	return load(t, store)
}

func logOf(events ...actors.Event) func(func(audit.Entry, error) bool) {
	return func(yield func(audit.Entry, error) bool) {
		for _, event := range events {
			if event.Outcome == "" {
				event.Outcome = actors.Done
			}
			if !yield(audit.Entry{Event: event, Hash: fmt.Sprint(event)}, nil) {
				return
			}
		}
	}
}

func recipients(table recordMap, id string) (dids string) {
	record, _ := keys.Load(table, id)
	for recipient := range record.Recipients.All() {
		dids += recipient.DID
	}
	return dids
}

func TestMergeKeepsTheNewerState(t *testing.T) {
	saved := backupOf(t, key("lost", -9, -9), key("revoked", -9, -9), key("edited", -9, -2), key("replaced", -9, -9),
		escrow.NewTombstone(keys.Name("gone"), at(-3)), escrow.NewRecord("user/default/eve", nil, at(-9)),
		count("edited", -9, 1, -1))
	store := save(t, escrow.NewMemoryStore(), escrow.NewTombstone(keys.Name("revoked"), at(1)), key("edited", -9, -9),
		key("replaced", 2, 2),
		key("gone", -9, 5), escrow.NewTombstone("user/default/eve", at(3)), count("edited", -9, 4, -5),
		key("new", 1, 1))
	got := restore(t, saved, store, saved.NewTrail(), Result{Added: 1, Updated: 3, Kept: 3})
	for what, ok := range map[string]bool{
		"a lost key is back":                   got[keys.Name("lost")].Live(),
		"a later key stays":                    got[keys.Name("new")].Live(),
		"a later revocation stays":             got[keys.Name("revoked")].Revoked(),
		"a later block stays":                  got["user/default/eve"].Revoked(),
		"a higher count stays":                 counter("edited", -9).Read(got) == 4,
		"a replaced key stays":                 got[keys.Name("replaced")].Modified().Equal(at(2)),
		"a newer edit comes in":                got[keys.Name("edited")].Modified().Equal(at(-2)),
		"an edit does not outrank a tombstone": got[keys.Name("gone")].Revoked(),
	} {
		if !ok {
			t.Errorf("not so: %s", what)
		}
	}
	restore(t, saved, store, saved.NewTrail(), Result{Kept: 7, Ahead: true})
}

func TestRevocationDuringARestoreStays(t *testing.T) {
	saved, store, commits := backupOf(t, key("a", -1, -1), key("b", -1, -1)), escrow.NewMemoryStore(), 0
	racing := hookedStore{store, func() error {
		if commits++; commits == 1 {
			save(t, store, escrow.NewTombstone(keys.Name("a"), at(1)))
		}
		return nil
	}}
	got := restore(t, saved, racing, saved.NewTrail(), Result{Added: 1, Updated: 1}) // it gains a fingerprint
	if !got[keys.Name("a")].Revoked() || !got[keys.Name("b")].Live() {
		t.Error("the revocation or the key was lost")
	}
}

func TestInterruptedRestoreHasNoKeyWithoutItsLimits(t *testing.T) {
	var records []*escrow.Record
	for i := range 100 {
		id := fmt.Sprint(i)
		records = append(records, key(id, -1, -1), count(id, -1, 9, -1),
			escrow.NewTombstone("user/default/"+id, at(-1)))
	}
	saved, store, commits, killed := backupOf(t, records...), escrow.NewMemoryStore(), 0, errors.New("killed")
	_, err := saved.Restore(t.Context(), hookedStore{store, func() error {
		if commits++; commits == 3 {
			return killed
		}
		return nil
	}}, saved.NewTrail())
	got := load(t, store)
	for _, record := range records {
		if !errors.Is(err, killed) || (got[record.Name()] == nil && !strings.HasPrefix(record.Name(), keys.Kind)) {
			t.Fatalf("%s is missing among %d records: %v", record.Name(), len(got), err)
		}
	}
	restore(t, saved, store, saved.NewTrail(), Result{Added: 61, Kept: 239})
}

func TestOnlyAGapAfterTheBackupCounts(t *testing.T) {
	covered, err := backupOf(t).NewTrail().Add(logOf(
		actors.Event{Time: at(-1), Action: "audit.lost", Outcome: actors.Failed},
		actors.Event{Time: at(1), Action: "audit.lost", Outcome: actors.Failed},
	))
	if err != nil || len(covered.Gaps) != 1 || !covered.Gaps[0].Until.Equal(at(1)) {
		t.Errorf("covered %v: %v", covered, err)
	}
}

func TestReplay(t *testing.T) {
	saved := backupOf(t, key("revoked", -9, -9), key("again", -3, -3), key("refused", -9, -9), key("used", -9, -9),
		count("used", -9, 2, -1),
		key("shared", -9, -5, "A", "B", "C", "D"), key("handed-on", -9, -9, "A"))
	log := logOf(
		actors.Event{Time: at(-7), Action: "ungrant", KeyID: "shared", DID: "D"}, // granted again on another node
		actors.Event{Time: at(-4), Action: "revoke", Revoked: keys.Name("again")},
		actors.Event{Time: at(-1), Action: "release", KeyID: "used"},
		actors.Event{Time: at(1), Action: "revoke", Revoked: keys.Name("revoked")},
		actors.Event{Time: at(1), Action: "revoke", Revoked: keys.Name("refused"), Outcome: actors.Refused},
		actors.Event{Time: at(2), Action: "block", Revoked: "user/default/eve"},
		actors.Event{Time: at(3), Action: "release", KeyID: "used"},
		actors.Event{Time: at(4), Action: "release", KeyID: "used"},
		actors.Event{Time: at(5), Action: "ungrant", KeyID: "shared", DID: "B"},
		actors.Event{Time: at(5), Action: "ungrant", KeyID: "shared", DID: "C"},
		actors.Event{Time: at(6), Action: "grant", KeyID: "shared", DID: "C"},
		actors.Event{Time: at(7), Action: "ungrant", KeyID: "handed-on", DID: "A"},
		actors.Event{Time: at(8), Action: "event.register"},
	)
	trail := saved.NewTrail()
	for range 2 { // a log given twice counts once
		if covered, err := trail.Add(log); err != nil || !covered.To.Equal(at(8)) {
			t.Fatalf("covered %v: %v", covered, err)
		}
	}
	if n := trail.Replayed(); n.Revocations != 2 || n.Ungrants != 2 || n.Releases != 2 ||
		!maps.Equal(trail.Lost, map[string]int{"grant": 1, "event.register": 1}) {
		t.Errorf("replayed %+v, lost %v", n, trail.Lost)
	}

	withoutLog := escrow.NewMemoryStore()
	restore(t, saved, withoutLog, saved.NewTrail(), Result{Added: 7})
	save(t, withoutLog, key("shared", -9, 20, "A", "B", "C", "D"))
	for store, want := range map[escrow.Store]Result{
		escrow.NewMemoryStore(): {Added: 8},
		withoutLog:              {Added: 1, Updated: 4, Kept: 3, Ahead: true},
	} {
		restore(t, saved, store, trail, want)
		got := restore(t, saved, store, trail, Result{Kept: 7, Ahead: true}) // the block is only in the log
		for what, ok := range map[string]bool{
			"a revocation is replayed": got[keys.Name("revoked")].Revoked() &&
				got["user/default/eve"].Revoked(),
			"a key put again since stays":      got[keys.Name("again")].Live(),
			"a refused revocation is none":     got[keys.Name("refused")].Live(),
			"later releases are counted":       counter("used", -9).Read(got) == 4,
			"a removed recipient stays out":    recipients(got, "shared") == "ACD",
			"a key with no recipient is ended": got[keys.Name("handed-on")].Revoked(),
		} {
			if !ok {
				t.Errorf("not so: %s", what)
			}
		}
	}
}

func transact(t *testing.T, store escrow.Store, edit func(*escrow.Tx) error) {
	t.Helper()
	tx := escrow.NewTx(load(t, store), at(1))
	must.Succeed(t, edit(tx))
	_, writes := tx.Changes()
	save(t, store, writes...)
}

func TestRestoreLosesNoKeyThatIsStagedMeanwhile(t *testing.T) {
	admin := posture.Identity{UserID: "ada", TenantID: "acme", Role: posture.Admin}
	old, staged := escrow.NewKey(), escrow.NewKey()
	first, store := escrow.NewMemoryStore(), escrow.NewMemoryStore()
	for _, id := range []string{"shop~2:a", "shop~2:b"} {
		save(t, store, slices.Collect(maps.Values(load(t, first)))...)
		transact(t, first, func(tx *escrow.Tx) error {
			_, err := keys.Put(tx, admin, id, keys.Record{Key: old[:]}, keys.Create)
			return err
		})
	}
	saved := backupOf(t, slices.Collect(maps.Values(load(t, first)))...)
	var replacement int64
	serving := hookedStore{store, func() error {
		if replacement == 0 {
			transact(t, store, func(tx *escrow.Tx) (err error) {
				policy := must.Get(keys.EncodePolicy(&posture.Policy{}))
				if replacement, _, err = keys.BeginReplacement(tx, admin, "shop~2", policy); err == nil {
					_, err = keys.Stage(tx, admin, "shop~2:b", keys.Record{Key: staged[:]}, replacement)
				}
				return err
			})
		}
		return nil
	}}
	// The edition is merged already, as after an interrupted restore.
	save(t, store, saved.records["edition/shop~2"])
	must.Get(saved.Restore(t.Context(), serving, saved.NewTrail()))
	tx, want := escrow.NewTx(load(t, store), at(2)), old
	if _, err := keys.Switch(tx, admin, "shop~2", replacement, 1); err == nil {
		want = staged
	}
	if !bytes.Equal(must.Get(keys.Load(tx, "shop~2:b")).Key, want[:]) {
		t.Error("the switch succeeded without its key")
	}
}

func TestAnOpenIsReplayedIfTheBackupLacksIt(t *testing.T) {
	ann := posture.User{UserID: "ann", TenantID: "default"}
	tx := escrow.NewTx(recordMap{}, at(-5))
	reader := keys.ReadReader(tx, "shop", ann)
	reader.Open(tx, at(-5))
	_, writes := tx.Changes()
	saved := backupOf(t, writes...)
	trail := saved.NewTrail()
	// A batch gives all its opens the time of its first, which may be before the backup.
	for _, minute := range []int{-5, -1} {
		open := actors.Event{Time: at(minute), Action: keys.ActionOpen, KeyID: "shop", User: "ann", Tenant: "default"}
		must.Get(trail.Add(logOf(open)))
	}
	got := restore(t, saved, escrow.NewMemoryStore(), trail, Result{Added: 1})
	if opens := keys.ReadReader(got, "shop", ann).Opens; opens != 2 {
		t.Errorf("%d opens", opens)
	}
}
