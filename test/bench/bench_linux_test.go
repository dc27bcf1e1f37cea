package bench

import (
	"bufio"
	"fmt"
	"math/rand/v2"
	"net/url"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyturn/keyturn/internal/testkit/etcdtest"
)

func BenchmarkRelease(b *testing.B) {
	site := newSite(b)
	disk := site.start(b, usualKeys, nil)
	raw := disk.releases("keyturn, raw release", "")
	asDID := `{"did":"` + someDID + `"}`
	wrapped := site.start(b, usualKeys, []string{someDID}).releases("keyturn, stored wrapped key", asDID)
	contenders := []*contender{
		floor(b, raw, disk.answer()), raw, wrapped, disk.releases("keyturn, wrapped on release", asDID),
	}
	compete(b, contenders...)
	report(contenders...)
	fmt.Printf("stored wrapped to raw: %.2f\n", wrapped.ratio(raw, rate))
}

func BenchmarkOpenBao(b *testing.B) {
	disk := newSite(b).start(b, usualKeys, nil)
	raw := disk.releases("keyturn, raw release", "")
	reads, writes := []*contender{floor(b, raw, disk.answer()), raw}, []*contender{disk.puts("keyturn, durable puts")}
	if bao := startOpenBao(b, disk.ids); bao != nil {
		reads = append(reads, bao.reads("OpenBao, root token", bearerHeader+bao.root),
			bao.reads("OpenBao, 1,000 policy tokens", bao.policyHeaders...))
		writes = append([]*contender{bao.puts()}, writes...)
	}
	for _, contenders := range [][]*contender{reads, writes} {
		compete(b, contenders...)
		report(contenders...)
	}
}

func BenchmarkWriteFlood(b *testing.B) {
	disk := newSite(b).start(b, usualKeys, nil)
	quiet, flooded := disk.releases("release, quiet", ""), disk.releases("release, beside 64 writers", "")
	flooded.beside = disk.puts("the writers")
	compete(b, quiet, flooded)
	report(quiet, flooded)
	fmt.Printf("the writers made %.0f durable puts a second\n", flooded.beside.median(rate))
}

func BenchmarkEtcd(b *testing.B) {
	site, members := newSite(b), etcdtest.StartCluster(b)
	var args []string
	for _, endpoint := range members.URLs() {
		args = append(args, "--etcd", endpoint)
	}
	disk := site.start(b, usualKeys, nil).releases("release, disk store", "")
	node := site.start(b, usualKeys, nil, args...)
	shared, puts := node.releases("release, node on three etcd members", ""), node.puts("durable puts, that node")
	single := site.start(b, usualKeys, nil, "--etcd", etcdtest.Start(b).URL()).
		releases("release, node on one etcd member", "")
	compete(b, disk, single, shared)
	report(disk, single, shared)
	compete(b, puts)
	report(puts)
}

func BenchmarkMillionKeys(b *testing.B) {
	site := newSite(b)
	var contenders []*contender
	var peaks []func() float64
	fmt.Printf("\n%10s %10s %10s %10s %16s\n", "keys", "start-up s", "backup s", "listing s", "MB after start")
	for _, keys := range []int{usualKeys, 10 * usualKeys} {
		n := site.start(b, keys, nil)
		n.Stop()
		startUp := seconds(n.Restart)
		started := memoryMB(n.OS().Pid)
		peaks = append(peaks, watchMemory(n.OS().Pid))
		backup := seconds(func() { n.Run(operator, "backup", "-o", "backup").Want(0) })
		listing := seconds(func() {
			var page struct {
				Keys []struct{}
				Next string
			}
			for listed := 0; listed < keys; listed += len(page.Keys) {
				next := "/rcp/keys?limit=1000&after=" + url.QueryEscape(page.Next)
				n.Call("GET", next, operator, nil).Want(200).Decode(&page)
				if len(page.Keys) == 0 {
					b.Fatal("the listing ended early")
				}
			}
		})
		fmt.Printf("%10d %10.2f %10.2f %10.2f %16.0f\n", keys, startUp, backup, listing, started)
		contenders = append(contenders, n.releases(fmt.Sprintf("release, %d keys", keys), ""))
	}
	compete(b, contenders...)
	report(contenders...)
	fmt.Printf("peak memory through backup, listing and releases: %.0f MB and %.0f MB\n", peaks[0](), peaks[1]())
}

func seconds(work func()) float64 {
	started := time.Now()
	work()
	return time.Since(started).Seconds()
}

func BenchmarkOverload(b *testing.B) {
	const limit = 1000
	n := newSite(b).start(b, usualKeys, nil, "--max-connections", fmt.Sprint(limit))
	before, after := n.releases("release, before the overload", ""), n.releases("release, after it", "")
	compete(b, before)
	calm, peak := memoryMB(before.pid), watchMemory(before.pid)
	var served, refused, unanswered, other atomic.Int64
	var clients sync.WaitGroup
	until := time.Now().Add(time.Duration(rounds) * roundLength)
	for range 10 * limit {
		clients.Go(func() {
			for time.Now().Before(until) {
				switch status := before.askUntilRefused(until, &served); status {
				case 200:
					return
				case 503:
					refused.Add(1)
				case 0:
					unanswered.Add(1)
				default:
					other.Add(1)
				}
				time.Sleep(time.Second) // as Retry-After says
			}
		})
	}
	clients.Wait()
	highest := peak()
	compete(b, after)
	report(before, after)
	fmt.Printf("%d clients on a limit of %d: %d served, %d told to retry, %d unanswered in 5 s, %d other; "+
		"memory %.0f MB before, %.0f MB at most\n",
		10*limit, limit, served.Load(), refused.Load(), unanswered.Load(), other.Load(), calm, highest)
}

// askUntilRefused uses one connection, and returns the last status, or 0 if none came.
func (c *contender) askUntilRefused(until time.Time, served *atomic.Int64) (status int) {
	conn, err := c.dial()
	if err != nil {
		return 0
	}
	defer conn.Close()
	in, random := bufio.NewReaderSize(conn, 512), rand.New(rand.NewPCG(rand.Uint64(), 0))
	for status = 200; status == 200 && time.Now().Before(until); {
		_ = conn.SetDeadline(time.Now().Add(5 * time.Second))
		_, _ = conn.Write(c.request(nil, random))
		if status, _ = readAnswer(in); status == 200 {
			served.Add(1)
		}
	}
	return status
}
