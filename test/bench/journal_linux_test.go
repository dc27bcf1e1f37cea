package bench

import (
	"fmt"
	"os"
	"testing"

	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release/client"
)

// BenchmarkJournal keeps each journal in a folder on the store's own disk.
func BenchmarkJournal(b *testing.B) {
	site := newSite(b)
	var puts, releases []*contender
	for _, kind := range []struct {
		name string
		args []string
	}{
		{"no journal", nil},
		{"--journal", []string{"--journal", b.TempDir()}},
		{"--journal-sync", []string{"--journal", b.TempDir(), "--journal-sync"}},
	} {
		n := site.start(b, client.PutOptions{}, kind.args...)
		puts = append(puts, n.puts("durable puts, "+kind.name))
		releases = append(releases, n.releases("release, "+kind.name, ""))
	}
	for _, contenders := range [][]*contender{releases, puts} {
		compete(b, contenders...)
		report(contenders...)
	}
}

// BenchmarkJournalRestore restores to disk. KEYTURN_BENCH_KEYS changes the number of keys.
func BenchmarkJournalRestore(b *testing.B) {
	keys, journal := setting("KEYTURN_BENCH_KEYS", 1_000_000), b.TempDir()
	n := newSite(b).startWith(b, keys, client.PutOptions{}, servertest.Options{Args: []string{"--journal", journal}})
	fmt.Printf("\n%-26s %10s %10s %11s\n", "", "keys", "restore s", "start-up s")
	restore := func(from string) {
		n.Stop()
		must.Succeed(b, os.RemoveAll(n.Data))
		took := seconds(func() {
			servertest.Run(b, n.Dir, nil,
				"restore", "--journal", journal, "--data", n.Data, "--root-key-file", n.RootKey).Want(0)
		})
		fmt.Printf("%-26s %10d %10.2f %11.2f\n", from, keys, took, seconds(n.Restart))
		for i := keys - 1; i >= 0; i -= keysPerBook {
			n.Call("POST", servertest.KeyPath(keyID(i)), operator, nil).Want(200)
		}
	}
	restore("as the writes left it")
	n.Run(operator, "rotate-root").Want(0) // which ends with a snapshot
	restore("from a snapshot alone")
}
