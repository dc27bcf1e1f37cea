package events_test

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyturn/keyturn/internal/testkit/need"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/client"
	"github.com/keyturn/keyturn/release/keyset"
	"github.com/keyturn/keyturn/release/keyset/events"
	"github.com/keyturn/keyturn/release/keyset/internal/nostr"
)

func startServer(t *testing.T) *servertest.InProcess {
	s := servertest.New(t, nil, release.Config{})
	if err := s.Server.AddLane(t.Context(), keyset.Options{}); err != nil {
		t.Fatal(err)
	}
	return s
}

func named(identifier string, createdAt int64) events.Event {
	naddr, _ := nostr.Coordinate{Kind: 30023, Identifier: identifier}.Naddr()
	return events.Event{Naddr: naddr, CreatedAt: time.Unix(createdAt, 0)}
}

func TestTheCacheIsUsedOnlyForTheSameVersion(t *testing.T) {
	s := startServer(t)
	core, path := s.Client(servertest.OperatorToken), filepath.Join(t.TempDir(), "new", "cache.json")
	var keys []events.Key
	for _, event := range []events.Event{named("a", 1), named("a", 2), named("b", 1)} {
		key, err := events.New(core, nil).Register(t.Context(), event, nil)
		if err != nil {
			t.Fatal(err)
		}
		keys = append(keys, key)
	}
	// unlock returns the results, and says how many keys were asked for in how many requests.
	unlock := func(maxAge time.Duration, want string, asked ...events.Event) []events.Result {
		t.Helper()
		before, requests := len(s.Audit.Events()), map[string]bool{}
		results, err := events.New(core, events.NewCache(path, maxAge)).Keys(t.Context(), asked)
		lines := s.Audit.Events()[before:]
		for _, line := range lines {
			requests[line.RequestID] = true
		}
		if got := fmt.Sprintf("%d in %d", len(lines), len(requests)); err != nil || got != want {
			t.Fatalf("asked for %s, want %s: %v", got, want, err)
		}
		return results
	}
	unlock(time.Hour, "1 in 1", named("a", 1))
	results := unlock(time.Hour, "3 in 1", named("a", 1), named("a", 2), named("b", 1), named("b", 2))
	for i, key := range keys {
		if results[i].Key != key {
			t.Errorf("result %d is not its key: %v", i, results[i].Err)
		}
	}
	if !errors.Is(results[3].Err, client.ErrNotFound) {
		t.Errorf("an unregistered version: %v", results[3].Err)
	}
	unlock(time.Hour, "0 in 0", keys[0].Event,
		events.Event{Naddr: "nostr:" + keys[1].Naddr, CreatedAt: keys[1].CreatedAt})
	if newest := unlock(time.Hour, "1 in 1", events.Event{Naddr: keys[0].Naddr}); newest[0].Key != keys[1] {
		t.Error("the newest version was not asked for")
	}
	mixed := events.Event{UUID: keys[0].UUID, Naddr: keys[2].Naddr, CreatedAt: keys[0].CreatedAt}
	if unlock(time.Hour, "1 in 1", mixed)[0].Err == nil {
		t.Error("a key was used under another naddr")
	}
	unlock(time.Nanosecond, "1 in 1", named("a", 1))
	if info, _ := os.Stat(path); runtime.GOOS != "windows" && info.Mode().Perm() != 0o600 {
		t.Errorf("the cache has mode %v", info.Mode())
	}

	_ = os.WriteFile(path, []byte("my notes"), 0o600)
	_, err := events.New(core, events.NewCache(path, time.Hour)).Key(t.Context(), named("a", 1))
	if kept, _ := os.ReadFile(path); err == nil || string(kept) != "my notes" {
		t.Errorf("a file that is no cache was used as one: %v", err)
	}
}

