//go:build compat

package compat

import (
	"maps"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
)

// maxAttempts bounds how often a test starts again because the migration was over too soon.
const maxAttempts = 10

// TestUpgrade has today's binary take over a store of format 1. For a long run:
//
//	KEYTURN_TEST_ROUNDS=50 go test -tags compat ./test/compat -run 'TestUpgrade$/./killed' -v -timeout 30m
func TestUpgrade(t *testing.T) {
	t.Parallel()
	d, etcd := newOldData(t), startEtcd(t)
	for store, newCopy := range map[string]func(*testing.T) *node{
		"disk": d.onDisk,
		"etcd": func(t *testing.T) *node { return d.inEtcd(t, etcd) },
	} {
		t.Run(store, func(t *testing.T) {
			t.Parallel()
			t.Run("killed", func(t *testing.T) { d.testKills(t, newCopy) })
			t.Run("changed meanwhile", func(t *testing.T) { d.testChanges(t, newCopy) })
		})
	}
	t.Run("backup", func(t *testing.T) {
		t.Parallel()
		t.Run("without its audit log", func(t *testing.T) { d.testRestore(t, d.atEarly) })
		t.Run("with its audit log", func(t *testing.T) { d.testRestore(t, d.atLast, "--audit", d.origin.data()) })
		t.Run("merged", d.testMerge)
	})
}

// testKills kills the server again and again until the migration is done, and asks it questions all the while.
func (d *oldData) testKills(t *testing.T, newCopy func(*testing.T) *node) {
	rounds, midway, answered := setting(t, "KEYTURN_TEST_ROUNDS", 1), 0, 0
	for round := 0; round < rounds || midway < 2 || answered == 0; round++ {
		if round == rounds+maxAttempts {
			t.Fatalf("only %d kills and %d answers came in the middle of a migration", midway, answered)
		}
		t.Run("round", func(t *testing.T) {
			n := newCopy(t).serve(d.today)
			atFirst := n.unswept()
			// Each life may be longer than the last, so that the migration ends on any machine.
			for longest, left := 5*time.Millisecond, atFirst; left > 0; longest *= 2 {
				answers := d.askUntilKilled(n, rand.N(longest))
				if left = n.serve(d.today).unswept(); left > 0 && left < atFirst {
					midway, answered = midway+1, answered+answers
				}
			}
			d.wantAnswers(n, "after the migration", d.atLast)
		})
	}
	t.Logf("%d kills and %d answers came in the middle of a migration", midway, answered)
}

func (d *oldData) askUntilKilled(n *node, life time.Duration) (answers int) {
	var killed atomic.Bool
	var asking sync.WaitGroup
	asking.Go(func() {
		for !killed.Load() {
			q := d.questions[rand.IntN(len(d.questions))]
			if q.slow {
				continue
			}
			got := q.ask(n)
			if got == "" {
				continue
			}
			if answers++; got != d.atLast[q.name] {
				n.T.Errorf("during the migration, %s: %s", q.name, difference(got, d.atLast[q.name]))
			}
		}
	})
	time.Sleep(life)
	killed.Store(true)
	n.kill()
	asking.Wait()
	return answers
}

// testChanges sends every kind of change at once to a server that has just begun to migrate.
func (d *oldData) testChanges(t *testing.T, newCopy func(*testing.T) *node) {
	for range maxAttempts {
		wasInTime := false
		t.Run("attempt", func(t *testing.T) {
			n := newCopy(t).serve(d.today)
			if wasInTime = n.unswept() > 0; !wasInTime {
				return
			}
			changes := d.changes()
			var running sync.WaitGroup
			for _, name := range slices.Sorted(maps.Keys(changes)) {
				running.Go(func() {
					t.Run(name, func(t *testing.T) {
						own := *n
						own.T = t
						changes[name].make(&own)
						changes[name].check(&own)
					})
				})
			}
			running.Wait()
			n.kill()
			n.serve(d.today).awaitSweeps()
			for _, c := range changes {
				c.check(n)
			}
			n.insist(http.MethodPost, "/rcp/keys/resume?prefix=paused", operator, nil).Want(http.StatusOK)
			n.wantReleased(large, d.tokens["ann"], d.keys["paused"]...)
			n.wantReleased(len(d.keys["counted"])-3, d.tokens["ann"], d.keys["counted"]...)
			n.wantReleased(0, d.tokens["ann"], d.keys["counted"]...)
		})
		if wasInTime {
			return
		}
	}
	t.Fatal("no migration lasted until the server was ready")
}

