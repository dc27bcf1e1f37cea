package keys

import (
	"bytes"
	"fmt"
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/must"
)

func TestALaterPolicyDoesNotHideTheBackupsGrants(t *testing.T) {
	store := newTestTable(t)
	store.putWrapped("shop:a", nil, "ann")
	saved := store.clone()
	saved.commit(func(tx *escrow.Tx) error {
		_, err := Grant(tx, "ann", []string{"cy"}, "shop:a", []byte("for ann"), [][]byte{[]byte("for cy")})
		return err
	})
	saved.act(Scope{Prefix: "shop"}, setPolicy(sharedPolicy(1)))
	if store.restore(saved); must.Get(Load(store, "shop:a")).Recipients.Find("cy") == nil {
		t.Error("the grant is lost")
	}
}

func TestAnUngrantSurvivesAMergeWithANewerRecord(t *testing.T) {
	store := newTestTable(t)
	store.putWrapped("shop:a", nil, "ann", "bob")
	store.commit(func(tx *escrow.Tx) error {
		_, err := Grant(tx, "ann", []string{"cy"}, "shop:a", []byte("for ann"), [][]byte{[]byte("for cy")})
		return err
	})
	saved := store.clone()
	saved.commit(func(tx *escrow.Tx) error { _, err := Ungrant(tx, "", []string{"bob", "cy"}, "shop:a"); return err })
	store.now = store.now.Add(time.Hour)
	store.commit(func(tx *escrow.Tx) error {
		record := must.Get(Load(tx, "shop:a"))
		record.Policy = sharedPolicy(1)
		return Save(tx, "shop:a", &record)
	})
	for _, pair := range [][2]*testTable{{store.clone(), saved}, {saved.clone(), store}} {
		pair[0].restore(pair[1])
		record := must.Get(Load(pair[0], "shop:a"))
		if left := record.Recipients; left.Find("ann") == nil || left.Find("bob") != nil || left.Find("cy") != nil {
			t.Error("ann is not the only recipient")
		}
		if !record.Policy.Equal(sharedPolicy(1)) {
			t.Error("the newer policy is lost")
		}
	}
}

func TestAnUngrantOutlivesAKeyThatTheBackupLacks(t *testing.T) {
	saved := newTestTable(t)
	saved.put("shop:a", nil)
	lost := saved.clone()
	lost.putWrapped("shop:b", nil, "ann", "bob")
	before, replay := lost.Get(Name("shop:b")), NewReplay()
	lost.commit(func(tx *escrow.Tx) error { _, err := Ungrant(tx, "", []string{"bob"}, "shop:b"); return err })
	replay.Fingerprint("shop:b", NewFingerprint(before, lost.Get(Name("shop:b"))))

	restored := newTestTable(t)
	merge := Merge{From: saved, Into: restored, Replay: replay, Now: lost.now}
	restored.merge(&merge, merge.Names(maps.Keys(saved.stored))...)
	restored.now = lost.now.Add(time.Hour)
	restored.sweep("shop")
	again := newTestTable(t) // from a backup of the restored store
	again.restore(restored)

	for _, table := range []*testTable{restored, again} {
		record := Record{Recipients: Recipients{}.With(Recipient{DID: "bob", Wrapped: []byte("for bob")})}
		if _, err := Put(escrow.NewTx(table, table.now), admin, "shop:b", record, Create); err == nil {
			t.Error("the ungranted copy can be put again")
		}
		if !TakesPolicyOf(table, "shop:b", "shop:a") {
			t.Error("a key that is put there does not take the policy of the key that it follows")
		}
		put := table.clone()
		if put.putWrapped("shop:b", nil, "ann"); !IsLive(put, "shop:b") {
			t.Error("the other copy cannot be put again")
		}
		if table.restore(lost); must.Get(Load(table, "shop:b")).Recipients.Find("ann") == nil {
			t.Error("a later backup does not bring the key")
		}
	}
}

func TestAnIDThatHasOnlyFingerprintsIsCountedOnce(t *testing.T) {
	saved, store := newTestTable(t), newTestTable(t)
	merge := Merge{From: saved, Into: store, Replay: NewReplay(), Now: saved.now}
	merge.Replay.Claim("shop", admin.TenantID)
	merge.Replay.Fingerprint("shop:a", strings.Repeat("ab", fingerprintSize))
	store.merge(&merge, merge.Names(maps.Keys(saved.stored))...)
	store.put("shop:a", nil)
	if ids := must.Get(Owner(store, admin, "shop")).ids; ids != 1 {
		t.Errorf("the workbook has %d ids", ids)
	}
}

