package keyset

import (
	"context"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/internal/ratelimit"
	"github.com/keyturn/keyturn/release/keyset/internal/relay"
)

const (
	eventsPerLookUp = 100
	// Look-ups a second on one node, for each user and for the authors of each tenant.
	userRate, userBurst     = 5, 50
	tenantRate, tenantBurst = 20, 100
	// A look-up answers for its queries until this long after it has ended.
	lookUpLife   = time.Second
	storeTimeout = 3 * time.Second
	storeWorkers = 16
)

var errNoRelay = fault.Unavailable("no Nostr relay answers")

// A lookUp asks the relays about events of one tenant's authors, and stores what they have.
type lookUp struct {
	names   []string // each query's [query.String]
	queries []relay.Query
	// failures may be read once done is closed.
	failures []error
	done     chan struct{}
}

// A place says which look-up has a query, and at which index.
type place struct {
	*lookUp
	index int
}

// lookUps run apart from the requests that start them, since other requests may come to wait for them.
type lookUps struct {
	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup
	users   *ratelimit.Limiter[posture.User]
	tenants *ratelimit.Limiter[string]

	mu     sync.Mutex
	recent map[string]place
}

func newLookUps() *lookUps {
	ctx, cancel := context.WithCancel(context.Background())
	return &lookUps{
		ctx: ctx, cancel: cancel, recent: map[string]place{},
		users:   ratelimit.NewWithBurst[posture.User](userRate, userBurst),
		tenants: ratelimit.NewWithBurst[string](tenantRate, tenantBurst),
	}
}

func (all *lookUps) stop() error {
	all.mu.Lock()
	all.cancel()
	all.mu.Unlock()
	all.running.Wait()
	return nil
}

// resolveOnRelays stores what the relays have for the queries. By a query's index, it returns
// why its version may exist although it is not stored. No actor waits for it.
func (l *lane) resolveOnRelays(call *release.Call, queries []query, did string) (failures map[int]error, err error) {
	var authored []query
	var indexes []int
	for i, q := range queries {
		if len(l.Relays) > 0 && l.isAuthored(q) && !q.shown {
			authored, indexes = append(authored, q), append(indexes, i)
		}
	}
	if len(authored) == 0 {
		return failures, nil
	}
	prospects, err := l.foresee(call, authored, did)
	if err != nil {
		return nil, err
	}
	failures = map[int]error{}
	needs := needsOf(authored, prospects)
	for i, s := range l.joinLookUps(call.Caller, needs) {
		index := indexes[needs[i].index]
		if s.lookUp == nil {
			failures[index] = fault.RateLimited()
			continue
		}
		select {
		case <-s.done:
			failures[index] = s.failures[s.index]
		case <-call.Context().Done():
			return nil, context.Cause(call.Context())
		}
	}
	return failures, nil
}

// A need is a query that the relays may have a better answer to than the store.
type need struct {
	relay.Query
	name  string
	index int
}

// needsOf puts first the queries that the store has no answer to, so that a repeated batch gets further.
func needsOf(queries []query, prospects []prospect) []need {
	var missing, stored []need
	latest := time.Now().Add(maxAhead).Unix()
	for i, q := range queries {
		p := prospects[i]
		n := need{relay.Query{Coordinate: q.coordinate, Since: p.stored + 1, Until: latest}, q.String(), i}
		if q.createdAt != nil {
			n.Since, n.Until = max(n.Since, *q.createdAt), min(n.Until, *q.createdAt)
		}
		switch {
		case p.reason != posture.Granted || n.Since > n.Until:
		case p.stored == relay.None:
			missing = append(missing, n)
		default:
			stored = append(stored, n)
		}
	}
	return append(missing, stored...)
}

// joinLookUps returns each need's place, which is empty if a limit keeps it out.
// It starts at most one look-up for each tenant.
func (l *lane) joinLookUps(asker actors.Caller, needs []need) []place {
	all, user := l.lookUps, posture.User{UserID: asker.UserID, TenantID: asker.TenantID}
	places, byTenant := make([]place, len(needs)), map[string]*lookUp{}
	all.mu.Lock()
	defer all.mu.Unlock()
	for i, n := range needs {
		if places[i] = all.recent[n.name]; places[i].lookUp != nil {
			continue
		}
		tenant := l.authors[n.Coordinate.Author].TenantID
		u, decided := byTenant[tenant]
		if !decided && all.ctx.Err() == nil && all.users.Allow(user) && all.tenants.Allow(tenant) {
			u = &lookUp{done: make(chan struct{})}
		}
		if byTenant[tenant] = u; u != nil && len(u.queries) < eventsPerLookUp {
			places[i] = place{u, len(u.queries)}
			u.names, u.queries = append(u.names, n.name), append(u.queries, n.Query)
			all.recent[n.name] = places[i]
		}
	}
	for _, u := range byTenant {
		if u != nil {
			all.running.Go(func() { l.runLookUp(u, asker) })
		}
	}
	return places
}

func (l *lane) runLookUp(u *lookUp, asker actors.Caller) {
	all := l.lookUps
	newest, answered := l.authors[u.queries[0].Coordinate.Author].relays.Find(all.ctx, u.queries)
	ctx, cancel := context.WithTimeout(all.ctx, storeTimeout)
	defer cancel()
	u.failures = make([]error, len(newest))
	var storing errgroup.Group
	storing.SetLimit(storeWorkers)
	for i, createdAt := range newest {
		storing.Go(func() error {
			if createdAt != relay.None {
				u.failures[i] = l.adopt(ctx, asker, u.queries[i].Coordinate, createdAt)
			} else if !answered {
				u.failures[i] = errNoRelay
			}
			return nil
		})
	}
	_ = storing.Wait()
	close(u.done)
	time.AfterFunc(lookUpLife, func() {
		all.mu.Lock()
		defer all.mu.Unlock()
		for _, name := range u.names {
			delete(all.recent, name)
		}
	})
}
