package audit

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/need"
)

func TestLinesAreWrittenWithoutBeingAskedFor(t *testing.T) {
	dir := t.TempDir()
	record(t, open(t, Options{DataDir: dir}), release(0))
	eventually(t, "the line is on disk", func() bool { return len(logged(t, dir, "release")) == 1 })
	if _, err := Open(Options{DataDir: dir}); err == nil || !strings.Contains(err.Error(), "in use") {
		t.Errorf("a second server: got %v", err)
	}
}

func TestRetentionIsBoundedAndReadersSeeNoGap(t *testing.T) {
	dir := t.TempDir()
	options := Options{DataDir: dir, MaxBytes: 128 << 10, wrap: new(disk).wrap}
	l := open(t, options)
	for n := range 600 {
		record(t, l, release(n))
		if n%50 == 0 {
			signal(l.main.urgent)
			_, err := Verify(dir)
			must.Succeed(t, err)
		}
	}
	must.Succeed(t, l.Close())
	run(t, options, 600, 700)

	var total int64
	paths, _ := filepath.Glob(filepath.Join(dir, "audit", "audit*.log"))
	for _, path := range paths {
		info, err := os.Stat(path)
		must.Succeed(t, err)
		total += info.Size()
	}
	entries := logged(t, dir, "release")
	if total > options.MaxBytes+1024 || total < options.MaxBytes*3/4 || entries[len(entries)-1].KeyID != "shop:699" {
		t.Errorf("%d bytes kept, ending in %v", total, entries[len(entries)-1])
	}
}

func TestAnonymousRefusalsDisplaceNothing(t *testing.T) {
	dir := t.TempDir()
	l := open(t, Options{DataDir: dir, MaxBytes: 256 << 10, wrap: new(disk).wrap})
	shared := release(1)
	shared.User = ""
	record(t, l, release(0), shared)
	flood := anonymousRefusal()
	flood.KeyID = strings.Repeat("x", 8<<10)
	for _, flood.User = range []string{"", "dev"} {
		for range 40 {
			record(t, l, flood)
		}
	}
	must.Succeed(t, l.Close())
	wantReleases(t, dir, 2)
	if report, err := Verify(dir); err != nil || report.First != 1 || report.Last != 4 || report.Anonymous.First <= 1 {
		t.Errorf("got %+v, %v", report, err)
	}
}

func TestRotationDoesNotWaitForTheDisk(t *testing.T) {
	need.Unix(t, "moving an open file")
	dir, diskAnswers := t.TempDir(), make(chan struct{})
	l := open(t, Options{DataDir: dir, MaxBytes: 64 << 10, wrap: (&disk{beforeSync: func() { <-diskAnswers }}).wrap})
	defer close(diskAnswers)
	const lines = 16 // more than one file holds, and fewer than two
	for n := range lines {
		record(t, l, release(n))
	}
	eventually(t, "every line is written", func() bool { return len(logged(t, dir, "release")) == lines })
	if files := len(logged(t, dir, actionOpen)); files != 2 {
		t.Errorf("the lines are in %d files", files)
	}
}

func TestRotationByAnotherProgram(t *testing.T) {
	need.Unix(t, "moving an open file")
	for name, rotate := range map[string]func(path string) error{
		"moved": func(path string) error { return os.Rename(path, path+".1") },
		"replaced": func(path string) error {
			return errors.Join(os.Rename(path, path+".1"), os.WriteFile(path, nil, 0o600))
		},
		"copied and emptied": func(path string) error {
			data, err := os.ReadFile(path)
			return errors.Join(err, os.WriteFile(path+".1", data, 0o600), os.Truncate(path, 0))
		},
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			l := open(t, Options{DataDir: dir, Sync: true})
			record(t, l, release(0))
			must.Succeed(t, rotate(activePath(dir)))
			record(t, l, release(1))
			must.Succeed(t, l.Reopen(t.Context()))
			record(t, l, release(2))
			wantReleases(t, dir, 3)

			must.Succeed(t, os.Remove(activePath(dir)+".1"))
			if report, err := Verify(dir); err != nil || report.First != 4 || report.Last != 6 {
				t.Errorf("the new file alone: got %+v, %v", report, err)
			}
		})
	}
}

func TestTheChainGoesOnWhenAllFilesWereTakenAway(t *testing.T) {
	dir := t.TempDir()
	run(t, Options{DataDir: dir}, 0, 2)
	archive := filepath.Join(dir, "archived")
	must.Succeed(t, os.Rename(activePath(dir), archive))
	run(t, Options{DataDir: dir}, 2, 4)
	must.Succeed(t, os.Rename(archive, activePath(dir)+".1"))
	wantReleases(t, dir, 4)
}

