package bench

import (
	"bufio"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyturn/keyturn/internal/testkit/etcdtest"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/client"
)

func BenchmarkRelease(b *testing.B) {
	site := newSite(b)
	disk := site.start(b, client.PutOptions{})
	raw := disk.releases("keyturn, raw release", "")
	asDID := `{"did":"` + someDID + `"}`
	wrapped := site.start(b, client.PutOptions{To: []string{someDID}}).releases("keyturn, stored wrapped key", asDID)
	contenders := []*contender{
		floor(b, raw, disk.answer()), raw, wrapped, disk.releases("keyturn, wrapped on release", asDID),
	}
	compete(b, contenders...)
	report(contenders...)
	fmt.Printf("stored wrapped to raw: %.2f\n", wrapped.ratio(raw, rate))
}

func BenchmarkPolicies(b *testing.B) {
	site := newSite(b)
	var listed posture.Policy
	for i := range 2 * users {
		listed.Users = append(listed.Users, posture.User{UserID: fmt.Sprint("user", i)})
	}
	long := site.start(b, client.PutOptions{Policy: &listed})
	counted := site.start(b, client.PutOptions{Policy: &posture.Policy{MaxReleases: new(int64(1_000_000))}})
	first := long.releases("release, policy of 2,000 users", "")
	contenders := []*contender{floor(b, first, long.answer()), first, counted.releases("release, max_releases", "")}
	compete(b, contenders...)
	report(contenders...)
}

func BenchmarkOpenBao(b *testing.B) {
	disk := newSite(b).start(b, client.PutOptions{})
	raw := disk.releases("keyturn, raw release", "")
	reads, writes := []*contender{floor(b, raw, disk.answer()), raw}, []*contender{disk.puts("keyturn, durable puts")}
	if bao := startOpenBao(b); bao != nil {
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
	disk := newSite(b).start(b, client.PutOptions{})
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
	disk := site.start(b, client.PutOptions{}).releases("release, disk store", "")
	node := site.start(b, client.PutOptions{}, args...)
	shared, puts := node.releases("release, node on three etcd members", ""), node.puts("durable puts, that node")
	single := site.start(b, client.PutOptions{}, "--etcd", etcdtest.Start(b).URL()).
		releases("release, node on one etcd member", "")
	compete(b, disk, single, shared)
	report(disk, single, shared)
	compete(b, puts)
	report(puts)
}

func seconds(work func()) float64 {
	started := time.Now()
	work()
	return time.Since(started).Seconds()
}

func BenchmarkOverload(b *testing.B) {
	const limit = 1000
	n := newSite(b).start(b, client.PutOptions{}, "--max-connections", fmt.Sprint(limit))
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