func TestNoMergeBringsBackAnUngrantedCopy(t *testing.T) {
	early := newTestTable(t)
	early.put("shop:a", nil)
	granted := early.clone()
	granted.putWrapped("shop:b", nil, "ann", "bob")
	ungranted := granted.clone()
	ungranted.commit(func(tx *escrow.Tx) error { _, err := Ungrant(tx, "", []string{"bob"}, "shop:b"); return err })
	replay := NewReplay()
	replay.Fingerprint("shop:b", NewFingerprint(granted.Get(Name("shop:b")), ungranted.Get(Name("shop:b"))))
	replay.Grant("shop:b", "bob", ungranted.now.Add(time.Second), true)
	withLog := func(into, from *testTable) *testTable {
		merge := Merge{From: from, Into: into, Before: into.clone(), Replay: replay, Now: from.now}
		into.merge(&merge, merge.Names(maps.Keys(from.stored))...)
		return into
	}
	withoutKey := withLog(newTestTable(t), early)
	putAgain := early.clone() // by the sealer's retry, after a restore without the log
	putAgain.now = putAgain.now.Add(time.Hour)
	putAgain.putWrapped("shop:b", nil, "ann", "bob")

	check := func(name string, table *testTable, wantBob bool) {
		left := must.Get(Load(table, "shop:b")).Recipients
		if left.Find("ann") == nil || (left.Find("bob") != nil) != wantBob {
			t.Errorf("%s: the recipients are %q", name, left)
		}
	}
	for name, pair := range map[string][2]*testTable{
		"one side has only the fingerprint": {withoutKey, granted},
		"one side has put the key again":    {putAgain, ungranted},
	} {
		for i := range pair {
			table := pair[i].clone()
			for range 2 {
				table.restore(pair[1-i])
				check(name, table, false)
			}
		}
	}
	check("only the log has the ungrant", withLog(putAgain.clone(), early), false)

	replay.Grant("shop:b", "bob", ungranted.now.Add(time.Minute), false)
	regranted := withLog(newTestTable(t), granted)
	check("the log has a later grant", regranted, true)
	granted.now = granted.now.Add(time.Millisecond)
	granted.commit(func(tx *escrow.Tx) error { return Save(tx, "shop:b", new(must.Get(Load(tx, "shop:b")))) })
	regranted.restore(granted)
	check("a later backup follows that log", regranted, true)
}

func TestNoMergeBringsBackTheCopyOfAGrant(t *testing.T) {
	early := newTestTable(t)
	early.put("shop:a", nil)
	granted := early.clone()
	granted.putWrapped("shop:b", nil, "ann")
	granted.commit(func(tx *escrow.Tx) error {
		_, err := Grant(tx, "ann", []string{"cy"}, "shop:b", []byte("for ann"), [][]byte{[]byte("for cy")})
		return err
	})
	ungranted := granted.clone()
	ungranted.commit(func(tx *escrow.Tx) error { _, err := Ungrant(tx, "", []string{"cy"}, "shop:b"); return err })
	replay := NewReplay()
	replay.Fingerprint("shop:b", NewFingerprint(granted.Get(Name("shop:b")), ungranted.Get(Name("shop:b"))))

	store := newTestTable(t)
	merge := Merge{From: early, Into: store, Before: store.clone(), Replay: replay, Now: ungranted.now}
	store.merge(&merge, merge.Names(maps.Keys(early.stored))...)
	store.restore(granted)
	if left := must.Get(Load(store, "shop:b")).Recipients; left.Find("ann") == nil || left.Find("cy") != nil {
		t.Errorf("the recipients are %q", left)
	}
}

func TestUngrantingTheBytesOfAnothersCopyTakesNothingFromThem(t *testing.T) {
	saved := newTestTable(t)
	saved.putWrapped("shop:a", nil, "ann", "bob")
	later := saved.clone()
	later.commit(func(tx *escrow.Tx) error {
		_, err := Grant(tx, "ann", []string{"spare"}, "shop:a", []byte("for ann"), [][]byte{[]byte("for bob")})
		return err
	})
	later.commit(func(tx *escrow.Tx) error { _, err := Ungrant(tx, "ann", []string{"spare"}, "shop:a"); return err })
	replay := NewReplay()
	replay.Fingerprint("shop:a", NewFingerprint(saved.Get(Name("shop:a")), later.Get(Name("shop:a"))))

	store := newTestTable(t)
	merge := Merge{From: saved, Into: store, Before: store.clone(), Replay: replay, Now: later.now}
	store.merge(&merge, merge.Names(maps.Keys(saved.stored))...)
	if left := must.Get(Load(store, "shop:a")).Recipients; string(left.Find("bob")) != "for bob" {
		t.Errorf("the recipients are %q", left)
	}
}

