package cluster_test

import (
	"fmt"
	"path/filepath"
	"sync"
	"testing"

	"github.com/keyturn/keyturn/internal/testkit/etcdtest"
	"github.com/keyturn/keyturn/internal/testkit/nostrtest"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release/api"
)

func TestNodesThatHearDifferentRelaysAgree(t *testing.T) {
	t.Parallel()
	tools, etcd := nostrtest.Start(t), etcdtest.Start(t).URL()
	alice, relays := tools.Author("alice"), []*nostrtest.Relay{tools.Relay(), tools.Relay()}
	start := func(args ...string) *servertest.Process {
		args = append(args, "--nostr-author", alice.Npub+"=default")
		return awaitReady(t, servertest.Start(t, servertest.Options{Args: args}))
	}
	first := start("--etcd", etcd, "--nostr-relay", relays[0].URL)
	second := start("--etcd", etcd, "--nostr-relay", relays[1].URL, "--root-key-file", first.RootKey)
	ask := func(node *servertest.Process, e nostrtest.Event, createdAt *int64) servertest.Response {
		return insist(t, node, "POST", "/request-key", operator, api.EventQuery{ID: e.Naddr, CreatedAt: createdAt})
	}

	// Both store a version of a new event at once. The first round also races to make the first keyset.
	for round := range 10 {
		versions := []nostrtest.Event{alice.Post(fmt.Sprint(round), 1), alice.Post(fmt.Sprint(round), 2)}
		var answers [2]servertest.Response
		var racers sync.WaitGroup
		for i, node := range []*servertest.Process{first, second} {
			relays[i].Publish(versions[i])
			racers.Go(func() { answers[i] = ask(node, versions[i], &versions[i].CreatedAt) })
		}
		racers.Wait()
		if ask(second, versions[0], new(int64(1))).Body != answers[0].Want(200).Body ||
			ask(first, versions[0], nil).Body != answers[1].Want(200).Body {
			t.Fatalf("round %d: the nodes disagree", round)
		}
	}

	// Another store's revocation is restored, and another node revokes, while the first node waits for its relay.
	restored, revoked := alice.Post("restored", 1), alice.Post("revoked", 1)
	relays[0].Publish(restored, revoked)
	single := start("--root-key-file", first.RootKey)
	single.Call("DELETE", "/events/"+restored.Naddr, operator, nil).Want(200)
	single.Run(operator, "backup", "-o", "saved").Want(0)
	for e, act := range map[nostrtest.Event]func(){
		restored: func() {
			insistOn(t, second, "restore", filepath.Join(single.Dir, "saved"), "--etcd", etcd,
				"--root-key-file", first.RootKey).Want(0)
		},
		revoked: func() { insist(t, second, "DELETE", "/events/"+revoked.Naddr, operator, nil).Want(200) },
	} {
		once := sync.OnceFunc(act)
		relays[0].Answer(func(s *nostrtest.Subscription) { once(); s.Finish() })
		ask(first, e, nil).Want(404)
		once() // waits for the act to end
	}
}
