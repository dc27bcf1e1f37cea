package audit

import (
	"sync"
	"time"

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

type counts struct{ releases, refusals int64 }

type bucket struct {
	minute   int64 // since 1970
	all      counts
	tenants  map[string]*counts
	overflow bool
}

// activity holds the counts of the last hour. Each minute reuses the bucket of an hour before.
type activity struct {
	mu      sync.Mutex
	buckets [minutesKept]bucket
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
