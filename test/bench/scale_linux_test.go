package bench

import (
	"fmt"
	"net/url"
	"os"
	"testing"

	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release/client"
)

// BenchmarkStartUp times a start with a million keys, beside that of the build in KEYTURN_BENCH_OTHER.
func BenchmarkStartUp(b *testing.B) {
	site, programs := newSite(b), []string{servertest.Binary}
	if other := os.Getenv("KEYTURN_BENCH_OTHER"); other != "" {
		programs = append(programs, other)
	}
	var nodes []*node
	for _, program := range programs {
		n := site.startWith(b, 1_000_000, client.PutOptions{}, servertest.Options{Program: program})
		n.Stop()
		nodes = append(nodes, n)
	}
	times := make([][]float64, len(nodes))
	var ratios []float64
	for round := range rounds {
		for i, n := range nodes {
			times[i] = append(times[i], seconds(n.Restart))
			n.answer()
			n.Stop()
		}
		ratios = append(ratios, times[0][round]/times[len(nodes)-1][round])
	}
	fmt.Printf("\nstart-up with 1,000,000 keys: %.2f s\n", median(times[0]))
	if len(nodes) > 1 {
		fmt.Printf("the other build: %.2f s; ratio %.2f\n", median(times[1]), median(ratios))
	}
}

// BenchmarkManyKeys compares the usual store with one of KEYTURN_BENCH_MILLIONS million keys, at most 10.
func BenchmarkManyKeys(b *testing.B) {
	site := newSite(b)
	var contenders []*contender
	var peaks []func() float64
	fmt.Printf("\n%10s %16s %10s %16s %10s %10s\n",
		"keys", "MB after puts", "start-up s", "MB after start", "backup s", "listing s")
	for _, keys := range []int{usualKeys, min(setting("KEYTURN_BENCH_MILLIONS", 1)*1_000_000, mostKeys)} {
		n := site.startWith(b, keys, client.PutOptions{}, servertest.Options{})
		filled := memoryMB(n.OS().Pid)
		n.Stop()
		startUp := seconds(n.Restart)
		started := memoryMB(n.OS().Pid)
		peaks = append(peaks, watchMemory(n.OS().Pid))
		backup := seconds(func() { n.Run(operator, "backup", "-o", "backup").Want(0) })
		listing := seconds(func() { n.listAll(b) })
		fmt.Printf("%10d %16.0f %10.2f %16.0f %10.2f %10.2f\n", keys, filled, startUp, started, backup, listing)
		contenders = append(contenders, n.releases(fmt.Sprintf("release, %d keys", keys), ""))
	}
	compete(b, contenders...)
	report(contenders...)
	// The large store's collections are so rare that a median would leave them out.
	fmt.Printf("ratio over all rounds together: %.3f\n", contenders[1].total(rate)/contenders[0].total(rate))
	fmt.Printf("peak memory through backup, listing and releases: %.0f MB and %.0f MB\n", peaks[0](), peaks[1]())
}

func (n *node) listAll(b *testing.B) {
	var page struct {
		Keys []struct{}
		Next string
	}
	for listed := 0; listed < n.keys; listed += len(page.Keys) {
		n.Call("GET", "/rcp/keys?limit=1000&after="+url.QueryEscape(page.Next), operator, nil).Want(200).Decode(&page)
		if len(page.Keys) == 0 {
			b.Fatal("the listing ended early")
		}
	}
}
