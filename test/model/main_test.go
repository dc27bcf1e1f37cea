// Package model_test takes the built binary through seeded random steps, and
// after each compares who may open what with a model. The model is written from
// docs/ and shares no deciding code with the product.
package model_test

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyturn/keyturn/internal/testkit/etcdtest"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
)

const (
	// quickSeeds is enough for every pairing of a store, a pace and an open window.
	quickSeeds = 12
	// A round ends with a check of every key. The quick test takes one for each seed.
	stepsPerRound = 90
	longRounds    = 3
	// A run mostly waits for a disk or for a server to start.
	runsAtOnce = 3
)

var (
	otherBinary = os.Getenv("KEYTURN_TEST_BINARY")
	firstSeed   = os.Getenv("KEYTURN_TEST_SEED")
	longRun     = os.Getenv("KEYTURN_TEST_MODEL")
	faultRun    = os.Getenv("KEYTURN_TEST_FAULTS")
)

func TestMain(m *testing.M) {
	if otherBinary == "" {
		servertest.Main(m)
		return
	}
	servertest.Binary = must.Get(filepath.Abs(otherBinary))
	m.Run()
}

// injected counts the faults of the runs that have agreed so far.
var injected atomic.Int64

// seeds yields those that the environment asks for.
func seeds(yield func(uint64) bool) {
	next := must.Get(strconv.ParseUint(cmp.Or(firstSeed, fmt.Sprint(rand.Uint32())), 10, 64))
	switch {
	case faultRun != "":
		for wanted := must.Get(strconv.ParseInt(faultRun, 10, 64)); injected.Load() < wanted; next++ {
			if storeOf(next) != inMemory && !yield(next) {
				return
			}
		}
	case longRun != "":
		for end := time.Now().Add(must.Get(time.ParseDuration(longRun))); time.Now().Before(end) && yield(next); {
			next++
		}
	case firstSeed != "":
		yield(next)
	default:
		for next = 0; next < quickSeeds; next++ {
			if !yield(next) {
				return
			}
		}
	}
}

func TestModel(t *testing.T) {
	etcd := etcdtest.Start(t).URL()
	var running sync.WaitGroup
	var mu sync.Mutex
	runs, taken, faults := 0, map[string]int{}, map[string]int{}
	injected.Store(0)
	places := make(chan struct{}, runsAtOnce)
	for seed := range seeds {
		if places <- struct{}{}; faultRun != "" && t.Failed() {
			break // A run that fails counts no faults, so the number might never be reached.
		}
		running.Go(func() {
			defer func() { <-places }()
			t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
				r := runSeed(t, seed, etcd)
				mu.Lock()
				defer mu.Unlock()
				runs++
				for name, n := range r.taken {
					taken[name] += n
				}
				for kind, n := range r.faults {
					faults[kind] += n
					injected.Add(int64(n))
				}
			})
		})
	}
	running.Wait()
	t.Logf("%d runs agreed, with these steps: %v", runs, taken)
	for kind, n := range faults {
		servertest.LogFaults(t, n, kind)
	}
	for _, op := range operations {
		if taken[op.name] == 0 && runs >= quickSeeds && otherBinary == "" {
			t.Errorf("no run took the step %q", op.name)
		}
	}
}

// runSeed starts over after a 503 from a node on etcd, which a busy machine can
// cause at any time and which leaves open whether the step was made.
func runSeed(t *testing.T, seed uint64, etcd string) *run {
	const attempts = 3
	rounds := 1
	if firstSeed != "" || longRun != "" || faultRun != "" {
		rounds = longRounds
	}
	for attempt := 1; ; attempt++ {
		r := newRun(t, seed, etcd)
		r.mayStartOver = r.store == onEtcd && attempt < attempts
		if r.play(rounds) {
			return r
		}
		t.Logf("starting over after a 503 at step %d", len(r.steps))
	}
}
