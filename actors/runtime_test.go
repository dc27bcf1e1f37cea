package actors

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/posture"
)

// A hookedStore lets a test stand around each commit.
type hookedStore struct {
	escrow.Store
	hook atomic.Pointer[func(commit func() error) error]
}

func (s *hookedStore) around(hook func(commit func() error) error) { s.hook.Store(&hook) }

func (s *hookedStore) Commit(
	ctx context.Context, conditions []escrow.Condition, writes []escrow.Item,
) (version int64, err error) {
	commit := func() (err error) {
		version, err = s.Store.Commit(ctx, conditions, writes)
		return err
	}
	if hook := s.hook.Load(); hook != nil {
		err = (*hook)(commit)
	} else {
		err = commit()
	}
	return version, err
}

func open(t *testing.T, options Options) (*Runtime, *hookedStore) {
	store := &hookedStore{Store: escrow.NewMemoryStore()}
	r, err := Open(t.Context(), store, options)
	must.Succeed(t, err)
	t.Cleanup(func() { _ = r.Close() })
	return r, store
}

func waitUntil(t *testing.T, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting")
		}
	}
}

func holds(t *testing.T, r *Runtime, id string, want escrow.Key) {
	t.Helper()
	answers, err := r.Release(t.Context(), Request{Caller: Self(), IDs: []string{id}})
	if err != nil || !bytes.Equal(answers[0].Secret, want[:]) {
		t.Fatalf("%s is not the key that was put: %v", id, err)
	}
}

func TestBehavesLikeAMap(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		ctx, store, model := t.Context(), escrow.NewMemoryStore(), map[string]escrow.Key{}
		ids := []string{"a", "shop:YQ", "shop:Yg", "shop~2:YQ", "é /%:"}
		ok := func(err error) {
			if err != nil {
				t.Fatal(err)
			}
		}
		r, err := Open(ctx, store, Options{})
		ok(err)
		agrees := func(t *rapid.T) {
			for _, id := range ids {
				want, present := model[id]
				if got, err := r.Get(ctx, id); got != want || errors.Is(err, escrow.ErrNoSuchKey) == present {
					t.Fatalf("%q differs from the model: %v", id, err)
				}
			}
			if r.Stats().Keys != len(model) {
				t.Fatalf("%d keys, want %d", r.Stats().Keys, len(model))
			}
		}
		t.Repeat(map[string]func(*rapid.T){
			"put": func(t *rapid.T) {
				id := rapid.SampledFrom(ids).Draw(t, "id")
				model[id] = escrow.Key{rapid.Byte().Draw(t, "key")}
				ok(r.Put(ctx, id, model[id]))
			},
			"delete": func(t *rapid.T) {
				id := rapid.SampledFrom(ids).Draw(t, "id")
				delete(model, id)
				ok(r.Delete(ctx, id))
			},
			"keyfn": func(*rapid.T) {
				minted, err := r.KeyFunc("shop")(ctx, []string{"a", "b"})
				ok(err)
				model["shop:YQ"], model["shop:Yg"] = minted[0].Key, minted[1].Key
			},
			"": agrees,
		})
		ok(r.Close())
		r, err = Open(ctx, store, Options{})
		ok(err)
		agrees(t)
	})
}

func TestTheEscrowActorStartsOnFirstUseAndOnce(t *testing.T) {
	r, _ := open(t, Options{})
	processes := func() (n int) {
		for _, shard := range r.system.ProcessRegistry.LocalPIDs.LocalPIDs {
			n += shard.Count()
		}
		return n
	}
	_, err := r.Release(t.Context(), Request{Caller: Self(), IDs: []string{"a"}})
	must.Succeed(t, err)
	before := processes()
	var racers sync.WaitGroup
	for i := range 50 {
		racers.Go(func() { _ = r.Put(t.Context(), fmt.Sprint(i), escrow.NewKey()) })
	}
	racers.Wait()
	if started := processes() - before; started != 2 || r.Stats().Keys != 50 {
		t.Errorf("%d actors started, want the escrow actor and its child; %d keys", started, r.Stats().Keys)
	}
}

func TestAPanicFailsOneRequestAndLosesNoKey(t *testing.T) {
	var log bytes.Buffer
	r, store := open(t, Options{
		Logger: slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelDebug})),
	})
	ctx, key, act := t.Context(), escrow.NewKey(), Act{Caller: Self(), Role: posture.Admin}
	must.Succeed(t, r.Put(ctx, "a", key))
	for range 20 { // more than protoactor's default supervisor puts up with
		_, inPosture := r.Release(ctx, Request{Caller: Self(), IDs: []string{"a"},
			Find: func(escrow.Reader, string) (Subject, posture.Reason) { panic("SECRET") }})
		inEscrow := r.Update(ctx, act, func(change *Change) error { change.Revoke(keys.Name("a")); panic("SECRET") })
		store.around(func(func() error) error { panic("SECRET") })
		inCommitter := r.Delete(ctx, "a")
		store.hook.Store(nil)
		if inPosture == nil || inEscrow == nil || inCommitter == nil {
			t.Fatalf("a request survived its panic: %v, %v, %v", inPosture, inEscrow, inCommitter)
		}
		holds(t, r, "a", key)
	}
	must.Succeed(t, r.Put(ctx, "b", key))
	if !strings.Contains(log.String(), "panic") || strings.Contains(log.String(), "SECRET") {
		t.Errorf("the log must have the panic and not its value: %.500s", log.String())
	}
}

