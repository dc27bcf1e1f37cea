package bundle_test

import (
	"crypto/rand"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/keyturn/keyturn/escrow/bundle"
	"github.com/keyturn/keyturn/escrow/internal/cputime"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/posture"
)

func BenchmarkOneLargeFile(b *testing.B) { benchmarkFolder(b, 1, 256<<20, posture.GatedData) }

func BenchmarkManySmallFiles(b *testing.B) { benchmarkFolder(b, 5000, 10<<10, posture.GatedData) }

func BenchmarkManyPublicFiles(b *testing.B) { benchmarkFolder(b, 1000, 10<<10, posture.Public) }

func benchmarkFolder(b *testing.B, count, size int, p posture.Posture) {
	in, name, keys := b.TempDir(), filepath.Join(b.TempDir(), "shop.wbundle"), newKeyring()
	var text strings.Builder
	for text.Len() < min(size, 1<<20) {
		text.WriteString(rand.Text() + " deflates to about half\n")
	}
	content := []byte(strings.Repeat(text.String(), size/text.Len()+1)[:size])
	for i := range count {
		dir := filepath.Join(in, fmt.Sprint(i/100))
		must.Succeed(b, os.MkdirAll(dir, 0o700))
		must.Succeed(b, os.WriteFile(filepath.Join(dir, fmt.Sprint(i)), content, 0o600))
	}
	seal := func() {
		file, err := os.Create(name)
		must.Succeed(b, err)
		_, err = bundle.Seal(b.Context(), file, os.DirFS(in), keys.newKeys, bundle.SealOptions{ID: "shop", Posture: p})
		must.Succeed(b, err)
		must.Succeed(b, file.Close())
	}
	seal()
	b.Run("seal", func(b *testing.B) { measure(b, seal) })
	b.Run("open", func(b *testing.B) {
		measure(b, func() {
			loaded, err := bundle.Load(name)
			must.Succeed(b, err)
			must.Succeed(b, loaded.Extract(b.Context(), b.TempDir(), keys, bundle.ExtractOptions{}))
			must.Succeed(b, loaded.Close())
		})
	})
}

// measure also reports the CPU time of the calling thread alone. That is the
// part of the work that more cores cannot shorten.
func measure(b *testing.B, work func()) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var start, end unix.Timespec
	must.Succeed(b, unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &start))
	cputime.Loop(b, work)
	must.Succeed(b, unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &end))
	b.ReportMetric(float64(end.Nano()-start.Nano())/float64(b.N), "caller-cpu-ns/op")
}
