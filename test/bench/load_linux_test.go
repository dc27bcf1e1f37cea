package bench

import (
	"bufio"
	"bytes"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"
)

const connections = 64

var (
	rounds      = setting("KEYTURN_BENCH_ROUNDS", 7)
	roundLength = time.Duration(setting("KEYTURN_BENCH_SECONDS", 2)) * time.Second
)

func setting(name string, otherwise int) int {
	if n, err := strconv.Atoi(os.Getenv(name)); err == nil && n > 0 {
		return n
	}
	return otherwise
}

// A contender is one server under one kind of request.
type contender struct {
	name    string
	url     string
	pid     int
	request func(out []byte, random *rand.Rand) []byte
	// beside, if set, is a second load that runs at the same time.
	beside *contender

	samples []sample
}

type sample struct{ rate, cpuMicros, p99Millis float64 }

func appendRequest(out []byte, method, path, id, header, body string) []byte {
	for _, part := range [...]string{
		method, " ", path, id, " HTTP/1.1\r\nHost: bench\r\n", header, "\r\nContent-Length: ",
	} {
		out = append(out, part...)
	}
	return append(append(strconv.AppendInt(out, int64(len(body)), 10), "\r\n\r\n"...), body...)
}

// readAnswer is much lighter than net/http, so that the cores go to the server.
func readAnswer(in *bufio.Reader) (status int, err error) {
	length := 0
	for {
		line, err := in.ReadSlice('\n')
		if err != nil {
			return 0, err
		}
		if status == 0 {
			status, _ = strconv.Atoi(string(line[9:12]))
		} else if value, ok := bytes.CutPrefix(line, []byte("Content-Length: ")); ok {
			length, _ = strconv.Atoi(string(bytes.TrimSpace(value)))
		} else if len(line) == 2 {
			_, err = in.Discard(length)
			return status, err
		}
	}
}

func (c *contender) dial() (net.Conn, error) {
	return net.DialTimeout("tcp", strings.TrimPrefix(c.url, "http://"), 5*time.Second)
}

// keepAsking sends one request after another, and takes anything but success for an error.
func (c *contender) keepAsking(until time.Time) (latencies []time.Duration, err error) {
	conn, err := c.dial()
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	_ = conn.SetDeadline(until.Add(time.Minute))
	in, random := bufio.NewReader(conn), rand.New(rand.NewPCG(rand.Uint64(), 0))
	var out []byte
	for sent := time.Now(); sent.Before(until); {
		out = c.request(out[:0], random)
		if _, err := conn.Write(out); err != nil {
			return nil, err
		}
		if status, err := readAnswer(in); err != nil {
			return nil, err
		} else if status/100 != 2 {
			return nil, fmt.Errorf("answered %d", status)
		}
		now := time.Now()
		latencies, sent = append(latencies, now.Sub(sent)), now
	}
	return latencies, nil
}

func (c *contender) measure(b *testing.B, length time.Duration) sample {
	var all sync.WaitGroup
	if c.beside != nil {
		all.Go(func() { c.beside.samples = append(c.beside.samples, c.beside.measure(b, length)) })
	}
	started, cpu := time.Now(), cpuTime(c.pid)
	each := make([][]time.Duration, connections)
	for i := range each {
		all.Go(func() {
			var err error
			if each[i], err = c.keepAsking(started.Add(length)); err != nil {
				b.Errorf("%s: %v", c.name, err)
			}
		})
	}
	all.Wait()
	elapsed, cpu := time.Since(started), cpuTime(c.pid)-cpu
	latencies := slices.Concat(each...)
	if slices.Sort(latencies); len(latencies) == 0 {
		return sample{}
	}
	n := float64(len(latencies))
	return sample{n / elapsed.Seconds(), cpu.Seconds() * 1e6 / n, latencies[len(latencies)*99/100].Seconds() * 1e3}
}

// compete warms each contender up, then alternates them, so that a drift in the
// machine's speed falls on all alike.
func compete(b *testing.B, contenders ...*contender) {
	for round := range rounds + 1 {
		for _, c := range contenders {
			if round == 0 {
				c.measure(b, time.Second)
			} else {
				c.samples = append(c.samples, c.measure(b, roundLength))
			}
			if b.Failed() {
				b.FailNow()
			}
		}
	}
}

func median(values []float64) float64 {
	return slices.Sorted(slices.Values(values))[len(values)/2]
}

func (c *contender) median(of func(sample) float64) float64 {
	var values []float64
	for _, s := range c.samples {
		values = append(values, of(s))
	}
	return median(values)
}

func (c *contender) total(of func(sample) float64) (sum float64) {
	for _, s := range c.samples {
		sum += of(s)
	}
	return sum
}

func rate(s sample) float64 { return s.rate }
func cpu(s sample) float64  { return s.cpuMicros }
func p99(s sample) float64  { return s.p99Millis }

// ratio is the median, over the rounds, of c's figure to base's in the same round.
func (c *contender) ratio(base *contender, of func(sample) float64) float64 {
	var values []float64
	for i := range c.samples {
		values = append(values, of(c.samples[i])/of(base.samples[i]))
	}
	return median(values)
}

func report(contenders ...*contender) {
	fmt.Printf("\n%-44s %10s %7s %12s %8s %7s\n", "", "requests/s", "ratio", "CPU µs each", "p99 ms", "ratio")
	for _, c := range contenders {
		fmt.Printf("%-44s %10.0f %7.3f %12.1f %8.2f %7.2f\n", c.name,
			c.median(rate), c.ratio(contenders[0], rate), c.median(cpu), c.median(p99), c.ratio(contenders[0], p99))
	}
}

func cpuTime(pid int) time.Duration {
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
	user, _ := strconv.Atoi(fields[11])
	system, _ := strconv.Atoi(fields[12])
	return time.Duration(user+system) * 10 * time.Millisecond
}

func statusKiB(pid int, field string) (kib float64) {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	_, after, _ := strings.Cut(string(status), field)
	_, _ = fmt.Sscan(after, &kib)
	return kib
}

// memoryMB is resident memory, mapped files aside.
func memoryMB(pid int) float64 { return statusKiB(pid, "RssAnon:") * 1024 / 1e6 }

func watchMemory(pid int) (peak func() float64) {
	return watch(50*time.Millisecond, func() float64 { return memoryMB(pid) })
}

// watch samples a figure until peak is called.
func watch(every time.Duration, read func() float64) (peak func() float64) {
	stop, highest := make(chan struct{}), make(chan float64)
	go func() {
		for most := 0.0; ; {
			select {
			case <-stop:
				highest <- max(most, read())
				return
			case <-time.After(every):
				most = max(most, read())
			}
		}
	}()
	return func() float64 { close(stop); return <-highest }
}
