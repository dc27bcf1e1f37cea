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

// A mark is the head key as one commit left it. It is zero before any commit.
type mark struct {
	revision int64
	created  int64  // the revision of the store's first commit
	value    string // random, which tells apart two histories of the same length
}

func newHeadValue() string { return layoutTag + rand.Text() }

func markOf(found ...*mvccpb.KeyValue) (mark, error) {
	if len(found) == 0 {
		return mark{}, nil
	}
	head := mark{revision: found[0].ModRevision, created: found[0].CreateRevision, value: string(found[0].Value)}
	if !strings.HasPrefix(head.value, layoutTag) {
		return mark{}, errNewerLayout
	}
	return head, nil
}

// follows reports whether m can be what became of earlier.
func (m mark) follows(earlier mark) bool {
	return earlier == mark{} || m == earlier || (m.created == earlier.created && m.revision > earlier.revision)
}

// A witness remembers how far the store is known to have come.
type witness struct {
	mu     sync.Mutex
	newest mark
	broken error
}

func (w *witness) state() (newest mark, broken error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.newest, w.broken
}

func (w *witness) saw(m mark) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if m.revision > w.newest.revision {
		w.newest = m
	}
}

// rolledBack breaks the store for good: later commits can make the revision
// look right again, but they do not bring back what was lost.
func (w *witness) rolledBack(evidence string, args ...any) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.broken == nil {
		w.broken = fmt.Errorf("%w (%s): restore what is missing, then restart this node", ErrRolledBack, fmt.Sprintf(evidence, args...))
	}
	return w.broken
}

// Head implements [escrow.SharedStore].
func (s *Store) Head(ctx context.Context) (int64, error) {
	head, _, err := s.readHead(ctx)
	return head.revision, err
}

// readHead reads the head, and checks it against all that was seen before.
func (s *Store) readHead(ctx context.Context) (mark, answer, error) {
	known, err := s.witness.state()
	if err != nil {
		return mark{}, answer{}, err
	}
	var head mark
	for range 2 { // one odd answer should not stop a node until it is restarted
		found, err := s.cluster.read(ctx, smallRead, s.headKey)
		if err != nil {
			return mark{}, answer{}, err
		}
		if head, err = markOf(found.Kvs...); err != nil {
			return mark{}, answer{}, err
		}
		if head.follows(known) {
			s.witness.saw(head)
			return head, found, nil
		}
		s.cluster.avoid(found.from)
	}
	if head.created != known.created {
		return mark{}, answer{}, s.witness.rolledBack("the prefix was emptied after revision %d", known.revision)
	}
	return mark{}, answer{}, s.witness.rolledBack("revision %d is gone, and the head is at %d", known.revision, head.revision)
}
