package etcd

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"sync"

	"go.etcd.io/etcd/api/v3/mvccpb"
)

// layoutTag starts the head's value, and is the version of the whole layout.
const layoutTag = "keyturn1 "

var errNewerLayout = errors.New("the etcd prefix was written by a newer keyturn, or by something else")

// A headState is the head key as one commit left it. It is zero before any commit.
type headState struct {
	revision int64
	created  int64  // the revision of the store's first commit
	value    string // random, which tells apart two histories of the same length
}

// newHeadPrefix returns the start of every head that one [Store] writes, by which its watch knows them.
func newHeadPrefix() string { return layoutTag + rand.Text()[:8] }

func parseHead(found ...*mvccpb.KeyValue) (headState, error) {
	if len(found) == 0 {
		return headState{}, nil
	}
	head := headState{revision: found[0].ModRevision, created: found[0].CreateRevision, value: string(found[0].Value)}
	if !strings.HasPrefix(head.value, layoutTag) {
		return headState{}, errNewerLayout
	}
	return head, nil
}

// follows reports whether h is earlier itself, or a later commit to the same store.
func (h headState) follows(earlier headState) bool {
	return earlier == headState{} || h == earlier || (h.created == earlier.created && h.revision > earlier.revision)
}

// A headTracker remembers the newest head seen, and whether a rollback was detected.
type headTracker struct {
	mu       sync.Mutex
	newest   headState
	rollback error
}

func (t *headTracker) state() (newest headState, rollback error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.newest, t.rollback
}

func (t *headTracker) advance(head headState) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if head.revision > t.newest.revision {
		t.newest = head
	}
}

// rolledBack returns the error with which every call fails from now on. Later commits
// can make the revision look right again, but they do not bring back what was lost.
func (t *headTracker) rolledBack(evidence string, args ...any) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.rollback == nil {
		t.rollback = fmt.Errorf("%w (%s): restore what is missing, then restart this node",
			ErrRolledBack, fmt.Sprintf(evidence, args...))
	}
	return t.rollback
}

func (t *headTracker) wentBack(from, to headState) error {
	return t.rolledBack("revision %d is gone, and the head is at %d", from.revision, to.revision)
}

// Head implements [escrow.SharedStore].
func (s *Store) Head(ctx context.Context) (int64, error) {
	head, _, err := s.readHead(ctx)
	return head.revision, err
}

// readHead reads the head, and checks it against all that was seen before.
func (s *Store) readHead(ctx context.Context) (headState, answer, error) {
	known, err := s.heads.state()
	if err != nil {
		return headState{}, answer{}, err
	}
	var head headState
	for range 2 { // a rollback stops the node until a restart, so a second read must confirm it
		found, err := s.cluster.read(ctx, smallRead, s.headKey)
		if err != nil {
			return headState{}, answer{}, err
		}
		if head, err = parseHead(found.Kvs...); err != nil {
			return headState{}, answer{}, err
		}
		if head.follows(known) {
			s.heads.advance(head)
			return head, found, nil
		}
		s.cluster.markFailed(found.from)
	}
	if head.created != known.created {
		return headState{}, answer{}, s.heads.rolledBack("the prefix was emptied after revision %d", known.revision)
	}
	return headState{}, answer{}, s.heads.wentBack(known, head)
}
