package test

import (
	"fmt"
	"regexp"
	"strconv"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/epoch/player"
)

// epochSubscribe opens n connections, each with its own identity and socket.
func epochSubscribe(b *testing.B, server *servertest.Process, n int) []*player.Client {
	config := epochConfig(b, server.URL, server.Token("alice", "client", ""))
	clients := make([]*player.Client, n)
	var dialing errgroup.Group
	dialing.SetLimit(16)
	for i := range clients {
		dialing.Go(func() (err error) {
			if clients[i], err = player.Dial(b.Context(), config); err == nil {
				b.Cleanup(func() { _ = clients[i].Close() })
			}
			return err
		})
	}
	if err := dialing.Wait(); err != nil {
		b.Fatal(err)
	}
	return clients
}

// BenchmarkEpochEnvelopes asks the binary, with its store and audit log on, and
// unwraps each envelope.
func BenchmarkEpochEnvelopes(b *testing.B) {
	const connections, perConnection = 4, 16
	server := servertest.Start(b, servertest.Options{Args: []string{"--quic-listen", "127.0.0.1:0"}})
	_, hash := epochIngest(b, server.API, "{}")
	clients := epochSubscribe(b, server, connections)
	var asking errgroup.Group
	b.ResetTimer()
	for worker := range connections * perConnection {
		asking.Go(func() error {
			for i := worker; i < b.N; i += connections * perConnection {
				if _, err := clients[worker%connections].Key(b.Context(), hash); err != nil {
					return err
				}
			}
			return nil
		})
	}
	if err := asking.Wait(); err != nil {
		b.Fatal(err)
	}
	b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "envelopes/s")
}

// BenchmarkEpochIdleSubscribers reports how much the server's process has grown
// for each subscriber, once all have been through a rotation. Use -benchtime 1x.
func BenchmarkEpochIdleSubscribers(b *testing.B) {
	for _, n := range []int{1000, 10_000} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			server := servertest.Start(b, servertest.Options{
				Args: []string{"--quic-listen", "127.0.0.1:0", "--epoch", "10s"},
			})
			metric := func(name string) float64 {
				metrics := server.Call("GET", "/metrics", operator, nil).Want(200).Body
				match := regexp.MustCompile(`(?m)^` + name + ` (.+)$`).FindStringSubmatch(metrics)
				if match == nil {
					b.Fatalf("the server reports no %s", name)
				}
				value, _ := strconv.ParseFloat(match[1], 64)
				return value
			}
			newestEpoch := func() uint64 {
				var answer api.StreamList
				server.Call("GET", "/admin/streams?limit=1", operator, nil).Want(200).Decode(&answer)
				return answer.Streams[0].EpochID
			}
			before := metric("process_resident_memory_bytes")
			epochSubscribe(b, server, n)
			for joined := newestEpoch(); newestEpoch() == joined; {
				time.Sleep(250 * time.Millisecond)
			}
			time.Sleep(2 * time.Second) // for the keys to be sent and acknowledged
			if open := metric("keyturn_epoch_streams"); int(open) != n {
				b.Fatalf("%v of %d streams are still open", open, n)
			}
			b.ReportMetric((metric("process_resident_memory_bytes")-before)/1000/float64(n), "KB/subscriber")
			b.ReportMetric(0, "ns/op")
		})
	}
}
