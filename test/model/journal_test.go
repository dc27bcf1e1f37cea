package model_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release/api"
)

// A moment is the model just before a revocation in the edition with that prefix.
type moment struct {
	step   int
	at     time.Time
	prefix string
	model  *model
}

// journalVariables are not flags, so that they do not stop a binary that has no journal.
func (r *run) journalVariables() []string {
	if !r.has(durable) {
		return nil
	}
	return []string{"KEYTURN_JOURNAL=" + r.journal, fmt.Sprint("KEYTURN_JOURNAL_SYNC=", r.hasty)}
}

func (r *run) markMoment(prefix string) {
	if !r.has(journaled) {
		return
	}
	for _, node := range r.nodes {
		// A commit's time is when the node that ships it learns of it, and a read makes a node learn of all.
		answer := node.Call(http.MethodGet, "/rcp/keys?limit=1", servertest.OperatorToken, nil)
		r.startOverIf(answer.Status == http.StatusServiceUnavailable)
		// The first piece after a start has no moments within it.
		servertest.Eventually(r.t, "the journal to catch up", func() bool {
			return !r.justStarted || strings.Contains(
				node.Call(http.MethodGet, "/metrics", servertest.OperatorToken, nil).Body,
				"\nkeyturn_journal_lag_seconds 0\n")
		})
	}
	r.justStarted = false
	r.moments = append(r.moments, moment{len(r.steps), time.Now(), prefix, r.clone()})
}

// loseDisk must change nothing, though all that is left is the journal and the root key.
func (r *run) loseDisk() {
	r.step("lose the disk, and restore from the journal")
	if r.hasty { // No count waits for the journal, but a write waits for all that came before it.
		r.call(operator, http.MethodPost, "/admin/tokens", api.TokenRequest{UserID: "last", Role: "client"}).
			Want(http.StatusCreated)
	}
	for _, node := range r.nodes {
		r.stop(node)
		must.Succeed(r.t, os.RemoveAll(node.Data))
	}
	dir := r.newStore()
	args := append([]string{"restore", "--journal", r.journal}, r.storeFlags(dir)...)
	servertest.Run(r.t, r.dir, nil, args...).Want(0)
	r.faults["lose the store, and restore the journal"]++
	r.start(dir)
	for _, b := range r.backups {
		b.unlogged = true
	}
	if r.store != onDisk { // A restore to etcd is a merge, which ends any replacement that is under way.
		for _, e := range r.editions {
			e.touches++
		}
	}
	r.checkAll()
}

func (r *run) undoRevocation() {
	if len(r.moments) == 0 {
		return
	}
	then := prefer(r, r.moments, 70, func(m moment) bool {
		return slices.ContainsFunc(m.model.keysOf(target{prefix: m.prefix}), func(k *key) bool {
			return k.live && !r.key(k.id).live
		})
	})
	t := target{prefix: pick(r, []string{then.prefix, workbookOf(then.prefix)})}
	r.recent = workbookOf(t.prefix)
	r.step("undo the revocations in %s since step %d", t.prefix, then.step)
	saved := where(then.model.keysOf(t), func(k *key) bool { return k.live && k.lane != pageLane })
	got, done := r.sendUndo(api.RestoreWorkbookRequest{Workbook: t.prefix, Until: then.at}, len(saved) > 0)
	if !done {
		return
	}
	var want api.RestoredWorkbook
	listed := r.list(t.String())
	for _, old := range saved {
		switch k := r.key(old.id); {
		case k.live && k.lastMaterial.equal(old.lastMaterial):
			want.Live++
		case k.live:
			want.Replaced++
		case k.lane == eventLane:
			want.Final++
		default:
			want.Restored++
			r.revive(k, old, listed[k.id].Releases)
		}
	}
	if r.note(", %+v", want); fmt.Sprint(got) != fmt.Sprint(want) {
		r.fail("the server said %+v", got)
	}
	r.touch(t)
}

// sendUndo asks the server, or at times stops it and has the command open the store.
func (r *run) sendUndo(request api.RestoreWorkbookRequest, hadKeys bool) (got api.RestoredWorkbook, done bool) {
	if r.store == onDisk && hadKeys && r.chance(25) {
		r.note(", with the server stopped")
		r.stop(r.node)
		r.countKill()
		result := servertest.Run(r.t, r.dir, nil, append([]string{
			"restore", "--json", "--journal", r.journal,
			"--workbook", request.Workbook, "--until", request.Until.Format(time.RFC3339Nano),
		}, r.storeFlags(r.node.Dir)...)...).Want(0)
		must.Succeed(r.t, json.Unmarshal([]byte(result.Stdout), &got))
		r.node.Restart()
		r.awaitReady(r.node)
		return got, true
	}
	by := prefer(r, callers, 90, func(c caller) bool { return c == operator })
	r.note(", as %s", by)
	v := r.mayAct(by, admin, "")
	v.refuse(by != operator, http.StatusForbidden, "only the operator may")
	v.refuse(!hadKeys, http.StatusConflict, "it had no key then")
	answer := r.call(by, http.MethodPost, journaled, request)
	if done = r.agree(v, answer); done {
		answer.Decode(&got)
	}
	return got, done
}

// revive gives k the key, the policy and the recipients of old. Its releases stay counted. If the id has had another
// key since, the server's count is taken, which must be at least that of the time.
func (r *run) revive(k, old *key, listedReleases int) {
	if k.puts != old.puts {
		k.releases = max(old.releases, listedReleases)
	}
	k.live, k.broughtBack, k.policy, k.lastPolicy = true, true, old.policy, old.lastPolicy
	k.material, k.lastMaterial = material{old.secret, maps.Clone(old.copies)}, old.lastMaterial
	k.grantors, k.ungranted = maps.Clone(old.grantors), maps.Clone(old.ungranted)
	r.editions[k.prefix()].changes++
}
