package keys

import (
	"errors"
	"fmt"
	"maps"
	"testing"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/posture"
)

func TestRevocationHoldsWhateverTheClocksSay(t *testing.T) {
	table := newTestTable(t)
	survey := must.Get(NewSurvey(table.Snapshot(), Scope{Prefix: "shop"}))
	table.put("shop~2:ahead", nil) // after the survey, by a node whose clock is ahead
	table.now = table.now.Add(-time.Hour)
	table.commit(func(tx *escrow.Tx) error { _, err := survey.Revoke(tx, admin); return err })
	table.now = table.now.Add(-time.Hour)
	table.put("shop~2:behind", nil)
	for range 2 {
		if !IsRevoked(table, "shop~2:ahead") || !IsLive(table, "shop~2:behind") {
			t.Error("the revocation is not between the two keys")
		}
		table.sweep("shop")
	}
	if !table.Get(Name("shop~2:ahead")).Revoked() {
		t.Error("the key was not swept")
	}
}

func TestAKeyThatRacesAnEditAndCannotTakeItIsShut(t *testing.T) {
	only := func(users ...string) *Policy {
		var policy posture.Policy
		for _, user := range users {
			policy.Users = append(policy.Users, posture.User{UserID: user})
		}
		return must.Get(EncodePolicy(&policy))
	}
	table := newTestTable(t)
	table.put("shop:a", only("ann", "bob"))
	edit := must.Get(EncodeEdit(&posture.Edit{Remove: *only("bob").Policy()}))
	survey := must.Get(NewSurvey(table.Snapshot(), Scope{Prefix: "shop"}))
	must.Succeed(t, survey.Try(edit))
	table.put("shop:b", only("bob"))
	table.commit(func(tx *escrow.Tx) error { _, err := survey.EditPolicy(tx, admin, edit); return err })
	for _, user := range []string{"bob", "cy"} {
		caller := posture.Identity{UserID: user, TenantID: "acme"}
		if must.Get(Load(table, "shop:b")).Policy.Check(caller, posture.Use{Owner: "acme"}) == posture.Granted {
			t.Errorf("%s is granted", user)
		}
	}
	if _, err := survey.EditPolicy(escrow.NewTx(table, table.now), admin, edit); !errors.Is(err, ErrSurveyAgain) {
		t.Errorf("an edit on an old survey: %v", err)
	}
}

func TestAnAbandonedReplacementIsSweptInTime(t *testing.T) {
	table := newTestTable(t)
	table.commit(func(tx *escrow.Tx) error {
		id, _, err := BeginReplacement(tx, admin, "shop~2", defaultPolicy)
		if err == nil {
			_, err = Stage(tx, admin, "shop~2:a", Record{Key: make([]byte, escrow.KeySize)}, id)
		}
		return err
	})
	usage := func() int64 { _, u := usageOf(table.Get(workbookPrefix + "shop")); return u.Keys }
	if table.sweep("shop"); usage() != 1 || !table.Get(Name("shop~2:a")).Live() {
		t.Fatal("a replacement that is under way was swept")
	}
	_, table.now, _ = SweepDue(table.Get(workbookPrefix + "shop"))
	for range 2 {
		table.sweep("shop")
	}
	if _, due, _ := SweepDue(table.Get(workbookPrefix + "shop")); !due.IsZero() || usage() != 0 ||
		table.Get(Name("shop~2:a")).Live() {
		t.Error("the staged key is still there")
	}
}

func TestAWaitingEditPassesOverAnIDThatWasRevoked(t *testing.T) {
	table := newTestTable(t)
	table.put("shop:a", nil)
	table.put("shop:b", sharedPolicy(1))
	table.commit(func(tx *escrow.Tx) error { _, err := Revoke(tx, admin, "shop:b"); return err })
	edit := must.Get(EncodeEdit(&posture.Edit{Add: posture.Policy{Scopes: []string{"more"}}}))
	table.act(Scope{Prefix: "shop"}, func(s *Survey, tx *escrow.Tx) (int, error) {
		return s.EditPolicy(tx, admin, edit)
	})
	if table.put("shop:b", nil); !must.Get(Load(table, "shop:b")).Policy.Equal(sharedPolicy(1)) {
		t.Error("the id lost the policy that it had when it was revoked")
	}
}

