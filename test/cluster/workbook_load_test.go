package cluster_test

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	mathrand "math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release/api"
)

var (
	readers = []string{"ann", "bob"}
	// The first kind of workbook loses its keys in the commit that revokes it, and the second in a sweep.
	editionSizes  = []int{3, 101}
	workbookVerbs = []verb{revoke, suspend, resume, setPolicy, addUser, removeUser, switchKeys}
)

// An unanswered change may take effect at any later time, so each one doubles the work of checking a history.
// After this many in a workbook, a caller changes it only through a node that has just answered a release.
const manyUnanswered = 6

// A workbook is one that the callers use until the next fault.
type workbook struct {
	name string
	size int // of each edition
	// staging keeps the other changes off, so that enough replacements get as far as their switch.
	staging sync.RWMutex
	// sealed holds the editions that have had keys, and so have a policy to keep.
	sealed sync.Map
	// unanswered counts the changes whose outcome is not known.
	unanswered atomic.Int32
}

func (w *workbook) prefix(edition int) string { return w.name + []string{"", "~2"}[edition] }

// keys returns an edition's ids, with keys that tell their keyset and their place.
func (w *workbook) keys(edition int, keyset string) (keys []api.NewKey) {
	for i := range w.size {
		keys = append(keys, api.NewKey{
			KeyID:       fmt.Sprint(w.prefix(edition), ":", i),
			KeyMaterial: api.KeyMaterial{Key: fmt.Appendf(nil, "%26s%06d", keyset, i)},
		})
	}
	return keys
}

// names returns the users in the set, and the others given.
func (s userSet) names(others ...string) map[string][]string {
	for i, name := range readers {
		if s&(1<<i) != 0 {
			others = append(others, name)
		}
	}
	return map[string][]string{"users": others}
}

// policy always names a third user, since the last grant cannot be removed. The name makes it
// long enough to get a record of its own.
func (s userSet) policy() map[string][]string { return s.names(fmt.Sprintf("%0100d", 0)) }

func anyReader() userSet { return 1 << mathrand.IntN(len(readers)) }

// A workbookLoad is callers that change and release whole workbooks, and the record of what they were told.
type workbookLoad struct {
	*load
	tokens    map[userSet]string
	workbooks map[string]*workbook
	histories map[string][]porcupine.Operation
	// effects counts the calls that found keys, by verb and size.
	effects map[string]int
}

func newWorkbookLoad(l *load, node *servertest.Process) *workbookLoad {
	w := &workbookLoad{
		load: l, tokens: map[userSet]string{}, workbooks: map[string]*workbook{},
		histories: map[string][]porcupine.Operation{}, effects: map[string]int{},
	}
	for i, name := range readers {
		w.tokens[1<<i] = issueToken(l.t, node, name, "client", "").Token
	}
	return w
}

func (l *workbookLoad) current(size int) *workbook {
	l.mu.Lock()
	defer l.mu.Unlock()
	name := fmt.Sprint("book", size, "-", l.firstKey.Load())
	if l.workbooks[name] == nil {
		l.workbooks[name] = &workbook{name: name, size: size}
	}
	return l.workbooks[name]
}

// start runs a caller that releases and one that changes, for each node and size.
func (l *workbookLoad) start() (stop func()) {
	ctx, cancel := context.WithCancel(l.t.Context())
	var callers sync.WaitGroup
	for node := range l.targets {
		for _, size := range editionSizes {
			for _, do := range []func(int, *workbook) bool{l.release, l.change} {
				callers.Go(func() {
					for ctx.Err() == nil {
						if !do(node, l.current(size)) {
							time.Sleep(200 * time.Millisecond)
						}
						time.Sleep(mathrand.N(60 * time.Millisecond))
					}
				})
			}
		}
	}
	return func() { cancel(); callers.Wait() }
}

// A reply has the members of every answer that the load reads.
type reply struct {
	ID               string
	Keys             []struct{ Key []byte }
	Deleted, Updated int
	conflict         bool
}

// send makes a call, and reports whether it was answered.
func (l *workbookLoad) send(node int, method, path, token string, body any) (r reply, answered bool) {
	to := l.targets[node].api.Load()
	if to == nil {
		return r, false
	}
	answer, err := to.Try(method, path, token, body)
	switch {
	case err != nil || answer.Status == http.StatusServiceUnavailable:
		return r, false
	case answer.Status == http.StatusConflict && !strings.Contains(path, "?"): // a replacement was abandoned
		r.conflict = true
	case answer.Status >= 300 || (answer.Body != "" && json.Unmarshal([]byte(answer.Body), &r) != nil):
		l.t.Errorf("%s %s got %d %.300s", method, path, answer.Status, answer.Body)
	}
	return r, true
}

