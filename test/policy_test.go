package test

import (
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyturn/keyturn/internal/testkit/servertest"
)

// policyRace sends 100 requests for a key at once, and counts those that get it.
// With killAfter above 0, the server is killed as that many have succeeded.
func policyRace(server *servertest.Process, id string, killAfter int64) int64 {
	var granted atomic.Int64
	var racers sync.WaitGroup
	start := make(chan struct{})
	for range 100 {
		racers.Go(func() {
			<-start
			switch response, err := server.Try("POST", servertest.KeyPath(id), operator, nil); {
			case response.Status == 200:
				if granted.Add(1) == killAfter {
					server.Kill()
				}
			case killAfter == 0 && response.Body != servertest.NotFound:
				server.T.Errorf("a racer got %d %s, %v", response.Status, response.Body, err)
			}
		})
	}
	close(start)
	racers.Wait()
	return granted.Load()
}

func TestPolicyMaxReleasesIsExact(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, servertest.Options{})
	const id = "shop:YQ"
	race := func(when string, want int64) {
		t.Helper()
		if got := policyRace(server, id, 0); got != want {
			t.Fatalf("%s: %d of 100 racers got the key, want %d", when, got, want)
		}
	}
	server.Put(operator, id, `{"max_releases":5}`)
	server.Call("POST", servertest.KeyPath(id), operator, nil).Want(200)
	server.Call("POST", servertest.KeyPath(id), operator, nil).Want(200)
	server.Call("POST", servertest.KeyPath(id), server.Token("eve", "client", "acme"), nil).Want(404)
	server.Run(operator, "policy", "explain", id, "--user", "alice").Want(0)
	server.Restart()
	race("with 3 left, after a kill", 3)
	server.Restart()
	race("with none left, after a kill", 0)
	server.Run(operator, "policy", "set", id, "--expires", "30d").Want(0)
	race("after another field changed", 0)
	server.Run(operator, "policy", "set", id, "--max-releases", "7").Want(0)
	race("after the limit rose by 2", 2)
	if shown := server.Run(operator, "policy", "show", id).Want(0).Stdout; !strings.Contains(shown, "7 (7 used)") {
		t.Errorf("got %s", shown)
	}
}

func TestPolicyMaxReleasesHoldsIfKilledMidRace(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, servertest.Options{})
	server.Put(operator, "shop:YQ", `{"max_releases":60}`)
	before := policyRace(server, "shop:YQ", 1)
	server.Restart()
	// A release that was counted as the server died is lost, never given twice.
	if after := policyRace(server, "shop:YQ", 0); before == 0 || before+after > 60 {
		t.Errorf("%d releases before the kill and %d after it, of 60", before, after)
	}
	server.Call("POST", servertest.KeyPath("shop:YQ"), operator, nil).Want(404)
}

func TestPolicyExpiryIsADeadMansSwitch(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, servertest.Options{})
	alice, path := server.Token("alice", "client", ""), servertest.KeyPath("shop:YQ")
	deadline := time.Now().Add(time.Second)
	key := server.Put(operator, "shop:YQ", `{"users":["alice"],"expires_at":"`+deadline.Format(time.RFC3339Nano)+`"}`)
	servertest.Eventually(t, "the key to expire", func() bool {
		asked := time.Now()
		refused := server.Call("POST", path, alice, nil).Body == servertest.NotFound
		if (refused && time.Now().Before(deadline)) || (!refused && asked.After(deadline)) {
			t.Fatalf("refused is %t, %v from the deadline", refused, time.Until(deadline))
		}
		return refused
	})
	server.Restart()
	server.Call("POST", path, alice, nil).Want(404)
	server.Run(alice, "policy", "set", "--workbook", "shop", "--expires", "30d").Want(3)
	server.Run(operator, "policy", "set", "--workbook", "shop", "--expires", "30d").Want(0)
	if !strings.Contains(server.Call("POST", path, alice, nil).Want(200).Body, key) {
		t.Error("the extended key is not the one that expired")
	}
	server.Call("POST", path, operator, nil).Want(404)
}