// A change is made once. Its check must hold from then on.
type change struct{ make, check func(*node) }

func (d *oldData) changes() map[string]change {
	admin, engine := d.tokens["admin"], d.tokens["engine"]
	ann, bob, cat := d.tokens["ann"], d.tokens["bob"], d.tokens["cat"]
	send := func(method, path string, body any) func(*node) {
		return func(n *node) { n.insist(method, path, admin, body).Want(http.StatusOK) }
	}
	revoked := func(keys ...key) func(*node) {
		return func(n *node) {
			n.put(engine, keys[0], annAndBob).Want(http.StatusConflict)
			n.put(engine, keys[len(keys)-1], "null").Want(http.StatusConflict)
			n.wantReleased(0, ann, keys...)
		}
	}
	big, edited, counted := d.keys["big"], d.keys["big~3"], d.keys["counted"]
	successor := newKey(big[0].ID)
	return map[string]change{
		"revoke a key": {send(http.MethodDelete, servertest.KeyPath(big[large-1].ID), nil), func(n *node) {
			revoked(big[large-1])(n)
			n.wantReleased(large-2, ann, big[1:]...)
		}},
		"revoke an edition": {
			send(http.MethodDelete, "/rcp/keys?prefix=big~2", nil),
			revoked(slices.Concat(d.keys["big~2"], d.keys["big~2~9"])...),
		},
		"revoke a large workbook": {
			send(http.MethodDelete, "/rcp/keys?prefix=doomed", nil), revoked(d.keys["doomed"]...),
		},
		"revoke a small workbook": {
			send(http.MethodDelete, "/rcp/keys?prefix=shop", nil),
			revoked(slices.Concat(d.keys["shop"], d.keys["shop~2"], d.keys["shop~2~3"])...),
		},
		"suspend": {send(http.MethodPost, "/rcp/keys/suspend?prefix=paused", nil), func(n *node) {
			n.wantReleased(0, ann, d.keys["paused"]...)
		}},
		"set a policy": {send(http.MethodPut, "/rcp/keys/policy?prefix=big~4", `{"users":["cat"]}`), func(n *node) {
			n.wantReleased(0, ann, d.keys["big~4"]...)
			n.wantReleased(large, cat, d.keys["big~4"]...)
		}},
		"edit two policies, and repeat an old write": {
			send(http.MethodPost, "/rcp/keys/policy?prefix=big~3",
				`{"remove":{"users":["bob"]},"add":{"users":["cat"]}}`),
			func(n *node) {
				n.put(engine, edited[large-1], annAndBob).Want(http.StatusNoContent)
				n.wantReleased(0, bob, edited...)
				n.wantReleased(large, cat, edited...)
				n.wantReleased(large-1, ann, edited...)
			},
		},
		"widen one key, and put a new one under a revoked id": {
			func(n *node) {
				send(http.MethodPut, "/rcp/keys/policy?key_id="+big[1].ID, `{}`)(n)
				n.put(engine, successor, "null").Want(http.StatusNoContent)
			},
			func(n *node) {
				n.wantReleased(1, cat, big[1])
				n.wantReleased(0, cat, successor, big[2])
				n.wantReleased(1, ann, successor)
			},
		},
		"open under max_releases": {
			func(n *node) {
				if d.open(n, counted) || !d.open(n, counted[1:]) {
					n.T.Error("only the open without the key that is used up may succeed")
				}
			},
			func(n *node) {
				n.put(engine, counted[1], twice).Want(http.StatusNoContent)
				if d.open(n, counted[1:]) {
					n.T.Error("a key that is used up was opened")
				}
			},
		},
	}
}

