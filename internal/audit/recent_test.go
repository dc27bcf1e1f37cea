package audit

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/posture"
)

func admin(tenant string) posture.Identity {
	return posture.Identity{UserID: "root", TenantID: tenant, Role: posture.Admin}
}

func TestViewersSeeOnlyTheirTenant(t *testing.T) {
	for _, dir := range []string{"", t.TempDir()} {
		l, now := open(t, Options{DataDir: dir}), time.Now()
		events := []actors.Event{release(0), release(1), release(2), anonymousRefusal()}
		events[1].Tenant, events[1].Outcome, events[1].Reason = "rival", actors.Refused, posture.OtherTenant
		events[2].Tenant, events[2].Owner, events[2].User = "rival", "rival", "acme"
		events[0].Tenant, events[0].Role = posture.DefaultTenant, posture.Operator
		for i := range events {
			events[i].Time = now.Truncate(time.Minute).Add(time.Duration(i))
		}
		record(t, l, events...)

		for _, c := range []struct {
			viewer             posture.Identity
			lines              []string
			releases, refusals int64
		}{
			{operator, []string{
				"shop:0 anonymous ", "shop:2  rival", "shop:1 other_tenant acme", "shop:0  acme",
			}, 2, 2},
			{admin("acme"), []string{"shop:1 other_tenant acme", "shop:0  acme"}, 1, 1},
			{admin("rival"), []string{"shop:2  rival", "shop:1 unknown_key "}, 1, 1},
			{admin("default"), nil, 0, 0},
			{admin(""), nil, 0, 0},
		} {
			recent, err := l.Recent(t.Context(), c.viewer, 10)
			must.Succeed(t, err)
			var lines []string
			for _, e := range recent {
				if e.Action != actionStart {
					lines = append(lines, fmt.Sprintf("%s %s %s", e.KeyID, e.Reason, e.Owner))
				}
			}
			last := l.Activity(c.viewer, now)[minutesKept-1]
			if !slices.Equal(lines, c.lines) || last.Releases != c.releases || last.Refusals != c.refusals {
				t.Errorf("%v sees %q and %+v", c.viewer, lines, last)
			}
		}
	}
}

func TestRecentSpansBlocksFilesAndRestarts(t *testing.T) {
	options := Options{DataDir: t.TempDir(), MaxBytes: 8 << 20}
	run(t, options, 0, 3000)
	recent, err := open(t, options).Recent(t.Context(), admin("acme"), 2500)
	if err != nil || len(recent) != 2500 {
		t.Fatalf("got %d events, %v", len(recent), err)
	}
	for i, e := range recent {
		if e.KeyID != release(2999-i).KeyID {
			t.Fatalf("event %d is about %s", i, e.KeyID)
		}
	}
}

func TestMemoryIsBounded(t *testing.T) {
	l, now := open(t, Options{}), time.Now()
	const tenants = 30_000
	for n := range tenants {
		e := release(n)
		e.Time, e.Tenant = now, fmt.Sprint("user:", n)
		record(t, l, e)
	}
	recent, err := l.Recent(t.Context(), operator, 1)
	must.Succeed(t, err)
	s := l.main.sink.(*memorySink)
	if held := len(s.older) + len(s.newer); held > 2*memoryKept+1024 || recent[0].KeyID != release(tenants-1).KeyID {
		t.Errorf("%d bytes held, ending in %v", held, recent)
	}
	if m := l.Activity(admin("user:29999"), now)[minutesKept-1]; !m.Incomplete {
		t.Errorf("an uncounted tenant sees %+v", m)
	}
	if m := l.Activity(admin("acme"), now.Add(59*time.Minute))[0]; m.Releases != tenants {
		t.Errorf("the owner sees %+v", m)
	}
	if m := l.Activity(operator, now.Add(time.Hour))[minutesKept-1]; m.Releases != 0 {
		t.Errorf("an hour later the ring repeats %+v", m)
	}
}
