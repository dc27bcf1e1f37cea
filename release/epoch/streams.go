package epoch

import (
	"cmp"
	"slices"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/internal/records/listing"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/epoch/internal/protocol"
)

func (l *Lane) selectStreams(users selection, id string) []*subscription {
	return slices.DeleteFunc(l.subscribers(), func(s *subscription) bool {
		return !users.includes(userOf(&s.caller)) || (id != "" && s.id != id)
	})
}

func (l *Lane) listStreams(call *release.Call) error {
	users, err := selectUsers(call)
	limit, limitErr := listing.PageSize(call.Query("limit"))
	if err := cmp.Or(err, limitErr); err != nil {
		return err
	}
	if _, err := l.runtime.Read(call.Context(), call.Act()); err != nil {
		return err
	}
	open := l.selectStreams(users, "")
	slices.SortFunc(open, func(a, b *subscription) int { return b.opened.Compare(a.opened) })
	answer := api.StreamList{Listening: l.nodeKey.Load() != nil, Total: len(open), Streams: []api.Stream{}}
	for _, s := range open[:min(limit, len(open))] {
		s.mu.Lock()
		answer.Streams = append(answer.Streams, api.Stream{
			ID: s.id, UserID: s.caller.UserID, TenantID: s.caller.TenantID, NodeID: s.conn.did,
			Address: s.caller.Address, OpenedAt: s.opened, EpochID: s.sent.Epoch, Envelopes: s.envelopes,
		})
		s.mu.Unlock()
	}
	return call.Reply(answer)
}

func (l *Lane) closeStreams(call *release.Call) error {
	users, err := selectUsers(call)
	if err != nil {
		return err
	}
	id := call.Param("id")
	if id == "" && users.UserID == "" {
		return fault.BadRequest("give a stream's id, or user_id")
	}
	open := l.selectStreams(users, id)
	// Nothing is written. The update is made for the posture actor's decision and the audit lines.
	err = l.runtime.Update(call.Context(), call.Act(), func(change *actors.Change) error {
		for _, s := range open {
			detail := s.id + " of " + s.caller.UserID
			change.Note(actors.Event{Owner: s.caller.TenantID, DID: s.conn.did, Detail: detail})
		}
		if len(open) == 0 {
			change.Note(actors.Event{Detail: "nothing matched"})
		}
		return nil
	})
	if err != nil {
		return err
	}
	var answer api.Closed
	for _, s := range open {
		if s.revoke(protocol.ClosedByAdmin) {
			answer.Closed++
		}
	}
	return call.Reply(answer)
}

func userOf(caller *actors.Caller) posture.User {
	return posture.User{UserID: caller.UserID, TenantID: caller.TenantID}
}

// subscribers returns this node's open key streams.
func (l *Lane) subscribers() (open []*subscription) {
	for s := range l.subscriptions.Range {
		open = append(open, s.(*subscription))
	}
	return open
}

// rotateKeys sends every subscriber its new key once a new epoch has begun.
func (l *Lane) rotateKeys() {
	if position := l.ratchet.Advance(); position != l.announced {
		l.announced = position
		l.refreshAll()
	}
}

func (l *Lane) refreshAll() {
	for _, s := range l.subscribers() {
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
	open := l.subscribers()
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