func TestWritesShareACommitAndShowOnlyOnceDurable(t *testing.T) {
	r, store := open(t, Options{})
	var commits atomic.Int32
	synced := make(chan struct{})
	store.around(func(commit func() error) error { commits.Add(1); <-synced; return commit() })
	var writers sync.WaitGroup
	for i := range 200 {
		writers.Go(func() { _ = r.Put(t.Context(), fmt.Sprint("shop:", i), escrow.NewKey()) })
	}
	waitUntil(t, func() bool { return r.writes.inFlight.Load() == 200 && commits.Load() == 1 })
	for i := range 200 {
		if _, err := r.Get(t.Context(), fmt.Sprint("shop:", i)); !errors.Is(err, escrow.ErrNoSuchKey) {
			t.Errorf("a key showed before it was durable: %v", err)
		}
	}
	close(synced)
	writers.Wait()
	if commits.Load() > 10 || r.Stats().Keys != 200 {
		t.Errorf("%d commits for %d keys", commits.Load(), r.Stats().Keys)
	}
}

func TestAFailedCommitLeavesTableAndStoreInAgreement(t *testing.T) {
	r, store := open(t, Options{})
	old, next := escrow.NewKey(), escrow.NewKey()
	must.Succeed(t, r.Put(t.Context(), "a", old))
	store.around(func(func() error) error { return errors.New("no space") })
	if err := r.Put(t.Context(), "a", next); !errors.Is(err, ErrUnavailable) {
		t.Fatalf("got %v", err)
	}
	holds(t, r, "a", old)
	store.around(func(commit func() error) error { _ = commit(); return errors.New("written, yet reported failed") })
	if err := r.Put(t.Context(), "a", next); !errors.Is(err, ErrUnavailable) {
		t.Fatalf("got %v", err)
	}
	holds(t, r, "a", next)
}

func TestOverloadIsRefusedButRevocationGetsIn(t *testing.T) {
	r, _ := open(t, Options{})
	must.Succeed(t, r.Put(t.Context(), "a", escrow.NewKey()))
	r.writes.inFlight.Add(maxInFlight)
	if err := r.Put(t.Context(), "b", escrow.NewKey()); !errors.Is(err, ErrUnavailable) {
		t.Errorf("a write past the limit: %v", err)
	}
	r.decisions.inFlight.Add(maxInFlight)
	must.Succeed(t, r.Delete(t.Context(), "a"))
	r.decisions.inFlight.Add(-maxInFlight)
	r.writes.inFlight.Add(-maxInFlight)
	must.Succeed(t, r.Put(t.Context(), "b", escrow.NewKey()))
}

func TestRacingReleasesAreCountedExactly(t *testing.T) {
	r, _ := open(t, Options{})
	policy, err := keys.EncodePolicy(&posture.Policy{MaxReleases: new(int64(3))})
	must.Succeed(t, err)
	key := escrow.NewKey()
	must.Succeed(t, r.Update(t.Context(), Act{Caller: Self(), Role: posture.Engine}, func(change *Change) error {
		_, err := keys.Put(change.Tx, Self().Identity, "a", keys.Record{Key: key[:], Policy: policy}, keys.Create)
		return err
	}))
	race := func() int32 {
		var granted atomic.Int32
		var racers sync.WaitGroup
		for range 50 {
			racers.Go(func() {
				answers, _ := r.Release(t.Context(), Request{Caller: Self(), IDs: []string{"a", "a"}})
				for _, answer := range answers {
					if answer.Secret != nil {
						granted.Add(1)
					}
				}
			})
		}
		racers.Wait()
		return granted.Load()
	}
	first := race()
	must.Succeed(t, r.Put(t.Context(), "a", key))
	sameKey := race()
	must.Succeed(t, r.Put(t.Context(), "a", escrow.NewKey()))
	if newKey := race(); first != 3 || sameKey != 0 || newKey != 3 {
		t.Errorf("released %d, then %d of the same key put again, then %d of a new key", first, sameKey, newKey)
	}
}

type auditFunc func([]Event)

func (auditFunc) Ready() error { return nil }

func (f auditFunc) Record(_ context.Context, events []Event) error { f(events); return nil }

func TestARevocationThatFailedYetTookEffectIsAudited(t *testing.T) {
	var revoked []string
	r, store := open(t, Options{Auditor: auditFunc(func(events []Event) {
		for _, event := range events {
			if event.Revoked != "" {
				revoked = append(revoked, event.Action+" "+event.Revoked+" of "+event.Owner)
			}
		}
	})})
	must.Succeed(t, r.Put(t.Context(), "a", escrow.NewKey()))
	store.around(func(func() error) error { return errors.New("no space") })
	_ = r.Delete(t.Context(), "a")
	store.around(func(commit func() error) error { _ = commit(); return errors.New("written, yet reported failed") })
	_ = r.Delete(t.Context(), "a")
	if fmt.Sprint(revoked) != "[revoke.confirmed key/a of default]" {
		t.Errorf("audited %v", revoked)
	}
}
