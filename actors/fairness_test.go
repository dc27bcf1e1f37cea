package actors

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/posture"
)

func adminAct(tenant string, revokes bool) Act {
	caller := Caller{Identity: posture.Identity{UserID: "ada", TenantID: tenant, Role: posture.Admin}}
	return Act{Caller: caller, Role: posture.Admin, Revokes: revokes}
}

func TestARevocationWaitsForOneWriteOfAnotherTenant(t *testing.T) {
	const backlog = 50
	r, store := open(t, Options{})
	held, committing := make(chan struct{}), make(chan struct{}, 2*backlog)
	store.around(func(commit func() error) error { committing <- struct{}{}; <-held; return commit() })
	var ran []string // only the escrow actor writes it
	var writers sync.WaitGroup
	submit := func(act Act, name string) {
		w := &write{ctx: t.Context(), done: make(chan error, 1), line: act.line(), run: func(tx *escrow.Tx) error {
			ran = append(ran, name)
			tx.Put("thing/"+name, nil)
			return nil
		}}
		r.system.Root.Send(r.escrowActor(), w)
		writers.Go(func() {
			if err := <-w.done; err != nil {
				t.Error(err)
			}
		})
	}
	submit(adminAct("busy", false), "first")
	<-committing
	for i := range backlog {
		submit(adminAct("busy", i%2 == 0), fmt.Sprint(i))
	}
	submit(adminAct("other", true), "revocation")
	close(held)
	if writers.Wait(); slices.Index(ran, "revocation") > 3 || len(ran) != backlog+2 {
		t.Errorf("the writes ran in the order %v", ran)
	}
}

func TestNoTenantCanFillTheLimitOnRevocations(t *testing.T) {
	r, _ := open(t, Options{})
	for range maxInFlight {
		must.Succeed(t, r.revocations.acquire("busy"))
		defer r.revocations.release("busy")
	}
	nothing := func(*Change) error { return nil }
	if err := r.Update(t.Context(), adminAct("busy", true), nothing); !errors.Is(err, ErrUnavailable) {
		t.Errorf("a revocation past the limit: %v", err)
	}
	must.Succeed(t, r.Update(t.Context(), adminAct("other", true), nothing))
}

func TestASlowRequestIsDecidedOnOneSnapshot(t *testing.T) {
	r, _ := open(t, Options{})
	var readers []escrow.Reader
	ids := []string{"a", "b", "c"}
	answers := must.Get(r.Release(t.Context(), Request{Caller: Self(), IDs: ids,
		Find: func(table escrow.Reader, _ string) (Subject, posture.Reason) {
			readers = append(readers, table)
			time.Sleep(timePerMessage)
			return Subject{}, posture.UnknownKey
		}}))
	last := slices.Compact(readers[len(readers)-len(ids):])
	if _, isSnapshot := last[0].(*escrow.Snapshot); !isSnapshot || len(last) != 1 || answers[2].KeyID != "c" {
		t.Errorf("decided on %d tables", len(last))
	}
}

type fullStore struct{ escrow.Store }

func (fullStore) Room() error { return errors.New("nearly full") }

func TestOnlyRevocationsUseAStoresLastRoom(t *testing.T) {
	roomy, store := open(t, Options{})
	must.Succeed(t, roomy.Put(t.Context(), "a", escrow.NewKey()))
	r := must.Get(Open(t.Context(), fullStore{store}, Options{}))
	defer r.Close()
	if err := r.Put(t.Context(), "b", escrow.NewKey()); !errors.Is(err, ErrUnavailable) {
		t.Errorf("a write: %v", err)
	}
	must.Succeed(t, r.Delete(t.Context(), "a"))
}

func TestTheProgramsOwnPutWinsOverARevocation(t *testing.T) {
	r, _ := open(t, Options{})
	key := escrow.NewKey()
	for range 2 {
		must.Succeed(t, r.Put(t.Context(), "shop:a", key))
		holds(t, r, "shop:a", key)
		must.Succeed(t, r.Delete(t.Context(), "shop:a"))
		if all, evicted := r.table.Len(); evicted != 1 {
			t.Fatalf("%d of %d records are evicted", evicted, all)
		}
	}
}

func TestATenantCannotUseUpTheLastRoomWithNewNames(t *testing.T) {
	roomy, store := open(t, Options{})
	must.Succeed(t, roomy.Put(t.Context(), "a", escrow.NewKey()))
	r := must.Get(Open(t.Context(), fullStore{store}, Options{}))
	defer r.Close()
	block := func(tenant string, n int) error {
		return r.Update(t.Context(), adminAct(tenant, true), func(change *Change) error {
			change.Revoke(fmt.Sprintf("user/%s/%0200d", tenant, n))
			return nil
		})
	}
	blocked := 0
	for blocked < 5000 && block(posture.DefaultTenant, blocked) == nil {
		blocked++
	}
	if err := block(posture.DefaultTenant, blocked); blocked < 500 || !errors.Is(err, ErrUnavailable) {
		t.Errorf("after %d blocks: %v", blocked, err)
	}
	must.Succeed(t, block("other", 0))
	must.Succeed(t, r.Delete(t.Context(), "a"))
}

func TestARequestDoesNotWaitForThoseThatCameAfterIt(t *testing.T) {
	r, _ := open(t, Options{})
	r.postures = r.postures[:1]
	release := func(meanwhile func()) {
		_, err := r.Release(t.Context(), Request{Caller: Self(), IDs: []string{"a"},
			Find: func(escrow.Reader, string) (Subject, posture.Reason) {
				meanwhile()
				return Subject{}, posture.UnknownKey
			}})
		if err != nil {
			t.Error(err)
		}
	}
	var later sync.WaitGroup
	answered := make(chan struct{})
	release(func() {
		later.Go(func() {
			release(func() {
				select {
				case <-answered:
				case <-time.After(10 * time.Second):
					t.Error("the first request is held up by the second")
				}
			})
		})
		time.Sleep(50 * time.Millisecond) // for the second to arrive
	})
	close(answered)
	later.Wait()
}

func TestALinksWritesWaitInItsSendersLine(t *testing.T) {
	sender := adminAct("busy", false)
	reader := Act{Caller: Caller{Identity: posture.Identity{UserID: "ann"}, Sender: &sender.Caller.Identity}}
	if reader.line() != sender.line() {
		t.Errorf("it waits in %v, with the links of every tenant", reader.line())
	}
}
