package etcd

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/storage/pause"
)

const (
	// A stream that is behind the head and silent for this long has stalled. The time
	// doubles until a stream delivers a commit, in case etcd is only slow.
	minStallTimeout = 400 * time.Millisecond
	maxStallTimeout = 32 * time.Second
	// Fewer bytes than this in a tick may be only the answer to a ping.
	minProgress = 256
	// A message that has begun to arrive gets a second more for this many bytes: a new stream would
	// start it again, and decoding it takes time.
	bytesPerExtraSecond = 1 << 20

	watchTick  = 100 * time.Millisecond
	probeEvery = time.Second
)

// errInterrupted marks the errors after which a watch resumes by itself.
var errInterrupted = errors.New("the watch was interrupted")

// A watch follows the store across streams and members.
type watch struct {
	*Store
	apply        func(int64, []escrow.Item) error
	after        int64     // all up to this revision has been applied
	lastHead     headState // the head at that revision
	stallTimeout time.Duration
}

// Watch implements [escrow.SharedStore]. It goes on after a lost member or a lost
// quorum, and fails when the commits that it needs have been compacted.
func (s *Store) Watch(ctx context.Context, after int64, apply func(version int64, writes []escrow.Item) error) error {
	var probing sync.WaitGroup
	defer probing.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.untilClose, cancel)()
	probing.Go(func() { s.probe(ctx) })

	w := &watch{Store: s, apply: apply, after: after, stallTimeout: minStallTimeout}
	for {
		from, err := w.verify(ctx)
		if err == nil {
			if err = w.stream(ctx, from); errors.Is(err, errInterrupted) && ctx.Err() == nil {
				s.cluster.log.Info("resuming the etcd watch", "endpoint", from.endpoint, "cause", err)
				s.cluster.markFailed(from)
			}
		}
		if !errors.Is(err, errInterrupted) {
			return err
		}
		if !pause.For(ctx, watchTick/2) {
			return ctx.Err()
		}
	}
}

// probe reads the head now and then, so that an idle watch too finds out when
// it has fallen behind.
func (s *Store) probe(ctx context.Context) {
	for pause.For(ctx, probeEvery) {
		_, _, _ = s.readHead(ctx) // called only to update s.heads
	}
}

// verify checks that etcd's history is still the one applied so far, and
// returns a member that is in touch with the quorum.
func (w *watch) verify(ctx context.Context) (*member, error) {
	if _, err := w.heads.state(); err != nil {
		return nil, err
	}
	// Revision 1 is the empty cluster, and 0 would mean the latest.
	found, err := w.cluster.read(ctx, smallRead, w.headKey, clientv3.WithRev(max(w.after, 1)))
	switch {
	case errors.Is(err, rpctypes.ErrFutureRev):
		return nil, w.heads.rolledBack("revision %d is gone", w.after)
	case conclusive(err):
		return nil, fmt.Errorf("watching from revision %d: %w", w.after, err)
	case err != nil:
		return nil, fmt.Errorf("%w: %w", errInterrupted, err)
	}
	head, err := parseHead(found.Kvs...)
	if err != nil {
		return nil, err
	}
	if w.lastHead.revision > 0 && head != w.lastHead {
		return nil, w.heads.rolledBack("revision %d is no longer the commit that it was", w.lastHead.revision)
	}
	w.lastHead = head
	return found.from, nil
}

