package etcdtest

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"
)

// A Cluster is three members.
type Cluster struct {
	Members []*Member
	t       testing.TB
}

// StartCluster runs a cluster until t ends, and waits for it to serve.
func StartCluster(t testing.TB, options ...Option) *Cluster {
	t.Helper()
	options = append([]Option{
		Setting("heartbeat-interval", 50), Setting("election-timeout", 500), Setting("pre-vote", true),
	}, options...)

	c := &Cluster{t: t}
	var peers []string
	for i := range 3 {
		name := fmt.Sprint("member", i)
		c.Members = append(c.Members, newMember(t, name, options))
		peers = append(peers, name+"="+c.Members[i].peer.URL())
	}
	for _, m := range c.Members {
		m.settings["initial-cluster"] = strings.Join(peers, ",")
		m.Restart()
	}
	for _, m := range c.Members {
		m.Await()
	}
	return c
}

// URLs returns the members' client endpoints.
func (c *Cluster) URLs() []string {
	var urls []string
	for _, m := range c.Members {
		urls = append(urls, m.URL())
	}
	return urls
}

// Leader waits for a running member to say that it leads, and returns it.
func (c *Cluster) Leader() *Member {
	c.t.Helper()
	for deadline := time.Now().Add(maxWait); time.Now().Before(deadline); time.Sleep(20 * time.Millisecond) {
		for _, m := range c.Members {
			if m.stop != nil && m.leads() {
				return m
			}
		}
	}
	c.t.Fatal("the etcd cluster has no leader")
	return nil
}

func (m *Member) leads() bool {
	client := m.dial()
	defer client.Close()
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	status, err := client.Status(ctx, m.URL())
	return err == nil && status.Leader == status.Header.MemberId
}

// Isolate cuts m off from the other members, both ways. Clients still reach it.
func (c *Cluster) Isolate(m *Member) { c.setIsolated(m, true) }

// Rejoin undoes [Cluster.Isolate].
func (c *Cluster) Rejoin(m *Member) { c.setIsolated(m, false) }

// The connections that m makes are recognised by its URL, which every raft request has in a header.
func (c *Cluster) setIsolated(m *Member, isolated bool) {
	m.peer.change(func() { m.peer.cut = isolated })
	for _, other := range c.Members {
		other.peer.change(func() { other.peer.muted[m.peer.URL()+"\r\n"] = isolated })
	}
}
