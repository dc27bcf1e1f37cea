package cluster_test

import (
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/keyturn/keyturn/internal/testkit/etcdtest"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
)

// A rig is three nodes, each with a link of its own to each of three members.
type rig struct {
	*load
	etcd  *etcdtest.Cluster
	nodes []*servertest.Process
	links [3][3]*etcdtest.Link // by node and member
}

// A fault strikes, waits for the nodes that should still serve, and returns its
// cure. The victim is a node picked at random.
type fault func(r *rig, victim int) (cure func())

var faults = map[string]fault{
	"kill a node": func(r *rig, victim int) func() {
		r.targets[victim].api.Store(nil)
		r.nodes[victim].Kill()
		r.awaitService(allBut(victim)...)
		return func() {
			r.nodes[victim].Restart()
			r.aim(victim)
		}
	},
	"kill the leader": func(r *rig, _ int) func() {
		leader := r.etcd.Leader()
		leader.Stop()
		r.awaitService(0, 1, 2)
		return leader.Restart
	},
	"kill the quorum": func(r *rig, spared int) func() {
		for _, member := range allBut(spared) {
			r.etcd.Members[member].Stop()
		}
		return func() {
			for _, member := range allBut(spared) {
				r.etcd.Members[member].Restart()
			}
		}
	},
	"cut a node from two members": func(r *rig, victim int) func() {
		heal := r.cut(victim, allBut(rand.IntN(3))...)
		r.awaitService(0, 1, 2)
		return heal
	},
	"cut a node off, and compact": func(r *rig, victim int) func() {
		heal := r.cut(victim, 0, 1, 2)
		r.awaitService(allBut(victim)...)
		return func() {
			r.etcd.Leader().Compact()
			r.drop(victim)
			heal()
		}
	},
	"isolate the leader": func(r *rig, _ int) func() {
		leader := r.etcd.Leader()
		r.etcd.Isolate(leader)
		r.awaitService(0, 1, 2)
		return func() { r.etcd.Rejoin(leader) }
	},
	"isolate the leader with a node": func(r *rig, victim int) func() {
		leader := r.etcd.Leader()
		heal := r.cut(victim, allBut(slices.Index(r.etcd.Members, leader))...)
		r.awaitService(victim)
		r.etcd.Isolate(leader)
		r.awaitService(allBut(victim)...)
		return func() {
			r.etcd.Rejoin(leader)
			heal()
		}
	},
}

func allBut(one int) []int { return []int{(one + 1) % 3, (one + 2) % 3} }

func (r *rig) aim(node int) { r.targets[node].api.Store(new(r.nodes[node].API)) }

func (r *rig) cut(node int, members ...int) (heal func()) {
	for _, member := range members {
		r.links[node][member].Cut()
	}
	return func() {
		for _, member := range members {
			r.links[node][member].Heal()
		}
	}
}

// drop loses what a cut has held back, so that the node has to watch anew.
func (r *rig) drop(node int) {
	for _, link := range r.links[node] {
		link.Drop()
	}
}

func newRig(t *testing.T) *rig {
	r := &rig{load: newLoad(t), etcd: etcdtest.StartCluster(t)}
	var first *servertest.Process
	for node := range r.links {
		var endpoints []string
		for member, m := range r.etcd.Members {
			r.links[node][member] = etcdtest.NewLink(t, m.Addr())
			endpoints = append(endpoints, r.links[node][member].URL())
		}
		r.nodes = append(r.nodes, awaitReady(t, startNode(t, first, endpoints...)))
		first = r.nodes[0]
		r.aim(node)
	}
	return r
}

// TestFaults strikes once with each fault. For a long run:
//
//	KEYTURN_TEST_FAULTS=200 go test ./test/cluster -run TestFaults -v -timeout 30m
func TestFaults(t *testing.T) {
	t.Parallel()
	total := len(faults)
	if setting := os.Getenv("KEYTURN_TEST_FAULTS"); setting != "" {
		var err error
		if total, err = strconv.Atoi(setting); err != nil || total < 1 {
			t.Fatalf("KEYTURN_TEST_FAULTS is %q, which is no number of faults", setting)
		}
	}
	r := newRig(t)
	books := newWorkbookLoad(r.load, r.nodes[0])
	stop, stopBooks := r.start(), books.start()
	defer stop()
	defer stopBooks()
	r.awaitService(0, 1, 2)

	names, struck := slices.Collect(maps.Keys(faults)), map[string]int{}
	for i := range total {
		if i%len(names) == 0 {
			rand.Shuffle(len(names), func(a, b int) { names[a], names[b] = names[b], names[a] })
		}
		name, victim := names[i%len(names)], rand.IntN(3)
		t.Logf("%v: %s (%d)", time.Duration(r.now()).Round(time.Millisecond), name, victim)
		cure := faults[name](r, victim)
		time.Sleep(100*time.Millisecond + rand.N(400*time.Millisecond))
		cure()
		for _, member := range r.etcd.Members {
			member.Await()
		}
		r.awaitService(0, 1, 2)
		r.firstKey.Add(1)
		struck[name]++
	}
	stop()
	servertest.Eventually(t, "each kind of call to find keys", func() bool { return books.hasDoneEach(3) })
	stopBooks()

	// Whatever happened since a key was last used must not have changed it.
	for _, id := range slices.Collect(maps.Keys(r.history)) {
		for node := range r.nodes {
			servertest.Eventually(t, "a last release", func() bool { return r.do(node, get, id) })
		}
	}
	for _, book := range books.workbooks {
		for node := range r.nodes {
			servertest.Eventually(t, "a last release", func() bool { return books.release(node, book) })
		}
	}
	for name, n := range struck {
		servertest.LogFaults(t, n, name)
	}
	t.Logf("calls on %d keys: %v", len(r.history), r.counts)
	t.Logf("calls that found keys in %d workbooks, by their size: %v", len(books.workbooks), books.effects)
	wantLinearizable(t, register, r.history)
	wantLinearizable(t, workbookModel, books.histories)
}

func wantLinearizable(t *testing.T, model porcupine.Model, history map[string][]porcupine.Operation) {
	t.Helper()
	if wrong := violations(t, model, history); len(wrong) > 0 {
		show(t, model, history[wrong[0]])
		t.Errorf("not linearizable: %v", wrong)
	}
}
