package audit

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/posture"
)

func act(role posture.Role, action, did string) actors.Event {
	e := release(0)
	e.Role, e.Action, e.DID, e.Detail = role, action, did, "history"
	return e
}

// history returns the actions of the lines that act made, as Read yields them.
func history(t *testing.T, dir string) (actions []string) {
	t.Helper()
	for entry, err := range Read(dir) {
		must.Succeed(t, err)
		if entry.Detail == "history" {
			actions = append(actions, entry.Action)
		}
	}
	return actions
}

func TestAdminActsOutliveAnyFlood(t *testing.T) {
	refused := act(posture.Admin, "revoke", "")
	refused.Outcome, refused.Reason = actors.Refused, posture.OtherTenant
	for name, flood := range map[string]actors.Event{
		"releases":              act(posture.Operator, "release", ""),
		"refusals":              refused,
		"puts":                  act(posture.Operator, "put", ""),
		"leases":                act(posture.Admin, "lease.issue", ""),
		"ungrants of nobody":    act(posture.Client, "ungrant", ""),
		"a client's own grants": act(posture.Client, "grant", "did:key:eve"),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			options := Options{DataDir: dir, MaxBytes: 128 << 10, wrap: new(disk).wrap}
			l := open(t, options)
			revoked := act(posture.Admin, "revoke", "")
			revoked.Revoked = "key/shop:0"
			record(t, l, revoked, act(posture.Client, "ungrant", "did:key:bob"),
				act(posture.Engine, "ungrant", "did:key:carol"), act(posture.Admin, "policy", ""))
			want := []string{"revoke", "ungrant", "ungrant", "policy"}
			if got := history(t, dir); !slices.Equal(got, want) {
				t.Errorf("before the flood: got %q, want each once", got)
			}
			before, err := Verify(dir)
			must.Succeed(t, err)

			// The tail would be a mark, if it were not escaped.
			flood.Detail = strings.Repeat("x", 8<<10) + `","kept":"admin`
			for range 24 {
				record(t, l, flood)
			}
			must.Succeed(t, l.Close())
			l = open(t, options)
			record(t, l, act(posture.Admin, "unblock", ""))
			must.Succeed(t, l.Close())

			if want = append(want, "unblock"); flood.Action == "grant" {
				want = slices.Delete(want, 1, 2) // clients can push out only what clients did
			}
			if got := history(t, dir); !slices.Equal(got, want) {
				t.Errorf("got %q, want %q", got, want)
			}
			after, err := Verify(dir, before.Admin.Head)
			if err != nil || after.First <= before.Last || after.Admin.Last != before.Admin.Last+2 {
				t.Errorf("from %+v to %+v, %v", before, after, err)
			}
		})
	}
}

func TestCopiesAreBounded(t *testing.T) {
	dir := t.TempDir()
	l := open(t, Options{DataDir: dir, MaxBytes: 128 << 10, wrap: new(disk).wrap})
	for n := range 600 {
		record(t, l, revocation(n))
	}
	must.Succeed(t, l.Close())
	report, err := Verify(dir)
	must.Succeed(t, err)
	entries := logged(t, dir, "revoke")
	for i, entry := range entries {
		if entry.KeyID != release(600-len(entries)+i).KeyID {
			t.Fatalf("revocation %d of %d is of %s", i, len(entries), entry.KeyID)
		}
	}
	if report.Admin.First == 1 || len(entries) < 200 {
		t.Errorf("%d revocations are left, in %+v", len(entries), report)
	}
}

func TestAnEditedCopyIsFound(t *testing.T) {
	dir := t.TempDir()
	l := open(t, Options{DataDir: dir})
	record(t, l, revocation(0), act(posture.Client, "ungrant", "did:key:bob"))
	must.Succeed(t, l.Close())
	for _, chain := range []string{grantsChain, adminChain} {
		editLines(t, folderOf(dir, chain).activePath(), func(l []string) []string {
			return []string{strings.Replace(strings.Join(l, ""), "shop:0", "shop:1", 1)}
		})
		var damage error
		for _, err := range Read(dir) {
			damage = errors.Join(damage, err)
		}
		_, err := Verify(dir)
		for _, err := range []error{err, damage} {
			if !errors.Is(err, ErrBroken) || !strings.Contains(err.Error(), chain+".log, line") {
				t.Errorf("%s: got %v", chain, err)
			}
		}
	}
}

func TestACopyThatCannotBeWrittenIsAnOutage(t *testing.T) {
	dir, d := t.TempDir(), new(disk)
	l := open(t, Options{DataDir: dir, wrap: func(file *os.File) logFile {
		if filepath.Base(file.Name()) == "admin.log" {
			return d.wrap(file)
		}
		return file
	}})
	d.full.Store(true)
	if l.Record(t.Context(), []actors.Event{revocation(0)}) == nil || l.Ready() == nil {
		t.Error("the failure went unnoticed")
	}
	d.full.Store(false)
	eventually(t, "the log is ready", func() bool { return l.Ready() == nil })
	must.Succeed(t, l.Close())
	if report, err := Verify(dir); err != nil || report.Admin.Last != 3 || len(logged(t, dir, "revoke")) != 1 {
		t.Errorf("got %+v, %v", report, err)
	}
}

func TestAnUngrantWaitsForItsSync(t *testing.T) {
	d := new(disk)
	l := open(t, Options{DataDir: t.TempDir(), wrap: d.wrap})
	d.syncFails.Store(true)
	if l.Record(t.Context(), []actors.Event{act(posture.Client, "ungrant", "did:key:bob")}) == nil {
		t.Error("it returned before its line was synced")
	}
}
