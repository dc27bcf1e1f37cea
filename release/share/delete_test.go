package share_test

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/share"
)

func TestWhatACrashLeftOfAnUploadIsDeleted(t *testing.T) {
	t.Parallel()
	r := rig{servertest.NewWith(t, nil, release.Config{}, actors.Options{}), t.TempDir()}
	left := filepath.Join(r.dir, ".keyturn-CRASHED.tmp")
	must.Succeed(t, os.WriteFile(left, []byte("PK"), 0o600))
	must.Succeed(t, os.Chtimes(left, time.Time{}, time.Now().Add(-2*time.Hour)))
	must.Succeed(t, r.Server.AddLane(t.Context(), share.Options{Location: r.dir}))
	t.Cleanup(func() { _ = r.Server.Close() })
	r.awaitObjects(0)
}

func TestDeletedContentThatACopyBringsBackIsDeletedAgain(t *testing.T) {
	r := start(t, actors.Quota{})
	r.Host(operator, "q3", "", one("gone"))
	name := r.objects()[0]
	must.Get(r.Client(operator).DeletePrefix(t.Context(), "q3"))
	self := actors.Act{Caller: actors.Self(), Role: actors.Self().Role}
	var stored *escrow.Record
	servertest.Eventually(t, "the content's record to go", func() bool {
		stored = must.Get(r.Server.Runtime().Read(t.Context(), self)).Get("content/" + filepath.Base(name))
		return stored.Revoked()
	})

	restored := rig{servertest.NewWith(t, nil, release.Config{}, actors.Options{}), r.dir}
	self.Action = "restore"
	must.Succeed(t, restored.Server.Runtime().Update(t.Context(), self, func(change *actors.Change) error {
		change.Revoke(stored.Name())
		return nil
	}))
	// An object that has no record may be another store's, or belong to a restore that is still to come.
	unknown := filepath.Join(r.dir, "0.wbundle")
	must.Succeed(t, os.WriteFile(unknown, nil, 0o600))
	must.Succeed(t, os.WriteFile(name, nil, 0o600))
	must.Succeed(t, restored.Server.AddLane(t.Context(), share.Options{Location: r.dir}))
	t.Cleanup(func() { _ = restored.Server.Close() })
	restored.awaitObjects(1)
	want(t, restored.objects()[0], unknown)
}
