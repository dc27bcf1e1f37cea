package epoch

import (
	"maps"
	"slices"
	"sync"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/epoch/internal/protocol"
)

// subscribers is this node's open key streams.
type subscribers struct {
	mu     sync.Mutex
	byID   map[string]*subscription
	byUser map[posture.User]int
}

func userOf(caller *actors.Caller) posture.User {
	return posture.User{UserID: caller.UserID, TenantID: caller.TenantID}
}

// add lists s, unless its user is at the limit. A limit of 0 is none.
func (all *subscribers) add(s *subscription, limitPerUser int) bool {
	all.mu.Lock()
	defer all.mu.Unlock()
	user := userOf(&s.caller)
	if limitPerUser > 0 && all.byUser[user] >= limitPerUser {
		return false
	}
	all.byID[s.id] = s
	all.byUser[user]++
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
	return slices.Collect(maps.Values(all.byID))
}

// rotateKeys sends every subscriber its new key once a new epoch has begun.
func (l *Lane) rotateKeys() {
	if position := l.ratchet.Advance(); position != l.announced {
		l.announced = position
		l.refreshAll()
	}
}

func (l *Lane) refreshAll() {
	for _, s := range l.subscribers.list() {
		s.refresh()
	}
}

// followStore applies to the open streams what has changed in the store, on any node.
func (l *Lane) followStore() {
	l.checkSubscribers()
	// An overloaded runtime refuses this read. That is no reason to end any stream, and the next tick tries again.
	_ = l.syncRoot(l.lifetime)
}

// checkSubscribers ends the streams of callers whose token has expired or been revoked, or
// who are blocked. A node that cannot reach its store cannot tell, so it ends them all.
func (l *Lane) checkSubscribers() {
	open := l.subscribers.list()
	callers := make([]actors.Caller, len(open))
	for i, s := range open {
		callers[i] = s.caller
	}
	reasons, err := l.runtime.Check(l.lifetime, callers...)
	for i, s := range open {
		switch {
		case err != nil:
			s.revoke(protocol.Interrupted)
		case reasons[i] == posture.TokenExpired:
			s.revoke(protocol.TokenExpired)
		case reasons[i] == posture.Blocked:
			s.revoke(protocol.Blocked)
		case reasons[i] != posture.Granted:
			s.revoke(protocol.TokenRevoked)
		}
	}
}