// stream applies what one member sends, until it fails or stalls.
func (w *watch) stream(ctx context.Context, from *member) error {
	ctx, cancel := context.WithCancel(clientv3.WithRequireLeader(ctx))
	defer cancel()
	var received atomic.Int64
	client, err := from.connectForWatch(&received)
	if err != nil {
		return err
	}
	defer client.Close()
	request := &pb.WatchCreateRequest{
		Key: []byte(w.allKeys), RangeEnd: []byte(clientv3.GetPrefixRangeEnd(w.allKeys)), StartRevision: w.after + 1,
	}
	responses, failed := make(chan *pb.WatchResponse), make(chan error, 1)
	go func() { failed <- receive(from.withToken(ctx), client, request, responses) }()

	tick := time.NewTicker(watchTick)
	defer tick.Stop()
	var silent time.Duration // counted in ticks, so that a pause of this process does not count
	var pending int64        // bytes since the last response
	for {
		select {
		case response := <-responses:
			if err := w.handle(response); err != nil {
				return err
			}
			silent, pending = 0, 0
		case err := <-failed:
			return fmt.Errorf("%w: %w", errInterrupted, explain(err))
		case <-tick.C:
			newest, err := w.heads.state()
			if err != nil {
				return err
			}
			arrived := received.Swap(0)
			silent, pending = silent+watchTick, pending+arrived
			switch extra := time.Duration(pending/bytesPerExtraSecond) * time.Second; {
			case newest.revision <= w.after:
				silent, pending = 0, 0
			case arrived >= minProgress:
				silent = 0
			case silent >= min(w.stallTimeout+extra, maxStallTimeout):
				w.stallTimeout = min(2*w.stallTimeout, maxStallTimeout)
				return fmt.Errorf("%w: it is stuck at revision %d, and the head is at %d",
					errInterrupted, w.after, newest.revision)
			}
		}
	}
}

// receive passes on what one gRPC stream yields. The client's own Watcher is
// not used, because it would silently resume on an etcd that had been restored.
func receive(
	ctx context.Context, from *clientv3.Client, create *pb.WatchCreateRequest, to chan<- *pb.WatchResponse,
) error {
	stream, err := pb.NewWatchClient(from.ActiveConnection()).Watch(ctx, grpc.MaxCallRecvMsgSize(math.MaxInt32))
	if err != nil {
		return err
	}
	// If this fails, Recv says why.
	_ = stream.Send(&pb.WatchRequest{RequestUnion: &pb.WatchRequest_CreateRequest{CreateRequest: create}})
	for {
		response, err := stream.Recv()
		if err != nil {
			return err
		}
		select {
		case to <- response:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// handle applies the commits in one response. etcd never splits a revision over two.
func (w *watch) handle(response *pb.WatchResponse) error {
	switch {
	case response.CompactRevision != 0:
		return fmt.Errorf("watching from revision %d: %w", w.after, rpctypes.ErrCompacted)
	case response.Canceled:
		return fmt.Errorf("%w: %s", errInterrupted, response.CancelReason)
	}
	for events := response.Events; len(events) > 0; {
		n := 1
		for n < len(events) && events[n].Kv.ModRevision == events[0].Kv.ModRevision {
			n++
		}
		if err := w.applyCommit(events[:n]); err != nil {
			return err
		}
		events = events[n:]
	}
	return nil
}

func (w *watch) applyCommit(events []*mvccpb.Event) error {
	last := events[len(events)-1].Kv
	var writes []escrow.Item
	var written int64
	for _, event := range events {
		written += cost(len(event.Kv.Key), len(event.Kv.Value))
		if event.Type == mvccpb.DELETE {
			return w.heads.rolledBack("a key was deleted at revision %d", last.ModRevision)
		}
		if strings.HasPrefix(string(event.Kv.Key), w.itemKeys) {
			writes = append(writes, w.itemOf(event.Kv))
		}
	}
	if string(last.Key) != w.headKey {
		return fmt.Errorf("something other than keyturn wrote under %s at revision %d", w.allKeys, last.ModRevision)
	}
	head, err := parseHead(last)
	if err != nil {
		return err
	}
	if !strings.HasPrefix(head.value, w.headPrefix) { // Commit has counted this node's own
		w.room.add(written)
	}
	w.heads.advance(head)
	w.after, w.lastHead, w.stallTimeout = head.revision, head, minStallTimeout
	return w.apply(head.revision, writes)
}