func TestGrantsCannotFillAnIDWithFingerprints(t *testing.T) {
	store := newTestTable(t)
	store.putWrapped("shop:a", nil, "ann", "bob")
	ungrant := func(did string) (size int) {
		store.commit(func(tx *escrow.Tx) error { _, err := Ungrant(tx, "", []string{did}, "shop:a"); return err })
		return len(must.Get(decodeEntry(store.Get(Name("shop:a")))).fingerprints)
	}
	for i := range maxGrantFingerprints/fingerprintSize + 1 {
		store.commit(func(tx *escrow.Tx) error {
			_, err := Grant(tx, "ann", []string{"cy"}, "shop:a", []byte("for ann"), [][]byte{fmt.Append(nil, i)})
			return err
		})
		if size := ungrant("cy"); size > maxGrantFingerprints {
			t.Fatalf("the fingerprints take %d bytes", size)
		}
	}
	if size := ungrant("bob"); size != maxGrantFingerprints+fingerprintSize {
		t.Errorf("after the sealer's copy is removed, the fingerprints take %d bytes", size)
	}
}

func TestActsAfterARestoreFollowTheBackupsClock(t *testing.T) {
	edition := Scope{Prefix: "shop~2", Exact: true}
	store := newTestTable(t)
	store.put("shop~2:a", nil)
	saved := store.clone()
	saved.now = saved.now.Add(time.Hour)
	saved.act(edition, suspend(false))
	store.restore(saved)
	if store.act(edition, suspend(true)); !must.Get(Load(store, "shop~2:a")).Suspended {
		t.Error("the suspension has no effect")
	}
	saved.now = saved.now.Add(time.Hour)
	saved.act(edition, revokeAll)
	store.restore(saved)
	if store.put("shop~2:b", nil); !IsLive(store, "shop~2:b") {
		t.Error("a key that was put after the restore is lost")
	}
}

func TestASwitchDoesNotUndoARestoredRevocation(t *testing.T) {
	for _, prefix := range []string{"shop", "shop~2"} {
		store, id := newTestTable(t), prefix+":a"
		store.put(id, nil)
		old := bytes.Clone(must.Get(Load(store, id)).Key)
		saved := store.clone()
		var replacement int64
		store.commit(func(tx *escrow.Tx) (err error) {
			if replacement, _, err = BeginReplacement(tx, admin, prefix, nil); err == nil {
				_, err = Stage(tx, admin, id, Record{Key: old}, replacement)
			}
			return err
		})
		merge := Merge{From: saved, Into: store, Replay: NewReplay()}
		merge.Replay.Revoke(Name(id), saved.now.Add(time.Minute))
		store.merge(&merge, Name(id))
		tx := escrow.NewTx(store, store.now)
		if _, err := Switch(tx, admin, prefix, replacement, 1); err == nil || IsLive(tx, id) {
			t.Errorf("%s: the revoked key is back: %v", prefix, err)
		}
		store.sweep("shop")
		if _, due, _ := SweepDue(store.Get(workbookPrefix + "shop")); !due.IsZero() || store.Get(Name(id)).Live() {
			t.Errorf("%s: the staged key is left", prefix)
		}
	}
}

func TestARestoreKeepsAPolicyThatIsBeingRemoved(t *testing.T) {
	store := newTestTable(t)
	store.put("shop:a", nil)
	store.put("shop:a", sharedPolicy(1))
	saved := store.clone()
	saved.put("shop:b", sharedPolicy(1))
	store.put("shop:a", defaultPolicy)
	store.commit(store.unusedPolicies()...)
	late := store.unusedPolicies()
	store.restore(saved)
	store.commit(late...)
	parsed.InvalidateAll()
	if _, err := Load(store, "shop:b"); err != nil {
		t.Error(err)
	}
}

func TestAMergeKeepsAKeyThatWasOnlyOverwrittenBeforeARevocation(t *testing.T) {
	store := newTestTable(t)
	store.putKey("shop:a", "first")
	saved := store.clone()
	store.put("shop:a", nil)
	store.act(Scope{Prefix: "shop"}, revokeAll)
	store.putKey("shop:a", "first")
	for _, pair := range [][2]*testTable{{store.clone(), saved}, {saved.clone(), store}} {
		for range 2 {
			if pair[0].restore(pair[1]); !IsLive(pair[0], "shop:a") {
				t.Fatal("the key is lost")
			}
		}
	}
}

func TestAMergeKnowsWhatTheStoreHasRevokedButNotSwept(t *testing.T) {
	store := newTestTable(t)
	store.putKey("shop:a", "first")
	saved := store.clone()
	store.act(Scope{Prefix: "shop"}, func(s *Survey, tx *escrow.Tx) (int, error) {
		s.Listed = nil // as for a large workbook
		return revokeAll(s, tx)
	})
	saved.now = saved.now.Add(time.Hour)
	saved.putKey("shop:a", "second")
	saved.putKey("shop:a", "first")
	if store.restore(saved); IsLive(store, "shop:a") {
		t.Error("the revoked key is back")
	}
}

