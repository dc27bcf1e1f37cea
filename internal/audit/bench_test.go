package audit

import (
	"encoding/json"
	"os"
	"testing"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/internal/testkit/must"
)

// BenchmarkRecord covers encoding, hashing, writing and rotation, and compares the
// queue with a write for each event. Run it with -cpu 1 to see their whole cost.
func BenchmarkRecord(b *testing.B) {
	events := []actors.Event{release(0)}
	b.Run("queued", func(b *testing.B) {
		l := open(b, Options{DataDir: b.TempDir()})
		b.ReportAllocs()
		for b.Loop() {
			if err := l.Record(b.Context(), events); err != nil {
				b.Fatal(err)
			}
		}
	})
	b.Run("one write each", func(b *testing.B) {
		dir := b.TempDir()
		must.Succeed(b, os.Mkdir(folderOf(dir, mainChain).dir, 0o700))
		s, _, err := resume(Options{DataDir: dir}.withDefaults(), mainChain, DefaultMaxBytes)
		must.Succeed(b, err)
		defer s.close()
		var body []byte
		b.ReportAllocs()
		for b.Loop() {
			body = append(appendBody(body[:0], &events[0]), '\n')
			must.Get(s.write(body))
		}
	})
}

// BenchmarkEncode compares appendBody with encoding/json, whose output would
// still need its invisible characters escaped.
func BenchmarkEncode(b *testing.B) {
	e := release(0)
	b.Run("appendBody", func(b *testing.B) {
		var body []byte
		b.ReportAllocs()
		for b.Loop() {
			body = appendBody(body[:0], &e)
		}
	})
	b.Run("json.Marshal", func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			must.Get(json.Marshal(&e))
		}
	})
}

// BenchmarkRecent searches the same lines as a tenant that they do not name, and
// as one that they name only as a user, which makes Recent parse them all.
func BenchmarkRecent(b *testing.B) {
	l := open(b, Options{})
	for n := range 5000 {
		record(b, l, release(n))
	}
	for name, tenant := range map[string]string{"skipped": "rival", "parsed": "alice"} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				must.Get(l.Recent(b.Context(), admin(tenant), 100))
			}
		})
	}
}
