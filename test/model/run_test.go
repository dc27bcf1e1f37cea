package model_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release/dca"
	"github.com/keyturn/keyturn/release/epoch/player"
)

const (
	inMemory = "memory"
	onDisk   = "disk"
	onEtcd   = "etcd"
)

// shortWindow is an open window that has passed by the next request.
const shortWindow = time.Millisecond

var errStartOver = errors.New("start the run over")

// A run is the servers, the model and the steps of one seed.
type run struct {
	*model
	t      *testing.T
	seed   uint64
	random *rand.Rand
	store  string
	// A hasty run restarts by kill -9. When a step has left work to the sweep, it takes the next before any check.
	hasty, sweeping bool
	mayStartOver    bool

	dir, etcd, etcdPrefix string
	serveFlags            []string
	nodes                 []*servertest.Process
	node                  *servertest.Process // takes the next request
	routes                map[string]any
	tokens                map[caller]string
	players               map[caller]*player.Client
	publisher             *dca.Publisher
	pages                 map[string]*dca.Manifest
	ageFiles              map[string]ageFile
	// everyLink also has those that have ended, or that a restore has lost.
	everyLink []caller
	// contentDir outlasts every store, and uploads has all that was put there.
	contentDir string
	uploads    []*content

	steps []string
	taken map[string]int
	// faults counts by kind the steps that killed a server, or lost or restored a store. A step counts once.
	faults   map[string]int
	lastOpen time.Time
	// recent is the workbook of the last step. Steps tend to stay there, so that they affect each other.
	recent string
	// sent can send each earlier write again, and unfinished holds the rest of seals that were interrupted.
	sent, unfinished []request
	// written has all that was ever put under each id.
	written map[string][]material
	backups []*backup

	journal string
	moments []moment
	// justStarted says that a node has started since the last moment.
	justStarted bool
}

// A request is a step that can be taken later, or again.
type request struct {
	workbook string
	send     func()
}

func storeOf(seed uint64) string { return []string{inMemory, onDisk, onEtcd}[seed%3] }

func newRun(t *testing.T, seed uint64, etcd string) *run {
	return &run{
		model: newModel(seed/6%2 == 1), t: t, seed: seed, random: rand.New(rand.NewPCG(seed, 0)),
		store: storeOf(seed), hasty: seed/3%2 == 1, dir: t.TempDir(), etcd: etcd,
		tokens: map[caller]string{operator: servertest.OperatorToken}, players: map[caller]*player.Client{},
		pages: map[string]*dca.Manifest{}, written: map[string][]material{}, taken: map[string]int{},
		ageFiles: map[string]ageFile{}, contentDir: t.TempDir(), faults: map[string]int{},
	}
}

// play takes the run's steps, and returns false if it must start over.
func (r *run) play(rounds int) (finished bool) {
	defer func() {
		if cause := recover(); cause != nil && cause != errStartOver { //nolint:errorlint // It is never wrapped.
			r.t.Log(r.report())
			panic(cause)
		}
		if r.t.Failed() {
			r.t.Log(r.report())
		}
		r.closePlayers()
		for _, node := range r.nodes {
			node.Kill()
		}
	}()
	r.setUp()
	var weighted []operation
	for _, op := range operations {
		if r.has(op.needs) {
			weighted = append(weighted, slices.Repeat([]operation{op}, op.weight)...)
		}
	}
	for round := 1; round <= rounds; round++ {
		for len(r.steps) < round*stepsPerRound {
			r.takeStep(weighted)
		}
		r.checkAll()
	}
	return true
}

func (r *run) takeStep(weighted []operation) {
	op, before := pick(r, weighted), len(r.steps)
	if r.sweeping {
		op = pick(r, where(operations, func(op operation) bool {
			return slices.Contains(duringSweep, op.name) && r.has(op.needs)
		}))
	}
	r.node, r.sweeping = pick(r, r.nodes), false
	if op.do(r); len(r.steps) == before {
		return
	}
	r.taken[op.name]++
	r.awaitDeletions()
	if r.node = pick(r, r.nodes); !r.sweeping {
		r.checkSome()
	}
}

func (r *run) report() string {
	return fmt.Sprintf("store %s, hasty %t, short open window %t. The steps were:\n%s\n"+
		"To repeat them: KEYTURN_TEST_SEED=%d go test ./test/model",
		r.store, r.hasty, r.shortWindow, strings.Join(r.steps, "\n"), r.seed)
}

// has reports whether the run can use what an operation needs. Only another binary may lack a route.
func (r *run) has(need string) bool {
	if r.store == inMemory && (need == durable || need == journaled) {
		return false
	}
	return need == "" || need == durable || otherBinary == "" || r.routes[need] != nil
}

// step records what is about to be done.
func (r *run) step(format string, args ...any) {
	r.steps = append(r.steps, fmt.Sprintf("%3d. ", len(r.steps)+1)+fmt.Sprintf(format, args...))
}

// note adds to the last step's record.
func (r *run) note(format string, args ...any) {
	r.steps[len(r.steps)-1] += fmt.Sprintf(format, args...)
}

func (r *run) fail(format string, args ...any) {
	r.t.Helper()
	r.t.Fatalf("seed %d, step %s\n%s", r.seed, strings.TrimSpace(r.steps[len(r.steps)-1]), fmt.Sprintf(format, args...))
}

func (r *run) call(by caller, method, path string, body any) servertest.Response {
	r.t.Helper()
	answer := r.node.Call(method, path, r.tokens[by], body)
	r.startOverIf(answer.Status == http.StatusServiceUnavailable)
	return answer
}

func (r *run) startOverIf(unavailable bool) {
	if unavailable && r.mayStartOver {
		panic(errStartOver)
	}
}

// A verdict is what the model expects of a request. With no refusal it must succeed.
type verdict struct {
	// The docs do not rank refusals, so any status in these will do. Those in may allow success too.
	must, may []int
	why       []string
}

func (v *verdict) refuse(when bool, status int, why string) {
	if when {
		v.must = append(v.must, status)
		if !slices.Contains(v.why, why) {
			v.why = append(v.why, why)
		}
	}
}

// allow is for a refusal that the docs leave open.
func (v *verdict) allow(when bool, status int) {
	if when {
		v.may = append(v.may, status)
	}
}

// agree fails the run unless the answer fits the verdict, and reports whether the request succeeded.
func (r *run) agree(v verdict, answer servertest.Response) bool {
	r.t.Helper()
	r.note(" -> %d", answer.Status)
	return r.fits(v, answer, "the step")
}

// fits is agree for a request that is not the step's own.
func (r *run) fits(v verdict, answer servertest.Response, what string) bool {
	r.t.Helper()
	succeeded := answer.Status/100 == 2
	switch {
	case slices.Contains(v.must, answer.Status), slices.Contains(v.may, answer.Status):
	case len(v.must) > 0:
		r.fail("%s: the model wants %v: %s\nthe server said %.200s",
			what, slices.Compact(v.must), strings.Join(v.why, "; "), answer.Body)
	case !succeeded:
		r.fail("%s: the model wants success\nthe server said %s", what, answer.Body)
	}
	return succeeded
}

// wantCount compares the one number in an answer such as {"deleted":3}.
func (r *run) wantCount(answer servertest.Response, name string, want int) {
	r.t.Helper()
	var counts map[string]any
	if answer.Decode(&counts); counts[name] != float64(want) {
		r.fail("the model wants %q to be %d\nthe server said %s", name, want, answer.Body)
	}
	r.note(", %s %d", name, want)
}
