package model_test

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release/api"
)

// setUp starts one server, or two on etcd, and issues the callers' tokens.
func (r *run) setUp() {
	r.step("start")
	r.serveFlags = append(r.trustPublisher(), "--quic-listen", "127.0.0.1:0")
	if r.hasty && r.has(durable) {
		// Otherwise kill -9 may lose lines that a restore replays.
		r.serveFlags = append(r.serveFlags, "--audit-sync")
	}
	r.journal = r.t.TempDir()
	r.start(r.newStore())
	var document struct{ Paths map[string]any }
	r.call(anonymous, http.MethodGet, "/openapi.json", nil).Want(http.StatusOK).Decode(&document)
	r.routes = document.Paths
	for _, c := range members {
		body := api.TokenRequest{UserID: c.Name, TenantID: c.Tenant, Role: c.role.String()}
		if c.scope != "" {
			body.Scopes = []string{c.scope}
		}
		var issued api.IssuedToken
		r.call(operator, http.MethodPost, "/admin/tokens", body).Want(http.StatusCreated).Decode(&issued)
		r.tokens[c] = issued.Token
	}
}

// newStore moves on to a store that does not exist yet, and returns its first node's folder.
func (r *run) newStore() (dir string) {
	r.etcdPrefix = "/" + rand.Text() + "/"
	return r.t.TempDir()
}

func (r *run) rootKey() string { return filepath.Join(r.dir, "root.key") }

// storeFlags names the store whose first node has its files in dir, to "serve" and to "restore".
func (r *run) storeFlags(dir string) []string {
	rootKey := []string{"--root-key-file", r.rootKey()}
	switch r.store {
	case onDisk:
		return append(rootKey, "--data", filepath.Join(dir, "data"))
	case onEtcd:
		return append(rootKey, "--etcd", r.etcd, "--etcd-prefix", r.etcdPrefix)
	}
	return []string{"--memory"}
}

func (r *run) start(dir string) {
	options := servertest.Options{Dir: dir, Args: slices.Concat(r.serveFlags, r.storeFlags(dir))}
	options.Env = append(r.journalVariables(), "KEYTURN_CONTENT="+r.contentDir)
	if r.shortWindow { // As a variable, it does not stop a binary that lacks the flag.
		options.Env = append(options.Env, fmt.Sprint("KEYTURN_OPEN_WINDOW=", shortWindow))
	}
	r.nodes = []*servertest.Process{r.awaitReady(servertest.Start(r.t, options))}
	if r.store == onEtcd {
		options.Dir = ""
		r.nodes = append(r.nodes, r.awaitReady(servertest.Start(r.t, options)))
	}
	r.node = r.nodes[0]
}

func (r *run) awaitReady(node *servertest.Process) *servertest.Process {
	r.justStarted = true
	servertest.Eventually(r.t, "a node to be ready", func() bool {
		return node.Call(http.MethodGet, "/ready", "", nil).Status == http.StatusOK
	})
	return node
}

func (r *run) stop(node *servertest.Process) {
	if r.closePlayers(); r.hasty {
		node.Kill()
	} else {
		node.Stop()
	}
}

// countKill is for a step whose only fault is that it stopped a node. A graceful stop is no fault.
func (r *run) countKill() {
	if r.hasty {
		r.faults["kill -9 and restart"]++
	}
}

// leftToSweep notes a step on that many keys, since the server finishes large ones in the background.
func (r *run) leftToSweep(keys int) { r.sweeping = r.hasty && keys > 16 }

