package audit

import (
	"strings"
	"sync"
	"time"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/posture"
)

const (
	minutesKept = 60
	// tenantsPerMinute bounds memory where every user is a tenant.
	tenantsPerMinute = 2048
)

// A Minute counts what happened from Time on.
type Minute struct {
	Time     time.Time `json:"time"`
	Releases int64     `json:"releases"`
	Refusals int64     `json:"refusals"`
	// Incomplete means that too many tenants were active to count this one.
	Incomplete bool `json:"incomplete,omitempty"`
}

type tally struct{ releases, refusals int64 }

type bucket struct {
	minute   int64 // since 1970
	all      tally
	tenants  map[string]*tally
	overflow bool
}

// activity is a ring of the last hour's counts.
type activity struct {
	mu      sync.Mutex
	buckets [minutesKept]bucket
}

// count tallies events. Their releases count only if the keys were released.
func (a *activity) count(events []actors.Event, released bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for i := range events {
		e := &events[i]
		var add tally
		switch {
		case e.Outcome == actors.Refused:
			add.refusals = 1
		case e.Outcome == actors.Done && isRelease(e) && released:
			add.releases = 1
		default:
			continue
		}
		minute := max(0, e.Time.Unix()/60)
		b := &a.buckets[minute%minutesKept]
		if b.minute != minute || b.tenants == nil {
			*b = bucket{minute: minute, tenants: make(map[string]*tally)}
		}
		b.all.add(add)
		b.addFor(e.Owner, add)
		if tenant := callersTenant(e); tenant != e.Owner {
			b.addFor(tenant, add)
		}
	}
}

func (t *tally) add(other tally) {
	t.releases += other.releases
	t.refusals += other.refusals
}

func (b *bucket) addFor(tenant string, add tally) {
	switch t := b.tenants[tenant]; {
	case t != nil:
		t.add(add)
	case tenant == "":
	case len(b.tenants) < tenantsPerMinute:
		b.tenants[strings.Clone(tenant)] = &tally{add.releases, add.refusals}
	default:
		b.overflow = true
	}
}

// Activity returns the hour up to now, oldest minute first, counting the events
// that [Log.Recent] would show to viewer. Counts start at zero with the process.
func (l *Log) Activity(viewer posture.Identity, now time.Time) []Minute {
	l.activity.mu.Lock()
	defer l.activity.mu.Unlock()
	minutes := make([]Minute, minutesKept)
	for i := range minutes {
		minute := now.Unix()/60 - minutesKept + 1 + int64(i)
		m, b := &minutes[i], &l.activity.buckets[minute%minutesKept]
		m.Time = time.Unix(minute*60, 0).UTC()
		switch t := b.tenants[viewer.TenantID]; {
		case b.minute != minute:
		case viewer.Role == posture.Operator:
			m.Releases, m.Refusals = b.all.releases, b.all.refusals
		case t != nil:
			m.Releases, m.Refusals = t.releases, t.refusals
		default:
			m.Incomplete = b.overflow
		}
	}
	return minutes
}
