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

// A pace says how long a read waits for one member before it asks the next as
// well, and how long it waits in all.
type pace struct{ hedge, timeout time.Duration }

var (
	smallRead = pace{hedge: 200 * time.Millisecond, timeout: 10 * time.Second}
	pageRead  = pace{hedge: 2 * time.Second, timeout: time.Minute}
)

const (
	// trustFor is how long after its last answer a member is sent a write unasked.
	trustFor       = 500 * time.Millisecond
	lostWriteGrace = time.Second
)

// A cluster stays with one member for as long as that one answers.
type cluster struct {
	members []*member
	log     *slog.Logger

	mu       sync.Mutex
	current  int
	answered time.Time // when the current member last did
	id       uint64    // of the cluster that answered first
	term     uint64    // the latest raft term seen

	// A spell ends when the member or the leader changes.
	spell    context.Context
	endSpell context.CancelFunc
}

func newCluster(config Config) (*cluster, error) {
	c := &cluster{log: config.Logger, current: rand.IntN(len(config.Endpoints))} // spreads nodes over members
	c.spell, c.endSpell = context.WithCancel(context.Background())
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
	}
}

// An answer is what one member made of a read.
type answer struct {
	*clientv3.GetResponse
	from *member
	err  error
}

// read makes a linearizable read through the first member that can serve it.
func (c *cluster) read(ctx context.Context, pace pace, key string, options ...clientv3.OpOption) (answer, error) {
	ctx, cancel := context.WithTimeout(clientv3.WithRequireLeader(ctx), pace.timeout)
	defer cancel()
	order := c.order()
	answers := make(chan answer, len(order))
	hedge := time.NewTimer(pace.hedge)
	defer hedge.Stop()
	failures := map[*member]error{}
	for asked := 0; len(failures) < len(order); {
		if asked < len(order) {
			go func(m *member) { answers <- c.ask(ctx, m, key, options) }(order[asked])
			asked++
			hedge.Reset(pace.hedge)
		}
		select {
		case a := <-answers:
			if a.err == nil {
				c.heard(a.from, a.Header.RaftTerm)
			}
			if a.err == nil || conclusive(a.err) {
				return a, a.err
			}
			failures[a.from] = a.err
		case <-hedge.C:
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
		// An error has no header, and another cluster's revisions say nothing about ours.
		if latest := c.ask(ctx, m, key, nil); latest.err != nil {
			return latest
		}
	}
	if err != nil {
		return answer{from: m, err: explain(err)}
	}
	return answer{GetResponse: response, from: m, err: c.identify(response.Header.ClusterId)}
}

// identify keeps one store from being spread over two clusters.
func (c *cluster) identify(id uint64) error {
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

// heard makes m current, now that it has answered.
func (c *cluster) heard(m *member, term uint64) {
	c.mu.Lock()
	old, wasInUse := c.members[c.current], !c.answered.IsZero()
	if m != old || term > c.term {
		c.endSpell()
		c.spell, c.endSpell = context.WithCancel(context.Background())
	}
	c.current, c.answered, c.term = slices.Index(c.members, m), time.Now(), max(c.term, term)
	c.mu.Unlock()
	if m != old && wasInUse {
		c.log.Info("moved to another etcd member", "from", old.endpoint, "to", m.endpoint)
	}
}

// whileHopeful returns a context for one write. It ends soon after the member
// or the leader has changed: the write was then most likely lost, which etcd
// takes seven seconds to say, while other writes wait behind it.
func (c *cluster) whileHopeful(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	c.mu.Lock()
	defer c.mu.Unlock()
	stop := context.AfterFunc(c.spell, func() { time.AfterFunc(lostWriteGrace, cancel) })
	return ctx, func() { stop(); cancel() }
}

// avoid moves on from a member that has failed.
func (c *cluster) avoid(m *member) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.members[c.current] == m {
		c.current, c.answered = (c.current+1)%len(c.members), time.Time{}
	}
}

// trusted returns the current member if it has answered just now, or else nil.
func (c *cluster) trusted() *member {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.answered) > trustFor {
		return nil
	}
	return c.members[c.current]
}
