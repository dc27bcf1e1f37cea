package cluster_test

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
)

// keysInUse is few, so that calls collide. The window moves on by one key with
// each fault, which keeps every key's history short enough to check.
const keysInUse = 4

// A load is callers that never stop, and the record of what they were told.
type load struct {
	t        *testing.T
	began    time.Time
	firstKey atomic.Int64
	targets  [3]target

	mu      sync.Mutex
	history map[string][]porcupine.Operation
	counts  map[string]int
}

type target struct {
	api atomic.Pointer[servertest.API] // nil while the node is down
	// When the latest successful release and write began.
	released, wrote atomic.Int64
}

func newLoad(t *testing.T) *load {
	return &load{t: t, began: time.Now(), history: map[string][]porcupine.Operation{}, counts: map[string]int{}}
}

func (l *load) now() int64 { return int64(time.Since(l.began)) }

// start runs three callers a node. One only releases, so that the node is still
// asked while its writers hang.
func (l *load) start() (stop func()) {
	ctx, cancel := context.WithCancel(l.t.Context())
	var callers sync.WaitGroup
	for node := range l.targets {
		for _, verbs := range [][]verb{{get}, {put, put, revoke, get}, {put, revoke, get}} {
			callers.Go(func() {
				for ctx.Err() == nil {
					id := fmt.Sprint("load:", l.firstKey.Load()+rand.Int64N(keysInUse))
					if !l.do(node, verbs[rand.IntN(len(verbs))], id) {
						time.Sleep(200 * time.Millisecond)
					}
					time.Sleep(rand.N(20 * time.Millisecond))
				}
			})
		}
	}
	return func() { cancel(); callers.Wait() }
}

// do makes and records one call, and reports whether it was answered.
func (l *load) do(node int, verb verb, id string) bool {
	to := &l.targets[node]
	api := to.api.Load()
	if api == nil {
		return false
	}
	in, method, body := call{verb: verb, id: id}, http.MethodPost, any(nil)
	switch verb {
	case put:
		key := escrow.NewKey()
		in.value = base64.StdEncoding.EncodeToString(key[:])
		method, body = http.MethodPut, map[string]string{"key": in.value}
	case revoke:
		method = http.MethodDelete
	}
	op := porcupine.Operation{ClientId: node, Input: in, Call: l.now()}
	answer, err := api.Try(method, servertest.KeyPath(id), operator, body)
	op.Return = l.now()

	out := outcome{unknown: err != nil || answer.Status == http.StatusServiceUnavailable}
	if !out.unknown {
		out = l.read(verb, answer)
		switch verb {
		case get:
			to.released.Store(op.Call)
		case put:
			to.wrote.Store(op.Call)
		}
	}
	op.Output = out
	l.record(op)
	return !out.unknown
}

func (l *load) read(verb verb, answer servertest.Response) outcome {
	var body struct {
		Key     string
		Deleted int
	}
	switch {
	case verb == put && answer.Status == http.StatusNoContent:
	case verb == get && answer.Body == servertest.NotFound:
	case verb != put && answer.Status == http.StatusOK && json.Unmarshal([]byte(answer.Body), &body) == nil:
	default:
		l.t.Errorf("%s got %d %s", verb, answer.Status, answer.Body)
	}
	return outcome{value: body.Key, deleted: body.Deleted == 1}
}

func (l *load) record(op porcupine.Operation) {
	l.mu.Lock()
	defer l.mu.Unlock()
	in, kind := op.Input.(call), "answered"
	if op.Output.(outcome).unknown {
		kind, op.Return = "failed", never
	}
	l.counts[string(in.verb)+" "+kind]++
	if in.verb != get || kind == "answered" { // a failed release says nothing
		l.history[in.id] = append(l.history[in.id], op)
	}
}

// awaitService waits until each of the nodes has made a new write and release.
func (l *load) awaitService(nodes ...int) {
	l.t.Helper()
	since := l.now()
	for _, node := range nodes {
		servertest.Eventually(l.t, fmt.Sprint("node ", node, " to serve"), func() bool {
			return l.targets[node].wrote.Load() > since && l.targets[node].released.Load() > since
		})
	}
}
