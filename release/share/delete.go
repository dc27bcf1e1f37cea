package share

import (
	"context"
	"strings"
	"time"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records/hosted"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/internal/storage/objects"
	"github.com/keyturn/keyturn/posture"
)

const (
	// The records are searched after any change, but for at most a part in searchShare of the time.
	searchShare   = 100
	shortestPause = 500 * time.Millisecond
	// retryPause follows a failure, and is the longest that an upload's end goes unnoticed.
	retryPause    = 30 * time.Second
	deleteTimeout = 30 * time.Second
	listingPause  = time.Hour
	// clockSlack keeps a node whose clock is ahead from deleting an upload that another can still publish.
	clockSlack = 10 * time.Minute
)

// ownAct only ever takes content away, so it goes ahead where a revocation would.
func ownAct(action, edition string) actors.Act {
	return actors.Act{
		Caller: actors.Self(), Role: posture.Operator, Revokes: true, Action: action, Lane: laneName, KeyID: edition,
	}
}

// startDeleting deletes content as it becomes useless, whichever route, node or restore made it so.
func (l *lane) startDeleting(ctx context.Context) (stop func() error) {
	ctx, cancel := context.WithCancel(ctx)
	stopped := make(chan struct{})
	wait := func(wake <-chan struct{}, limit time.Duration) {
		select {
		case <-wake:
		case <-time.After(limit):
		case <-ctx.Done():
		}
	}
	go func() {
		defer close(stopped)
		var listed time.Time
		for ctx.Err() == nil {
			if objects.RemoveStale(l.store.bucket); time.Since(listed) > listingPause {
				listed = time.Now()
				if err := l.deleteReturned(ctx); err != nil && ctx.Err() == nil {
					l.server.Logger().Warn("the content store was not searched for deleted content", "error", err)
				}
			}
			changed, started := l.runtime.Changed(), time.Now()
			useless := l.findUseless(ctx)
			pause := min(max(shortestPause, searchShare*time.Since(started)), retryPause)
			for object, content := range useless {
				if err := l.delete(ctx, object, content); err != nil && ctx.Err() == nil {
					l.server.Logger().Warn("content is not deleted yet", "object", object, "error", err)
					pause = retryPause
					break
				}
			}
			wait(nil, pause)
			wait(changed, retryPause)
		}
	}()
	return func() error { cancel(); <-stopped; return nil }
}

// deleteReturned deletes the objects whose records say that they are deleted. A copy that is put back after
// a restore has those, and a power cut may undo a deletion.
func (l *lane) deleteReturned(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, deleteTimeout)
	defer cancel()
	table, err := l.runtime.Read(ctx, ownAct(actionDelete, ""))
	if err != nil {
		return err
	}
	for object, err := range l.store.bucket.List(ctx, "", "") {
		if err == nil && table.Get(hosted.ContentPrefix+object.Name).Revoked() {
			err = l.store.bucket.Delete(ctx, object.Name)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// findUseless returns nothing while the table cannot be read, which the runtime reports itself.
func (l *lane) findUseless(ctx context.Context) map[string]*hosted.Content {
	table, err := l.runtime.Read(ctx, ownAct(actionDelete, ""))
	if err != nil {
		return nil
	}
	useless := map[string]*hosted.Content{}
	for stored := range table.Scan(hosted.ContentPrefix, "") {
		if content, _ := hosted.ContentOf(stored); content != nil && isUseless(table, content) {
			useless[strings.TrimPrefix(stored.Name(), hosted.ContentPrefix)] = content
		}
	}
	return useless
}

// isUseless takes only a revocation as proof that the keys are gone: a restore may not have reached them yet.
func isUseless(table *escrow.Snapshot, content *hosted.Content) bool {
	if content.Dropped || (!content.UploadEnds.IsZero() && time.Since(content.UploadEnds) > clockSlack) {
		return true
	}
	if !keys.IsRevoked(table, content.KeyID) {
		return false
	}
	edition, err := keys.DescribeEdition(table, content.Edition)
	return err == nil && edition.Revoked
}

func (l *lane) delete(ctx context.Context, object string, content *hosted.Content) error {
	ctx, cancel := context.WithTimeout(ctx, deleteTimeout)
	defer cancel()
	l.store.indexes.Invalidate(object)
	if err := l.store.bucket.Delete(ctx, object); err != nil {
		return err
	}
	return l.runtime.Update(ctx, ownAct(actionDelete, content.Edition), func(change *actors.Change) error {
		if name := hosted.ContentPrefix + object; change.Get(name).Live() {
			change.Revoke(name)
			change.Note(actors.Event{Owner: content.Tenant, Revoked: name})
		}
		return nil
	})
}

// drop marks an object to be deleted, if it has a record that meets the condition.
func drop(tx *escrow.Tx, object string, condition func(*hosted.Content) bool) error {
	content, err := hosted.LoadContent(tx, object)
	if err != nil || content == nil || !condition(content) {
		return err
	}
	content.Dropped = true
	return content.Save(tx, object)
}

// abandon deletes an upload that has failed. Its last commit may have been made all the same, so the
// record decides. What cannot be done now is done when the upload's time has run out.
func (l *lane) abandon(ctx context.Context, object string, content *hosted.Content) {
	ctx, cancel := context.WithTimeout(ctx, deleteTimeout)
	defer cancel()
	table, err := l.runtime.Read(ctx, ownAct(actionDrop, content.Edition))
	if err != nil || table.Get(hosted.ContentPrefix+object) == nil {
		return
	}
	var published bool
	err = l.runtime.Update(ctx, ownAct(actionDrop, content.Edition), func(change *actors.Change) error {
		change.Note(actors.Event{Owner: content.Tenant})
		return drop(change.Tx, object, func(c *hosted.Content) bool {
			published = c.UploadEnds.IsZero()
			return !published
		})
	})
	if err == nil && !published {
		_ = l.delete(ctx, object, content)
	}
}