// awaitSweep waits until the audit log has a line for each key revoked since then, and reports whether it did.
// A hasty run does not wait, and neither does one whose lines would not fit the route's answer.
func (r *run) awaitSweep(revoked []*key, since time.Time) bool {
	if r.hasty || len(revoked) > 900 {
		return false
	}
	waiting := idsOf(revoked)
	servertest.Eventually(r.t, "the sweep's audit lines", func() bool {
		var log api.AuditEvents
		r.call(operator, http.MethodGet, "/admin/audit?limit=1000", nil).Want(http.StatusOK).Decode(&log)
		for _, line := range log.Events {
			if line.Revoked != "" && !line.Time.Before(since) {
				waiting = without(waiting, []string{line.KeyID})
			}
		}
		return len(waiting) == 0
	})
	return true
}

func (r *run) restart() {
	r.step("restart node %d", slices.Index(r.nodes, r.node))
	r.stop(r.node)
	r.countKill()
	r.node.Restart()
	r.awaitReady(r.node)
	r.checkAll()
}

func (r *run) rotateRoot() {
	r.step("rotate the root key")
	var body api.RotateRootRequest
	if r.store == onEtcd {
		added := r.node.Run(servertest.OperatorToken, "rotate-root", "--add-key", "--root-key-file", r.rootKey())
		body.To = strings.TrimSpace(added.Want(0).Stdout)
	}
	r.agree(verdict{}, r.call(operator, http.MethodPost, "/admin/root-key/rotate", body))
}

// A backup is a file, the model when it was taken, and what the audit log has gained since.
type backup struct {
	file  string
	model *model
	log   []func(*model)
	// A backup is unlogged once a restore has begun a new audit log.
	unlogged bool
	// served has the releases since by id, and counted those under a limit by id and secret.
	served, counted map[string]int
	// ungranted has, by id, the recipients that were removed since and not added again.
	ungranted map[string][]string
	// policies has, by id, the last policy that an admin gave since. Written has the ids that were written since,
	// and unsure those whose change a restore may be unable to follow.
	policies        map[string]policy
	written, unsure map[string]bool
}

// replayed says what a restore into an empty store makes of the step, by way of the audit log.
func (r *run) replayed(change func(*model)) {
	for _, b := range r.backups {
		b.log = append(b.log, change)
	}
}

// noteWrite keeps the edition and its owner through a restore, though not the key.
func (r *run) noteWrite(prefix, id string) {
	owner := r.owner(prefix)
	r.replayed(func(m *model) { m.replayClaim(prefix, owner) })
	for _, b := range r.backups {
		b.written[id] = true
	}
}

// notePolicy notes an admin's change, whose audit line is cut if the body is long.
func (r *run) notePolicy(k *key, body any) {
	isCut := len(must.Get(json.Marshal(body))) > 512
	for _, b := range r.backups {
		b.policies[k.id], b.unsure[k.id] = k.policy, b.unsure[k.id] || b.written[k.id] || isCut
	}
}

func (r *run) backUp() {
	b := &backup{
		file: fmt.Sprint("step-", len(r.steps)+1, ".ktbackup"), model: r.clone(),
		served: map[string]int{}, counted: map[string]int{}, ungranted: map[string][]string{},
		policies: map[string]policy{}, written: map[string]bool{}, unsure: map[string]bool{},
	}
	r.step("back up to %s", b.file)
	answer := r.call(operator, http.MethodGet, "/admin/backup", nil)
	r.agree(verdict{}, answer)
	must.Succeed(r.t, os.WriteFile(filepath.Join(r.dir, b.file), []byte(answer.Body), 0o600))
	r.backups = append(r.backups, b)
}

func (r *run) restore(b *backup, dir string, flags ...string) {
	args := slices.Concat([]string{"restore", b.file}, r.storeFlags(dir), flags)
	servertest.Run(r.t, r.dir, nil, args...).Want(0)
}

// restoreIntoStore must change nothing, since all that the store has is newer. On etcd the nodes keep running.
func (r *run) restoreIntoStore() {
	if len(r.backups) == 0 {
		return
	}
	b := pick(r, r.backups)
	r.step("restore %s into the store", b.file)
	if r.store == onDisk {
		r.stop(r.node)
	}
	r.restore(b, r.node.Dir)
	r.faults["restore an old backup into the store"]++
	if r.store == onDisk {
		r.node.Restart()
		r.awaitReady(r.node)
	}
	for _, e := range r.editions {
		e.touches++
	}
	r.checkAll()
}

