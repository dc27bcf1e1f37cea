package etcd

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
)

// readTimeouts say how long a read waits for one member before it asks the next as
// well, and how long it waits in all.
type readTimeouts struct{ member, total time.Duration }

var (
	smallRead = readTimeouts{member: 200 * time.Millisecond, total: 10 * time.Second}
	pageRead  = readTimeouts{member: 2 * time.Second, total: time.Minute}
)

const (
	// A member that has answered within recentAnswer gets a write without a read first.
	recentAnswer = 500 * time.Millisecond
	// failoverGrace is how long a write may still take after the member or leader changes.
	failoverGrace = time.Second
)

// A cluster sends requests to one member for as long as that one answers.
type cluster struct {
	members []*member
	log     *slog.Logger

	mu       sync.Mutex
	current  int
	answered time.Time // when the current member last answered
	id       uint64    // the id of the cluster that answered first
	term     uint64    // the latest raft term seen

	// untilFailover is cancelled, and replaced, when the current member or the leader changes.
	untilFailover  context.Context
	signalFailover context.CancelFunc
}

func newCluster(config Config) (*cluster, error) {
	c := &cluster{log: config.Logger, current: rand.IntN(len(config.Endpoints))} // spreads nodes over members
	c.untilFailover, c.signalFailover = context.WithCancel(context.Background())
	for _, endpoint := range config.Endpoints {
		m, err := newMember(endpoint, config)
		if err != nil {
			c.close()
			return nil, fmt.Errorf("%s: %w", endpoint, err)
		}
		c.members = append(c.members, m)
	}
	return c, nil
}

func (c *cluster) close() {
	for _, m := range c.members {
		_ = m.client.Close() // nothing is left to flush
		m.web.CloseIdleConnections()
	}
}

// An answer is one member's response to a read, or its error.
type answer struct {
	*clientv3.GetResponse
	from *member
	err  error
}

// read makes a linearizable read through the first member that can serve it.
func (c *cluster) read(ctx context.Context, wait readTimeouts, key string, opts ...clientv3.OpOption) (answer, error) {
	ctx, cancel := context.WithTimeout(clientv3.WithRequireLeader(ctx), wait.total)
	defer cancel()
	order := c.order()
	answers := make(chan answer, len(order))
	askNext := time.NewTimer(wait.member)
	defer askNext.Stop()
	failures := map[*member]error{}
	for asked := 0; len(failures) < len(order); {
		if asked < len(order) {
			go func(m *member) { answers <- c.ask(ctx, m, key, opts) }(order[asked])
			asked++
			askNext.Reset(wait.member)
		}
		select {
		case a := <-answers:
			if a.err == nil {
				c.markAnswered(a.from, a.Header.RaftTerm)
			}
			if a.err == nil || conclusive(a.err) {
				return a, a.err
			}
			failures[a.from] = a.err
		case <-askNext.C:
		case <-ctx.Done():
			if errors.Is(ctx.Err(), context.Canceled) {
				return answer{}, ctx.Err()
			}
			return answer{}, c.unreachable(failures)
		}
	}
	return answer{}, c.unreachable(failures)
}

func (c *cluster) ask(ctx context.Context, m *member, key string, options []clientv3.OpOption) answer {
	response, err := m.client.Get(ctx, key, options...)
	if errors.Is(err, rpctypes.ErrFutureRev) || errors.Is(err, rpctypes.ErrCompacted) {
		// These errors count only if the member is in our cluster. An error does not
		// carry the cluster's id, so a second read has to check that.
		if latest := c.ask(ctx, m, key, nil); latest.err != nil {
			return latest
		}
	}
	if err != nil {
		return answer{from: m, err: explain(err)}
	}
	return answer{GetResponse: response, from: m, err: c.checkID(response.Header.ClusterId)}
}

// checkID refuses any cluster but the first that answered, so that one store is never
// spread over two.
func (c *cluster) checkID(id uint64) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.id == 0 {
		c.id = id
	}
	if id != c.id {
		return fmt.Errorf("it is in cluster %x, and this node started on cluster %x", id, c.id)
	}
	return nil
}

// checkKnownID is like checkID, but leaves the choice of the cluster to the first read.
func (c *cluster) checkKnownID(id uint64) error {
	c.mu.Lock()
	chosen := c.id != 0
	c.mu.Unlock()
	if !chosen {
		return errNoAnswer
	}
	return c.checkID(id)
}

func (c *cluster) unreachable(failures map[*member]error) error {
	err, separator := errors.New("no etcd member can serve"), ":"
	for _, m := range c.members {
		failure, ok := failures[m]
		if !ok {
			failure = errNoAnswer
		}
		err, separator = fmt.Errorf("%w%s %s: %w", err, separator, m.endpoint, failure), ";"
	}
	return err
}

// order returns the members, the current one first.
func (c *cluster) order() []*member {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Concat(c.members[c.current:], c.members[:c.current])
}

// markAnswered makes m the current member.
func (c *cluster) markAnswered(m *member, term uint64) {
	c.mu.Lock()
	old, wasInUse := c.members[c.current], !c.answered.IsZero()
	if m != old || term > c.term {
		c.signalFailover()
		c.untilFailover, c.signalFailover = context.WithCancel(context.Background())
	}
	c.current, c.answered, c.term = slices.Index(c.members, m), time.Now(), max(c.term, term)
	c.mu.Unlock()
	if m != old && wasInUse {
		c.log.Info("moved to another etcd member", "from", old.endpoint, "to", m.endpoint)
	}
}

// writeContext returns a context for one write, which ends soon after the member or
// the leader changes. The write is then most likely lost, but etcd takes seven seconds
// to say so, and other writes would wait behind it.
func (c *cluster) writeContext(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	c.mu.Lock()
	defer c.mu.Unlock()
	stop := context.AfterFunc(c.untilFailover, func() { time.AfterFunc(failoverGrace, cancel) })
	return ctx, func() { stop(); cancel() }
}

// markFailed makes the next member current, if m was.
func (c *cluster) markFailed(m *member) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.members[c.current] == m {
		c.current, c.answered = (c.current+1)%len(c.members), time.Time{}
	}
}

// recentMember returns the current member if it has answered recently, or else nil.
func (c *cluster) recentMember() *member {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.answered) > recentAnswer {
		return nil
	}
	return c.members[c.current]
}