// behind returns a client of a server that holds named("a", 1). Each request for keys is
// first shown to allow, with its number, and fails unless that agrees.
func behind(t *testing.T, allow func(request int32) bool) *client.Client {
	s := startServer(t)
	_, err := events.New(s.Client(servertest.OperatorToken), nil).Register(t.Context(), named("a", 1), nil)
	if err != nil {
		t.Fatal(err)
	}
	var requests atomic.Int32
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if allow(requests.Add(1)) {
			s.Server.ServeHTTP(w, r)
		} else {
			w.WriteHeader(http.StatusBadRequest)
		}
	}))
	t.Cleanup(front.Close)
	core, err := client.New(front.URL, servertest.OperatorToken)
	if err != nil {
		t.Fatal(err)
	}
	return core
}

func TestAReleasedKeyIsNeverDropped(t *testing.T) {
	core := behind(t, func(request int32) bool { return request == 1 })
	twoBatches := slices.Repeat([]events.Event{named("a", 1)}, api.MaxKeysAsked+1)
	results, err := events.New(core, nil).Keys(t.Context(), twoBatches)
	if err != nil || results[0].Err != nil || results[api.MaxKeysAsked].Err == nil {
		t.Errorf("a second request that failed cost the first one's keys, or was not reported: %v", err)
	}

	path := filepath.Join(t.TempDir(), "cache.json")
	core = behind(t, func(int32) bool { return os.Mkdir(path, 0o700) == nil })
	if _, err := events.New(core, events.NewCache(path, time.Hour)).Key(t.Context(), named("a", 1)); err != nil {
		t.Errorf("a cache that broke meanwhile cost the key: %v", err)
	}
}

func TestACacheThatCannotBeWrittenUsesUpNoRelease(t *testing.T) {
	folder := filepath.Join(t.TempDir(), "unmounted")
	need.Unix(t, "symbolic links")
	if err := os.Symlink(filepath.Join(t.TempDir(), "absent"), folder); err != nil {
		t.Fatal(err)
	}
	core := behind(t, func(int32) bool { t.Error("a key was asked for"); return true })
	cache := events.NewCache(filepath.Join(folder, "cache.json"), time.Hour)
	if _, err := events.New(core, cache).Key(t.Context(), named("a", 1)); err == nil {
		t.Error("the cache's fault was not reported")
	}
}

func TestAFileThatLacksAFieldIsRefused(t *testing.T) {
	event := events.Event{UUID: "u", CreatedAt: time.Unix(0, 0)}
	whole := string(events.File{Event: event, Sealed: events.Key{}.Seal(nil)}.Encode())
	if _, err := events.ParseFile([]byte(whole)); err != nil {
		t.Fatal(err)
	}
	for _, field := range []string{`"uuid"`, `"created_at"`, `"sealed"`} {
		if _, err := events.ParseFile([]byte(strings.Replace(whole, field, `"other"`, 1))); err == nil {
			t.Errorf("a file without %s was read", field)
		}
	}
}

func TestAFileOfFormat1Opens(t *testing.T) {
	file, err := events.ParseFile([]byte("\ufeff" + `{"format":"keyturn-event/1",` +
		`"uuid":"123e4567-e89b-12d3-a456-426614174000",` +
		`"created_at":1700000000,"sealed":"d2JzZWFsMQEBAQEBAQEBAQEBAWdlUkHtkNkUopmdpIduFxEdJa8GFQ=="}` + "\r\n"))
	if err != nil {
		t.Fatal(err)
	}
	if content, err := (events.Key{Event: file.Event}).Open(file.Sealed); string(content) != "hello" ||
		file.CreatedAt.Unix() != 1700000000 {
		t.Errorf("opened as %q: %v", content, err)
	}
}

// BenchmarkParseFile shows the memory that ParseFile saves by cleaning only text that needs it.
func BenchmarkParseFile(b *testing.B) {
	file := events.File{Event: events.Event{UUID: "u", CreatedAt: time.Unix(0, 0)}, Sealed: make([]byte, 16<<20)}
	for name, prefix := range map[string]string{"as written": "", "with a byte order mark": "\ufeff"} {
		data := append([]byte(prefix), file.Encode()...)
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if _, err := events.ParseFile(data); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