func (r *run) restoreIntoEmpty() {
	logged := where(r.backups, func(b *backup) bool { return !b.unlogged })
	if len(logged) == 0 {
		return
	}
	b := pick(r, logged)
	r.step("restore %s into an empty store, with the audit log", b.file)
	var logs []string
	for _, node := range r.nodes {
		r.stop(node)
		logs = append(logs, "--audit", node.Data)
	}
	// The old journal holds what this store lacks.
	dir := r.newStore()
	r.journal, r.moments = r.t.TempDir(), nil
	r.restore(b, dir, logs...)
	r.faults["lose the store, and restore a backup"]++
	r.start(dir)

	// Later backups are of a history that has ended.
	r.model, r.backups, r.unfinished = b.model.clone(), r.backups[:slices.Index(r.backups, b)+1], nil
	for _, earlier := range r.backups {
		earlier.unlogged = true
	}
	for _, change := range b.log {
		change(r.model)
	}
	for id, dids := range b.ungranted {
		for _, did := range dids {
			r.replayUngrant(id, did)
		}
	}
	r.replayPolicies(b)
	r.replayCounts(b)
	r.forgetLaterUploads()
	r.checkAll()
}

// replayRevocation ends whatever key the backup has under the id, which need not be the one that was revoked.
func (m *model) replayRevocation(id string, lane lane, parts []string, logged bool) {
	k := m.key(id)
	if m.keys[id] == nil {
		k.lane, k.kept = lane, nil
		m.add(k)
	}
	if k.live {
		m.endSaved(k)
	}
	for _, part := range parts {
		k.revoked[part] = k.revoked[part] || logged || slices.Contains(k.parts(), part)
	}
}

func (m *model) replayUngrant(id, did string) {
	k := m.key(id)
	wrapped := k.copies[did]
	if !k.live || wrapped == "" {
		return
	}
	k.mayRefuse(wrapped)
	if k.removeRecipient(did); len(k.copies) == 0 {
		m.endSaved(k)
	}
}

func (k *key) mayRefuse(part string) {
	if !k.revoked[part] {
		k.revoked[part] = false
	}
}

// endSaved ends a key of the backup that may only have been overwritten, and so may be accepted again.
func (m *model) endSaved(k *key) {
	known := maps.Clone(k.revoked)
	m.revoke(k)
	for part := range k.revoked {
		k.revoked[part] = known[part]
	}
}

// replayPolicies wants each key under the last policy that an admin gave it, or shut if that is unsure.
func (r *run) replayPolicies(b *backup) {
	listed := r.list("")
	for id, p := range b.policies {
		switch k := r.keys[id]; {
		case k == nil:
		case !k.live:
			k.kept = nil
		case b.unsure[id] && listed[id].Policy.MaxReleases == nothing:
			k.policy, k.releases = listed[id].Policy, listed[id].Releases
		default:
			if k.policy = p; p.MaxReleases == 0 {
				k.releases += b.counted[id+k.lastMaterial.secret]
			}
		}
	}
}

// replayCounts takes the server's counts of releases, which must lie between
// the releases that were counted since the backup and all that were made.
func (r *run) replayCounts(b *backup) {
	listed := r.list("")
	for _, k := range where(r.all(), func(k *key) bool { return k.live && k.policy.MaxReleases > 0 }) {
		least, most := k.releases+b.counted[k.id+k.lastMaterial.secret], k.releases+b.served[k.id]
		if k.releases = listed[k.id].Releases; k.releases < least || k.releases > most {
			r.fail("%s has had %d releases, and in the model from %d to %d", k.id, k.releases, least, most)
		}
	}
}