func TestAKeyThatOnlySeemedRevokedCanStillBeFoundRevoked(t *testing.T) {
	origin := newTestTable(t)
	origin.putKey("shop:a", "first")
	early, store := origin.clone(), origin.clone()
	origin.act(Scope{Prefix: "shop"}, revokeAll)
	store.now = store.now.Add(time.Minute)
	store.putKey("shop:a", "second")
	store.act(Scope{Prefix: "shop"}, revokeAll)
	store.putKey("shop:a", "first")
	if store.restore(early); !IsLive(store, "shop:a") {
		t.Fatal("the key is lost")
	}
	if store.restore(origin); IsLive(store, "shop:a") {
		t.Error("a key that the second backup has revoked is live")
	}
}

func TestARevokedIDKeepsItsLastPolicyThroughAMerge(t *testing.T) {
	store := newTestTable(t)
	store.put("shop:a", nil)
	saved := store.clone()
	store.put("shop:a", sharedPolicy(1))
	store.act(Scope{Prefix: "shop"}, revokeAll)
	store.act(Scope{Prefix: "shop"}, revokeAll)
	for _, pair := range [][2]*testTable{{store.clone(), saved}, {saved.clone(), store}} {
		pair[0].restore(pair[1])
		if pair[0].put("shop:a", nil); !must.Get(Load(pair[0], "shop:a")).Policy.Equal(sharedPolicy(1)) {
			t.Error("the id has gone back to an earlier policy")
		}
	}
}

func TestAReplayedSuspensionHoldsForAnEditionThatTheBackupLacks(t *testing.T) {
	saved, store := newTestTable(t), newTestTable(t)
	saved.put("shop:a", nil)
	merge := Merge{From: saved, Into: store, Replay: NewReplay(), Now: saved.now}
	merge.Replay.Act("suspend", Scope{Prefix: "shop~2", Exact: true}, admin.TenantID, saved.now.Add(time.Minute))
	store.merge(&merge, merge.Names(maps.Keys(saved.stored))...)
	store.sweep("shop")
	if store.put("shop~2:a", nil); !must.Get(Load(store, "shop~2:a")).Suspended {
		t.Error("the sweep has ended the suspension")
	}
}

func TestAKeyUnderAReplayedTombstoneKeepsTheDefaultPolicy(t *testing.T) {
	saved, store := newTestTable(t), newTestTable(t)
	saved.put("shop:a", nil)
	merge := Merge{From: saved, Into: store, Replay: NewReplay(), Now: saved.now}
	merge.Replay.Revoke(Name("shop~2:a"), saved.now)
	store.merge(&merge, merge.Names(maps.Keys(saved.stored))...)
	store.sweep("shop")
	store.put("shop~2:a", nil)
	if store.put("shop~2:b", sharedPolicy(1)); !must.Get(Load(store, "shop~2:a")).Policy.Equal(defaultPolicy) {
		t.Error("writing one key has changed the policy of another")
	}
}

func TestAMergeDoesNotBanAKeyThatWasOnlyOverwritten(t *testing.T) {
	first := func(tx *escrow.Tx) error {
		_, err := Put(tx, admin, "shop:a", Record{Key: []byte("first")}, Overwrite)
		return err
	}
	for name, revoke := range map[string]func(*testTable){
		"the workbook": func(store *testTable) { store.act(Scope{Prefix: "shop"}, revokeAll) },
		"the key": func(store *testTable) {
			store.commit(func(tx *escrow.Tx) error { _, err := Revoke(tx, admin, "shop:a"); return err })
		},
	} {
		for _, overwritten := range []bool{true, false} {
			store := newTestTable(t)
			store.commit(first)
			saved := store.clone()
			if overwritten {
				store.put("shop:a", nil)
			}
			revoke(store)
			store.restore(saved)
			if err := first(escrow.NewTx(store, store.now)); (err == nil) != overwritten {
				t.Errorf("after revoking %s, overwritten %t: %v", name, overwritten, err)
			}
		}
	}
}

func TestASealGoesOnAfterARestoreOnlyIfItsEditionWasKept(t *testing.T) {
	saved, store := newTestTable(t), newTestTable(t)
	saved.putWrapped("shop:a", nil, "ann")
	saved.act(Scope{Prefix: "shop"}, revokeAll)
	saved.commit(func(tx *escrow.Tx) error { _, _, err := ClaimEdition(tx, admin, "shop"); return err })
	merge := Merge{From: saved, Into: store, Before: store.clone(), Replay: NewReplay(), Now: saved.now}
	merge.Replay.Claim("shop~3", admin.TenantID)
	store.merge(&merge, merge.Names(maps.Keys(saved.stored))...)
	if kept, lost := CheckReserved(store, "shop~2"), CheckReserved(store, "shop~3"); kept != nil || lost == nil {
		t.Errorf("the kept edition gets %v, and the lost one %v", kept, lost)
	}
}