// record runs do as one operation of the workbook's history, unless the node is down.
func (l *workbookLoad) record(node int, w *workbook, in workbookCall, do func() workbookOutcome) workbookOutcome {
	if l.targets[node].api.Load() == nil {
		return workbookOutcome{unknown: true}
	}
	op := porcupine.Operation{ClientId: node, Input: in, Call: l.now()}
	out := do()
	if op.Output, op.Return = out, l.now(); out.unknown && in.verb != get {
		op.Return = never
		w.unanswered.Add(1)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if out.editions > 0 || out.keysets != [editions]string{} {
		l.effects[fmt.Sprint(in.verb, " ", editions*w.size)]++
	}
	if in.verb != get || !out.unknown {
		l.histories[w.name] = append(l.histories[w.name], op)
	}
	return out
}

// release asks for all the keys of the workbook in one batch.
func (l *workbookLoad) release(node int, w *workbook) bool {
	in, ids := workbookCall{verb: get, users: anyReader()}, []string{}
	for _, key := range slices.Concat(w.keys(0, ""), w.keys(1, "")) {
		ids = append(ids, key.KeyID)
	}
	return !l.record(node, w, in, func() (out workbookOutcome) {
		r, answered := l.send(node, http.MethodPost, "/rcp/keys/release", l.tokens[in.users],
			api.ReleaseKeysRequest{KeyIDs: ids})
		for i, got := range r.Keys {
			edition, place := i/w.size, i%w.size
			keyset := string(got.Key[:max(0, len(got.Key)-6)])
			if place == 0 {
				out.keysets[edition] = keyset
			}
			isMisplaced := keyset != "" && string(got.Key) != fmt.Sprintf("%s%06d", keyset, place)
			if keyset != out.keysets[edition] || isMisplaced {
				out.keysets[edition] = torn
			}
		}
		out.unknown = !answered
		return out
	}).unknown
}

func (l *workbookLoad) change(node int, w *workbook) bool {
	if w.unanswered.Load() >= manyUnanswered && !l.release(node, w) {
		return false
	}
	verbs := append(slices.Clip(workbookVerbs), resume, addUser, switchKeys, switchKeys)
	in := workbookCall{verb: verbs[mathrand.IntN(len(verbs))], users: anyReader()}
	method, path, body := http.MethodPost, "/rcp/keys/policy", any(nil)
	switch in.verb {
	case switchKeys:
		return l.replace(node, w)
	case revoke:
		method, path = http.MethodDelete, "/rcp/keys"
	case suspend, resume:
		path = "/rcp/keys/" + string(in.verb)
	case setPolicy:
		method, body = http.MethodPut, in.users.policy()
	case addUser:
		body = map[string]any{"add": in.users.names()}
	case removeUser:
		body = map[string]any{"remove": in.users.names()}
	}
	w.staging.RLock()
	defer w.staging.RUnlock()
	return !l.record(node, w, in, func() workbookOutcome {
		r, answered := l.send(node, method, path+"?prefix="+w.name, operator, body)
		keys := r.Deleted + r.Updated
		if keys%w.size != 0 {
			l.t.Errorf("%s found %d keys in editions of %d", in.verb, keys, w.size)
		}
		return workbookOutcome{editions: keys / w.size, unknown: !answered}
	}).unknown
}

// replace gives an edition new keys. Its switch goes to another node than the rest.
func (l *workbookLoad) replace(node int, w *workbook) bool {
	in := workbookCall{verb: begin, users: anyReader(), edition: mathrand.IntN(editions), keyset: rand.Text()}
	if _, sealed := w.sealed.Load(in.edition); sealed && mathrand.IntN(2) == 0 {
		in.users = keepPolicy
	}
	id, answered := l.stage(node, w, in)
	if id == "" {
		return answered
	}
	in.verb, node = switchKeys, (node+1)%len(l.targets)
	return !l.record(node, w, in, func() workbookOutcome {
		r, answered := l.send(node, http.MethodPost, "/rcp/replacements/switch", operator,
			api.SwitchRequest{Prefix: w.prefix(in.edition), ID: id, Keys: w.size})
		if !answered || r.conflict {
			return workbookOutcome{unknown: !answered}
		}
		w.sealed.Store(in.edition, true)
		return workbookOutcome{editions: 1}
	}).unknown
}

// stage begins a replacement and stages its keys. It returns no id unless all of them were taken.
func (l *workbookLoad) stage(node int, w *workbook, in workbookCall) (id string, answered bool) {
	if mathrand.IntN(4) > 0 {
		w.staging.Lock()
		defer w.staging.Unlock()
	}
	body := map[string]any{"prefix": w.prefix(in.edition)}
	if in.users != keepPolicy {
		body["policy"] = in.users.policy()
	}
	var r reply
	l.record(node, w, in, func() workbookOutcome {
		r, answered = l.send(node, http.MethodPost, "/rcp/replacements", operator, body)
		return workbookOutcome{unknown: !answered || r.conflict}
	})
	id = r.ID
	for keys := range slices.Chunk(w.keys(in.edition, in.keyset), api.MaxKeysWritten) {
		if answered && !r.conflict {
			staged := api.PutKeysRequest{Keys: keys, Replacement: id}
			r, answered = l.send(node, http.MethodPost, "/rcp/keys", operator, staged)
		}
	}
	if !answered || r.conflict {
		return "", answered
	}
	return id, true
}

// hasDoneEach reports whether each kind of call has found keys that often, in workbooks of each size.
func (l *workbookLoad) hasDoneEach(times int) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, size := range editionSizes {
		for _, verb := range append(slices.Clip(workbookVerbs), get) {
			if l.effects[fmt.Sprint(verb, " ", editions*size)] < times {
				return false
			}
		}
	}
	return true
}
