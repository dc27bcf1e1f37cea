package actors

import (
	"context"
	"sync"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records/keys"
)

const actionConfirmed = "revoke.confirmed"

// doubts are the revocations that a shared store never answered. One may have
// been stored all the same, and a retry then finds nothing to revoke. Without a
// line in the audit trail, a restore would bring that key back.
type doubts struct {
	mu       sync.Mutex
	versions map[string]int64 // by name, the version that was to be revoked
}

// doubt notes the tombstones of a batch whose outcome is unknown.
func (f *follower) doubt(b *batch) {
	f.doubts.mu.Lock()
	for _, condition := range b.conditions {
		if i, written := b.itemIndex[condition.Name]; written && b.items[i].Revoked() {
			f.doubts.versions[condition.Name] = condition.Version
		}
	}
	f.doubts.mu.Unlock()
	f.resolveDoubts(b.items) // the watch may have been quicker
}

// resolveDoubts audits those of the records that were in doubt and are now
// revoked. If a retry did that, the line is a second one, which does no harm.
func (f *follower) resolveDoubts(records []*escrow.Record) {
	f.doubts.mu.Lock()
	defer f.doubts.mu.Unlock()
	var events []Event
	for _, record := range records {
		name := record.Name()
		version, inDoubt := f.doubts.versions[name]
		if !inDoubt {
			continue
		}
		now := f.runtime.table.Get(name)
		if now.Version() == version {
			continue
		}
		if delete(f.doubts.versions, name); now.Revoked() {
			event := Event{
				Time: now.Modified(), Action: actionConfirmed, Outcome: Done, Revoked: name,
				Detail: "an attempt was answered as failed, and the revocation is now in effect",
			}
			if id, ok := keys.ID(name); ok {
				event.KeyID = id
			}
			events = append(events, event)
		}
	}
	if len(events) > 0 { // the auditor may wait, and neither the watch nor the committer should
		f.running.Go(func() { f.runtime.record(context.Background(), events...) })
	}
}