func (d *oldData) open(n *node, keys []key) bool {
	var answer struct{ Keys []string }
	n.insist(http.MethodPost, "/rcp/keys/open", d.tokens["ann"], object{"key_ids": ids(keys)}).
		Want(http.StatusOK).Decode(&answer)
	return len(answer.Keys) == len(keys)
}

func (d *oldData) testRestore(t *testing.T, want answerSet, flags ...string) {
	n := d.empty(t)
	n.run(d.today, append([]string{"restore", "early"}, flags...)...)
	d.wantAnswers(n.serve(d.today), "at the start", want)
	n.awaitSweeps()
	d.wantAnswers(n, "after the migration", want)
}

// testMerge restores backups of format 1 into the store that they were made from, after its upgrade.
func (d *oldData) testMerge(t *testing.T) {
	n := d.onDisk(t).serve(d.today)
	n.awaitSweeps()
	n.halt()
	n.run(d.today, "restore", "early")
	n.serve(d.today).awaitSweeps()
	d.wantAnswers(n, "after the merge", d.atLast)
	// The backup still had this key, and so has told its tombstone the fingerprint.
	n.put(operator, d.keys["late"][0], "null").Want(http.StatusConflict)
	editions := n.Call(http.MethodGet, "/rcp/workbook?prefix=gone", operator, nil).Want(http.StatusOK).Body
	if !strings.Contains(editions, `"state":"revoked"`) || !strings.Contains(editions, `"policy":null`) {
		t.Errorf("a workbook that was revoked in format 1 is described as %s", editions)
	}

	changes := d.changes()
	for _, c := range changes {
		c.make(n)
	}
	n.halt()
	// Without the log, only the store knows of these changes.
	must.Succeed(t, os.RemoveAll(filepath.Join(n.data(), "audit")))
	n.run(d.today, "restore", "last")
	n.serve(d.today)
	for _, c := range changes {
		c.check(n)
	}
}

// TestUpgradeStoresAPolicyOnce compares what a server has allocated by the time that it has loaded
// the store. KEYTURN_TEST_FILES=5000 runs it on the workbook of docs/reference/upgrade.md.
func TestUpgradeStoresAPolicyOnce(t *testing.T) {
	t.Parallel()
	released, today := trees(t)
	files, policy := setting(t, "KEYTURN_TEST_FILES", 600), manyUsers(2000, "ann")
	n := newNode(t, t.TempDir()).serve(released)
	ann, keys := n.Token("ann", "client", ""), n.seal(operator, "shop", files, policy)
	measure := func(when string) (heap, file int) {
		heap = int(n.metric("go_memstats_heap_alloc_bytes"))
		file = int(must.Get(os.Stat(filepath.Join(n.data(), "keyturn.db"))).Size())
		t.Logf("%s: a heap of %d MB, and a file of %d MB", when, heap/1e6, file/1e6)
		return heap, file
	}
	n.halt()
	n.serve(released)
	oldHeap, oldFile := measure("before the upgrade")
	n.halt()
	n.serve(today).awaitSweeps()
	n.halt()
	n.serve(today)
	copies := files * len(policy)
	if heap, _ := measure("after the upgrade and a restart"); oldHeap-heap < copies*3/4 {
		t.Errorf("the copies of the policy took %d MB, and most of that is still in use", copies/1e6)
	}
	n.run(today, "rotate-root")
	if _, file := measure("after rotate-root"); oldFile-file < copies*3/4 {
		t.Error("the file has not shrunk")
	}
	n.wantReleased(files, ann, keys...)
}