func TestWaitingActsAreBounded(t *testing.T) {
	table, shop := newTestTable(t), Scope{Prefix: "shop"}
	table.put("shop~1000~2:a", nil)
	table.act(shop, setPolicy(sharedPolicy(1)))
	waiting := func() int { return len(must.Get(Owner(table, admin, "shop")).acts) }
	for range 100 {
		table.act(shop, suspend(true))
		table.act(shop, revokeAll)
	}
	if waiting() != 3 {
		t.Errorf("%d acts wait after repeats of two", waiting())
	}
	for edition := 2; edition < 200; edition++ {
		table.act(Scope{Prefix: fmt.Sprint("shop~", edition)}, func(s *Survey, tx *escrow.Tx) (int, error) {
			if _, err := s.Revoke(tx, admin); !errors.Is(err, ErrUnswept) {
				return 0, err
			}
			return 0, nil
		})
	}
	if waiting() > 2*maxWaitingActs {
		t.Errorf("%d acts wait after revocations of many editions", waiting())
	}
	table.put("shop~1000~2:b", nil)
	if table.act(shop, revokeAll); IsLive(table, "shop~1000~2:b") {
		t.Error("the whole workbook was not revoked")
	}
}

func TestAnActHoldsInAnEditionThatARestoreLost(t *testing.T) {
	saved := newTestTable(t)
	saved.put("shop:a", nil)
	later := saved.clone()
	later.put("shop~2:a", nil)
	isSuspended := func(table *testTable) bool {
		var p place
		must.Succeed(t, p.open(table, "shop~2"))
		return p.edition.suspended
	}
	for _, lost := range []Scope{{Prefix: "shop~2", Exact: true}, {Prefix: "shop~2"}} {
		restored, replay := newTestTable(t), NewReplay()
		replay.Claim("shop~2", admin.TenantID)
		merge := Merge{From: saved, Into: restored, Replay: replay, Now: later.now}
		restored.merge(&merge, merge.Names(maps.Keys(saved.stored))...)
		restored.now = later.now.Add(time.Hour)
		restored.sweep("shop")

		table := restored.clone()
		if table.act(lost, suspend(true)); CheckReserved(table, "shop~2") == nil {
			t.Errorf("%v: a suspension lets a seal go on whose first keys are lost", lost)
		}
		table.sweep("shop")
		if table.put("shop~2:b", nil); !isSuspended(table) {
			t.Errorf("%v: the suspension does not hold for a later key", lost)
		}

		table = restored.clone()
		table.act(Scope{Prefix: "shop"}, suspend(true))
		table.act(lost, suspend(false))
		if table.put("shop~2:b", nil); isSuspended(table) {
			t.Errorf("%v: it is not resumed", lost)
		}

		table = restored.clone()
		table.act(lost, revokeAll)
		table.sweep("shop")
		if table.restore(later); IsLive(table, "shop~2:a") || !IsLive(table, "shop:a") {
			t.Errorf("%v: the revocation does not hold for the key that a later backup brings", lost)
		}

		table = restored.clone()
		table.act(Scope{Prefix: "shop"}, revokeAll)
		table.sweep("shop")
		if table.put("shop~2:b", nil); !IsLive(table, "shop~2:b") || CheckReserved(table, "shop~2") == nil {
			t.Errorf("%v: after a revocation, a new key is refused or lets the old seal go on", lost)
		}

		// A policy is that of keys, and so none is kept for an edition that has no key.
		table = restored.clone()
		table.act(lost, setPolicy(sharedPolicy(1)))
		if table.put("shop~2:b", sharedPolicy(2)); !must.Get(Load(table, "shop~2:b")).Policy.Equal(sharedPolicy(2)) {
			t.Errorf("%v: a later key does not have its own policy", lost)
		}
	}
}

func TestAnActOnAnEditionHoldsInItsLostEditions(t *testing.T) {
	const nested = "shop~2~3"
	saved := newTestTable(t)
	saved.put("shop~2:a", nil)
	later := saved.clone()
	later.put(nested+":a", nil)
	later.put(nested+"~4:a", nil)
	now := later.now.Add(time.Hour)

	for action, act := range map[string]func(*Survey, *escrow.Tx) (int, error){
		"revoke": revokeAll, "suspend": suspend(true),
	} {
		for _, scope := range []Scope{{Prefix: "shop~2"}, {Prefix: "shop~2", Exact: true}} {
			for _, isReplayed := range []bool{false, true} {
				table, replay := newTestTable(t), NewReplay()
				replay.Claim(nested, admin.TenantID)
				if replay.Claim(nested+"~4", admin.TenantID); isReplayed {
					replay.Act(action, scope, admin.TenantID, now)
				}
				merge := Merge{From: saved, Into: table, Replay: replay, Now: saved.now}
				table.merge(&merge, merge.Names(maps.Keys(saved.stored))...)
				table.now = now
				if table.sweep("shop"); !isReplayed {
					table.act(scope, act)
					table.sweep("shop")
				}
				if CheckReserved(table, nested) == nil {
					t.Errorf("%s %v: a seal goes on whose first keys are lost", action, scope)
				}
				table.restore(later)
				for _, id := range []string{nested + ":a", nested + "~4:a"} {
					if record, err := Load(table, id); (err == nil && !record.Suspended) != scope.Exact {
						t.Errorf("%s %v, replayed %t: %s is released: %t", action, scope, isReplayed, id, !scope.Exact)
					}
				}
			}
		}
	}
}