func TestAFullDisk(t *testing.T) {
	dir, d := t.TempDir(), new(disk)
	l := open(t, Options{DataDir: dir, wrap: d.wrap})
	d.full.Store(true)
	record(t, l, release(0), release(1))
	eventually(t, "the log is not ready", func() bool { return errors.Is(l.Ready(), ErrUnavailable) })
	if err := l.Record(t.Context(), []actors.Event{release(2)}); !errors.Is(err, ErrUnavailable) {
		t.Errorf("a release got %v", err)
	}
	// Refusals fill the queue, and must leave room for revocations.
	refusal := release(0)
	refusal.Action, refusal.Outcome, refusal.KeyID = "put", actors.Refused, strings.Repeat("x", 8<<10)
	const refusals = 600
	for range refusals {
		_ = l.Record(t.Context(), []actors.Event{refusal})
	}
	hungUp, cancel := context.WithCancel(t.Context())
	cancel()
	_ = l.Record(hungUp, []actors.Event{revocation(0), revocation(1)})

	d.full.Store(false)
	eventually(t, "the log is ready", func() bool { return l.Ready() == nil })
	record(t, l, release(2))
	must.Succeed(t, l.Close())
	wantReleases(t, dir, 3)
	for action, want := range map[string]int{"revoke": 2, actionOutage: 1, actionLost: 1} {
		if got := len(logged(t, dir, action)); got != want {
			t.Errorf("%d %s lines, want %d", got, action, want)
		}
	}
	if kept := len(logged(t, dir, "put")); kept == 0 || kept == refusals {
		t.Errorf("%d of %d refusals were held in memory", kept, refusals)
	}
}

func TestStartingAndStoppingOnAFullDisk(t *testing.T) {
	d := new(disk)
	d.full.Store(true)
	l := open(t, Options{DataDir: t.TempDir(), wrap: d.wrap})
	if l.Ready() == nil {
		t.Error("ready")
	}
	if err := l.Close(); err == nil || !strings.Contains(err.Error(), "lines are lost") {
		t.Errorf("got %v", err)
	}
	if l.Record(t.Context(), []actors.Event{release(0)}) == nil {
		t.Error("a closed log took a release")
	}
}

func TestAFailedSyncIsAnOutage(t *testing.T) {
	for _, mode := range []bool{false, true} {
		d := new(disk)
		l := open(t, Options{DataDir: t.TempDir(), Sync: mode, wrap: d.wrap})
		d.syncFails.Store(true)
		if err := l.Record(t.Context(), []actors.Event{release(0)}); mode && err == nil {
			t.Error("a release went ahead without its sync")
		}
		eventually(t, "the log is not ready", func() bool { return l.Ready() != nil })
		d.syncFails.Store(false)
		eventually(t, "the log is ready", func() bool { return l.Ready() == nil })
	}
}

func TestWaitersShareASync(t *testing.T) {
	const callers = 50
	dir, diskAnswers := t.TempDir(), make(chan struct{})
	d := &disk{beforeSync: func() { <-diskAnswers }}
	l := open(t, Options{DataDir: dir, Sync: true, wrap: d.wrap})
	var waiters sync.WaitGroup
	for n := range callers {
		waiters.Go(func() {
			if err := l.Record(t.Context(), []actors.Event{release(n)}); err != nil || d.syncs.Load() == 0 {
				t.Errorf("returned %v after %d syncs", err, d.syncs.Load())
			}
		})
	}
	eventually(t, "all are waiting", func() bool {
		written := len(logged(t, dir, "release"))
		l.main.mu.Lock()
		defer l.main.mu.Unlock()
		return written+strings.Count(string(l.main.open.bodies), "\n") == callers
	})
	close(diskAnswers)
	waiters.Wait()
	if syncs := d.syncs.Load(); syncs > callers/5 {
		t.Errorf("%d syncs for %d callers", syncs, callers)
	}
}

func TestASlowDiskHoldsCallersBack(t *testing.T) {
	diskAnswers := make(chan struct{})
	l := open(t, Options{DataDir: t.TempDir(), wrap: (&disk{beforeSync: func() { <-diskAnswers }}).wrap})
	defer close(diskAnswers)
	hungUp, cancel := context.WithCancel(t.Context())
	cancel()
	if l.Record(hungUp, []actors.Event{revocation(0)}) == nil {
		t.Fatal("a revocation did not wait for its sync")
	}
	big := release(0)
	big.KeyID = strings.Repeat("x", 8<<10)
	for queued := 0; l.Record(hungUp, []actors.Event{big}) == nil; queued += len(big.KeyID) {
		if queued > 3*queueLimit {
			t.Fatal("the queue grows without bound")
		}
	}
}
