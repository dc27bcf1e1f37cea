package audit

import (
	"fmt"
	"os"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/posture"
)

var operator = posture.Identity{UserID: "operator", TenantID: posture.DefaultTenant, Role: posture.Operator}

func release(n int) actors.Event {
	return actors.Event{
		Time: time.Now(), Action: "release", Outcome: actors.Done, User: "alice", Tenant: "acme", Role: posture.Client,
		Address: "127.0.0.1", RequestID: "0b0f6a0e-6c1e-4c53-9a43-3d1f0c7a2e55",
		KeyID: fmt.Sprint("shop:", n), Owner: "acme",
	}
}

func revocation(n int) actors.Event {
	e := release(n)
	e.Action, e.Revoked = "revoke", "key/"+e.KeyID
	return e
}

func anonymousRefusal() actors.Event {
	return actors.Event{
		Time: time.Now(), Action: "release", Outcome: actors.Refused, Reason: posture.Anonymous, KeyID: "shop:0",
	}
}

func open(t testing.TB, options Options) *Log {
	t.Helper()
	l, err := Open(options)
	must.Succeed(t, err)
	t.Cleanup(func() { _ = l.Close() })
	return l
}

func record(t testing.TB, l *Log, events ...actors.Event) {
	t.Helper()
	must.Succeed(t, l.Record(t.Context(), events))
}

// run is one life of a server that releases keys from up to, but not including, to.
func run(t testing.TB, options Options, from, to int) {
	t.Helper()
	l := open(t, options)
	for n := from; n < to; n++ {
		record(t, l, release(n))
	}
	must.Succeed(t, l.Close())
}

// logged returns the entries of a sound main chain that have that action.
func logged(t testing.TB, dir, action string) (entries []Entry) {
	t.Helper()
	for entry, err := range Read(dir) {
		must.Succeed(t, err)
		if entry.Action == action {
			entries = append(entries, entry)
		}
	}
	return entries
}

func wantReleases(t testing.TB, dir string, count int) {
	t.Helper()
	entries := logged(t, dir, "release")
	if len(entries) != count {
		t.Fatalf("%d releases in the log, want %d", len(entries), count)
	}
	for n, entry := range entries {
		if entry.KeyID != release(n).KeyID {
			t.Fatalf("release %d is of %s", n, entry.KeyID)
		}
	}
}

func activePath(dir string) string { return folderOf(dir, mainChain).activePath() }

func editLines(t testing.TB, path string, edit func(lines []string) []string) {
	t.Helper()
	data, err := os.ReadFile(path)
	must.Succeed(t, err)
	lines := strings.SplitAfter(string(data), "\n")
	must.Succeed(t, os.WriteFile(path, []byte(strings.Join(edit(lines[:len(lines)-1]), "")), 0o600))
}

func eventually(t testing.TB, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !condition(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("timed out waiting until " + what)
		}
	}
}

// A disk makes a log's files fail, and counts their syncs.
type disk struct {
	full, syncFails atomic.Bool
	syncs           atomic.Int64
	beforeSync      func()
}

type diskFile struct {
	*os.File
	*disk
}

func (d *disk) wrap(file *os.File) logFile { return diskFile{file, d} }

func (f diskFile) Write(data []byte) (int, error) {
	if f.full.Load() {
		n, _ := f.File.Write(data[:len(data)*2/3])
		return n, syscall.ENOSPC
	}
	return f.File.Write(data)
}

func (f diskFile) Sync() error {
	if f.beforeSync != nil {
		f.beforeSync()
	}
	if f.syncs.Add(1); f.syncFails.Load() {
		return syscall.EIO
	}
	return nil
}
