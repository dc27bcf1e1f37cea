// Package etcd is an [escrow.SharedStore] on etcd 3.4 or later, which lets any
// number of keyturn nodes serve the same keys.
//
// An item is one etcd key, and its version is that key's revision. A commit is
// one transaction, which also rewrites a head key, so that one small read says
// whether a node has seen everything:
//
//	PREFIX@head       "keyturn1 " and a random commit id
//	PREFIX@item/NAME  the item's value
//
// Names and values are stored as given: put package atrest on top, and etcd
// holds only ciphertext.
//
// [Open] does not wait for etcd. A call fails while no member has a quorum,
// and the next one tries again. Reads and watches move on from a slow or silent
// member by themselves. A write is sent once and never repeated.
//
// A full etcd refuses every write, revocations too. [Store.Room] tells a writer
// when to stop so that this does not happen.
//
// Nothing is ever deleted from a store. If a key disappears, or the head goes
// back, a revocation may have been lost, and from then on every call fails with
// [ErrRolledBack].
package etcd

import (
	"context"
	"crypto/rand"
	"fmt"
	"sync"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/keyturn/keyturn/escrow"
)

const (
	// By default etcd takes 128 conditions, 128 writes and 1.5 MiB a request.
	// The rest is for the head, the prefixes and the framing.
	maxItems = 128 - 2
	maxBytes = 1536<<10 - 96<<10

	commitTimeout = 10 * time.Second
)

// A Store keeps items under one prefix of an etcd cluster.
type Store struct {
	cluster *cluster
	heads   headTracker
	room    roomTracker
	quota   int64

	allKeys, headKey, itemKeys string
	headPrefix                 string

	untilClose context.Context
	stop       context.CancelFunc
	background sync.WaitGroup
}

var (
	_ escrow.SharedStore  = (*Store)(nil)
	_ escrow.BoundedStore = (*Store)(nil)
)

// Open returns the store that config describes. It fails only if config is
// wrong in itself, and not because etcd is down.
func Open(config Config) (*Store, error) {
	config, err := config.normalized()
	if err != nil {
		return nil, err
	}
	for _, endpoint := range config.Endpoints {
		if exposed(endpoint) {
			config.Logger.Warn(
				"etcd is reached without TLS: whoever is on the path can read its password and hide a revocation",
				"endpoint", endpoint)
		}
	}
	s := &Store{allKeys: config.Prefix + "@", headKey: config.Prefix + "@head", itemKeys: config.Prefix + "@item/"}
	s.headPrefix, s.quota, s.room.measured = newHeadPrefix(), config.Quota, map[*member]measurement{}
	if s.cluster, err = newCluster(config); err != nil {
		return nil, err
	}
	s.untilClose, s.stop = context.WithCancel(context.Background())
	if config.History > 0 {
		s.background.Go(func() { s.keepHistory(config.History) })
	}
	for _, m := range s.cluster.members {
		s.background.Go(func() { s.keepMeasuring(m) })
	}
	return s, nil
}

// Get implements [escrow.Store].
func (s *Store) Get(ctx context.Context, name string) (escrow.Item, error) {
	// The head shows a rollback, in which a lost item would look like one never written.
	if _, _, err := s.readHead(ctx); err != nil {
		return escrow.Item{}, err
	}
	found, err := s.cluster.read(ctx, smallRead, s.itemKeys+name)
	if err != nil {
		return escrow.Item{}, err
	}
	if len(found.Kvs) == 0 {
		return escrow.Item{Name: name}, nil
	}
	return escrow.Item{Name: name, Value: found.Kvs[0].Value, Version: found.Kvs[0].ModRevision}, nil
}

// Commit implements [escrow.Store].
func (s *Store) Commit(ctx context.Context, conditions []escrow.Condition, writes []escrow.Item) (int64, error) {
	if err := checkSize(conditions, writes); err != nil {
		return 0, err
	}
	ctx, cancel := context.WithTimeout(clientv3.WithRequireLeader(ctx), commitTimeout)
	defer cancel()
	to, known, err := s.writer(ctx)
	if err != nil {
		return 0, err
	}

	var ifs []clientv3.Cmp
	if known.revision > 0 { // never write to a store that has been rolled back
		ifs = append(ifs,
			clientv3.Compare(clientv3.CreateRevision(s.headKey), "=", known.created),
			clientv3.Compare(clientv3.ModRevision(s.headKey), ">", known.revision-1))
	}
	for _, condition := range conditions {
		ifs = append(ifs, clientv3.Compare(clientv3.ModRevision(s.itemKeys+condition.Name), "=", condition.Version))
	}
	var thens []clientv3.Op
	headValue := s.headPrefix + rand.Text()
	written := cost(len(s.headKey), len(headValue))
	for _, write := range writes {
		thens = append(thens, clientv3.OpPut(s.itemKeys+write.Name, string(write.Value)))
		written += cost(len(s.itemKeys)+len(write.Name), len(write.Value))
	}
	// The head is written last, so a watch knows by it that the commit is whole.
	thens = append(thens, clientv3.OpPut(s.headKey, headValue), clientv3.OpGet(s.headKey))

	writeCtx, done := s.cluster.writeContext(ctx)
	defer done()
	response, err := to.client.Txn(writeCtx).If(ifs...).Then(thens...).Else(clientv3.OpGet(s.headKey)).Commit()
	if err != nil || response.Succeeded { // a write that got no answer may have been stored
		s.room.add(written)
	}
	if err != nil {
		if writeCtx.Err() != nil && ctx.Err() == nil {
			err = errNoAnswer
		}
		s.cluster.markFailed(to)
		return 0, fmt.Errorf("writing to %s: %w", to.endpoint, explain(err))
	}
	s.cluster.markAnswered(to, response.Header.RaftTerm)
	head, err := parseHead(response.Responses[len(response.Responses)-1].GetResponseRange().Kvs...)
	switch {
	case err != nil:
		return 0, err
	case !head.follows(known):
		return 0, s.heads.wentBack(known, head)
	case !response.Succeeded:
		return 0, escrow.ErrStale
	}
	s.heads.advance(head)
	return head.revision, nil
}

// writer picks the member for a write, and returns the newest head known. A write
// cannot be sent twice, so unless a member has just answered, a read finds one first.
func (s *Store) writer(ctx context.Context) (*member, headState, error) {
	known, err := s.heads.state()
	if to := s.cluster.recentMember(); err != nil || (to != nil && known.revision > 0) {
		return to, known, err
	}
	head, found, err := s.readHead(ctx)
	return found.from, head, err
}

func checkSize(conditions []escrow.Condition, writes []escrow.Item) error {
	if n := max(len(conditions), len(writes)); n > maxItems {
		return fmt.Errorf("%w: %d records, and etcd takes %d", escrow.ErrTooLarge, n, maxItems)
	}
	size := 0
	for _, condition := range conditions {
		size += len(condition.Name)
	}
	for _, write := range writes {
		size += len(write.Name) + len(write.Value)
	}
	if size > maxBytes {
		return fmt.Errorf("%w: %d bytes, and etcd takes %d", escrow.ErrTooLarge, size, maxBytes)
	}
	return nil
}

// Limits implements [escrow.Store]. They fit a server with default settings.
func (*Store) Limits() escrow.Limits { return escrow.Limits{Items: maxItems, Bytes: maxBytes} }

// Close ends every call in progress, and the connections.
func (s *Store) Close() error {
	s.stop()
	s.background.Wait()
	s.cluster.close()
	return nil
}
