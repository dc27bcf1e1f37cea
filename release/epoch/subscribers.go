package epoch

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/epoch/internal/protocol"
	"github.com/keyturn/keyturn/release/epoch/internal/ratchet"
)

// tick bounds how late a rotation or a revocation reaches an idle stream. Ticks,
// not timers, since the wall clock can jump and table changes come in floods.
const tick = 200 * time.Millisecond

// subscribers is this node's open key streams.
type subscribers struct {
	limitPerUser int // 0 for none
	// joined is set by each newcomer, which may have been revoked on its way in.
	joined atomic.Bool

	mu     sync.Mutex
	byID   map[string]*subscription
	byUser map[posture.User]int
}

func userOf(caller *actors.Caller) posture.User {
	return posture.User{UserID: caller.UserID, TenantID: caller.TenantID}
}

func (all *subscribers) add(s *subscription) bool {
	all.mu.Lock()
	defer all.mu.Unlock()
	user := userOf(&s.caller)
	if all.limitPerUser > 0 && all.byUser[user] >= all.limitPerUser {
		return false
	}
	all.byID[s.id] = s
	all.byUser[user]++
	all.joined.Store(true)
	return true
}

func (all *subscribers) remove(s *subscription) {
	all.mu.Lock()
	defer all.mu.Unlock()
	user := userOf(&s.caller)
	delete(all.byID, s.id)
	if all.byUser[user]--; all.byUser[user] == 0 {
		delete(all.byUser, user)
	}
}

func (all *subscribers) count() int {
	all.mu.Lock()
	defer all.mu.Unlock()
	return len(all.byID)
}

func (all *subscribers) list() []*subscription {
	all.mu.Lock()
	defer all.mu.Unlock()
	return slices.AppendSeq(make([]*subscription, 0, len(all.byID)), maps.Values(all.byID))
}

func (l *Lane) everyTick(do func()) {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			do()
		case <-l.lifetime.Done():
			return
		}
	}
}

// rotate sends every subscriber each new key.
func (l *Lane) rotate() {
	var announced ratchet.Position
	l.everyTick(func() {
		if position := l.ratchet.Advance(); position != announced {
			announced = position
			l.refreshAll()
		}
	})
}

func (l *Lane) refreshAll() {
	for _, s := range l.subscribers.list() {
		s.refresh()
	}
}

// police ends the streams of callers who have lost their standing, and obeys
// other nodes' orders to replace the root.
func (l *Lane) police() {
	var changed <-chan struct{} // nil while a sweep is owed
	var nextExpiry time.Time
	l.everyTick(func() {
		due := l.subscribers.joined.Swap(false) || changed == nil || (!nextExpiry.IsZero() && !time.Now().Before(nextExpiry))
		select {
		case <-changed:
			due = true
		default:
		}
		var err error
		if due {
			changed = l.runtime.Changed()
			nextExpiry, err = l.sweep()
			// An overloaded runtime refuses this read. That casts no doubt on any
			// subscriber, so it only waits for the next tick.
			if err == nil && l.followRootOrder(l.lifetime) != nil {
				changed = nil
			}
		} else if l.subscribers.count() > 0 {
			// A quiet table means nothing on a node that is cut off.
			_, err = l.runtime.Check(l.lifetime)
		}
		if err != nil {
			changed = nil
			for _, s := range l.subscribers.list() {
				s.revoke(protocol.Interrupted)
			}
		}
	})
}

// sweep checks every subscriber, and returns when the first of the rest expires.
func (l *Lane) sweep() (nextExpiry time.Time, err error) {
	open := l.subscribers.list()
	callers := make([]actors.Caller, len(open))
	for i, s := range open {
		callers[i] = s.caller
	}
	standing, err := l.runtime.Check(l.lifetime, callers...)
	if err != nil {
		return time.Time{}, err
	}
	for i, s := range open {
		switch standing[i] {
		case posture.Granted:
			if at := s.caller.Expires; !at.IsZero() && (nextExpiry.IsZero() || at.Before(nextExpiry)) {
				nextExpiry = at
			}
		case posture.TokenExpired:
			s.revoke(protocol.TokenExpired)
		case posture.Blocked:
			s.revoke(protocol.Blocked)
		default:
			s.revoke(protocol.TokenRevoked)
		}
	}
	return nextExpiry, nil
}
