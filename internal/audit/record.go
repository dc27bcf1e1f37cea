package audit

// This file is the part of the log that runs on a request's goroutine. It picks an
// event's chain, encodes the event into that chain's queue, and counts it.

import (
	"context"
	"encoding/hex"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"time"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/posture"
)

const (
	// queueLimit is how many bytes may wait for the disk before callers do.
	queueLimit = 4 << 20
	// reserveLimit is how many may wait when they record revocations, which go
	// on while the disk is full.
	reserveLimit = 64 << 20
	// maxWait is how long a caller waits for a disk that neither works nor fails.
	maxWait = 5 * time.Second
)

var (
	errStalled = fmt.Errorf("%w: the disk does not keep up", ErrUnavailable)
	errClosed  = fmt.Errorf("%w: it is closed", ErrUnavailable)
)

// Ready implements [actors.Auditor]. Its error wraps [ErrUnavailable].
func (l *Log) Ready() error { return l.main.ready() }

// Record implements [actors.Auditor]. When it fails it still holds on to
// everything but releases, within a bound, and writes that once it can.
func (l *Log) Record(ctx context.Context, events []actors.Event) (err error) {
	named, durable := false, l.sync
	for i := range events {
		if e := &events[i]; isAnonymous(e) {
			l.anonymous.addIfRoom(e)
		} else {
			// A restore replays revocations from here, so a crash must not lose one.
			named, durable = true, durable || removesAccess(e)
		}
	}
	if named {
		err = l.main.add(ctx, events, durable)
	}
	l.activity.count(events, err == nil)
	return err
}

// A batch is the events that the writer takes at once.
type batch struct {
	bodies []byte // each ends in a newline
	sync   bool
	reopen bool

	done chan struct{} // closed after the first attempt to write it
	err  error
}

// A queue carries the events of one chain from requests to its writer, so that
// many lines share one write. BenchmarkRecord compares that with a write for each.
type queue struct {
	sink sink
	log  *slog.Logger
	// outage is zero except for the main chain on disk.
	outage outageMark

	failure atomic.Pointer[error] // nil while lines are being written
	started chan struct{}         // the open batch has its first event
	urgent  chan struct{}         // the open batch should not wait for more
	stop    chan struct{}
	stopped chan error

	mu     sync.Mutex
	open   *batch
	held   int // bytes that the writer has taken and could not write
	lost   int // events for which there was no room
	closed bool
}

func (q *queue) ready() error {
	if err := q.failure.Load(); err != nil {
		return *err
	}
	return nil
}

// add queues those of events that are not anonymous. If durable, it waits until
// they are synced.
func (q *queue) add(ctx context.Context, events []actors.Event, durable bool) error {
	q.mu.Lock()
	err := q.awaitRoom(ctx)
	for i := range events {
		switch e := &events[i]; {
		case isAnonymous(e):
		case err == nil:
			q.push(e)
		case isRelease(e) && e.Outcome == actors.Done:
			// The error withholds the key, so there is no release to record.
		case removesAccess(e) && e.Role != posture.Client:
			q.pushWithin(reserveLimit, e)
		case e.Outcome == actors.Done && !isNoOpGrant(e):
			q.pushWithin(reserveLimit/2, e)
		default:
			q.pushWithin(queueLimit, e)
		}
	}
	b := q.open
	b.sync = b.sync || durable
	q.mu.Unlock()
	if err != nil || !durable {
		return err
	}
	return q.await(ctx, b)
}

// addIfRoom queues e if there is room, and never waits.
func (q *queue) addIfRoom(e *actors.Event) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.pushWithin(queueLimit, e)
}

// awaitRoom waits until the open batch is below queueLimit.
// It is called with q.mu held, which it gives up while it waits.
func (q *queue) awaitRoom(ctx context.Context) error {
	for {
		if err := q.ready(); err != nil || len(q.open.bodies) < queueLimit {
			return err
		}
		full := q.open
		q.mu.Unlock()
		err := q.await(ctx, full)
		q.mu.Lock()
		if err != nil {
			return err
		}
	}
}

// pushWithin queues e, or counts it as lost if limit bytes are already waiting.
func (q *queue) pushWithin(limit int, e *actors.Event) {
	if q.held+len(q.open.bodies) >= limit {
		q.lost++
		return
	}
	q.push(e)
}

func (q *queue) push(e *actors.Event) {
	b := q.open
	if len(b.bodies) == 0 {
		signal(q.started)
	}
	b.bodies = append(appendMark(appendBody(b.bodies, e), copyChain(e)), '\n')
	if len(b.bodies) >= queueLimit/4 {
		signal(q.urgent)
	}
}

func (q *queue) await(ctx context.Context, b *batch) error {
	signal(q.urgent)
	timeout := time.NewTimer(maxWait)
	defer timeout.Stop()
	select {
	case <-b.done:
		return b.err
	case <-ctx.Done():
		return fmt.Errorf("%w: %w", ErrUnavailable, ctx.Err())
	case <-timeout.C:
		q.mu.Lock()
		defer q.mu.Unlock()
		select {
		case <-b.done:
			return b.err
		default:
			// Ready fails from now until the writer has written a batch.
			q.failure.CompareAndSwap(nil, &errStalled)
			return errStalled
		}
	}
}

// signal wakes the receiver of c, unless a wake-up is already waiting.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// isAnonymous reports whether a caller without a valid token could have caused e. A release by
// share token has no user either, but it succeeded, so it belongs in the main chain.
func isAnonymous(e *actors.Event) bool {
	return e.Outcome != actors.Done && e.Revoked == "" &&
		(e.Reason == posture.TokenRevoked || !(posture.Identity{UserID: e.User}).Authenticated())
}

// copyChain names the chain that holds a copy of e, or is empty if none does.
// Nothing that a client can do reaches the admin chain.
func copyChain(e *actors.Event) string {
	switch {
	case e.Action == actionLost:
		return adminChain
	case isRelease(e) || e.Outcome != actors.Done || isNoOpGrant(e):
		return ""
	case changesGrant(e) && e.Role == posture.Client:
		return grantsChain
	case changesGrant(e) || e.Revoked != "" || e.Action == actionStart:
		return adminChain
	case e.Role.Includes(posture.Admin) && !isRoutine(e.Action):
		return adminChain
	}
	return ""
}

// isRoutine reports whether action is everyday use, not administration, even when an admin's token is used for it.
func isRoutine(action string) bool {
	switch action {
	case "put", "mint", "edition", "event.register", "stream.open", keys.ActionOpen, "replace.begin", "replace":
		return true
	}
	return strings.HasPrefix(action, "lease.")
}

func isRelease(e *actors.Event) bool { return e.Action == "release" }

func changesGrant(e *actors.Event) bool { return e.Action == "grant" || e.Action == "ungrant" }

// isNoOpGrant reports whether e is a grant or ungrant that leaves a restore nothing to replay.
func isNoOpGrant(e *actors.Event) bool { return changesGrant(e) && e.DID == "" }

// removesAccess reports whether a restore that missed e would let someone back in.
func removesAccess(e *actors.Event) bool {
	return e.Revoked != "" || e.Covers != "" || (e.Outcome == actors.Done &&
		(e.Action == "policy" || e.Action == "device.free" || (e.Action == "ungrant" && e.DID != "")))
}

// callersTenant is empty for the operator, whose work on other tenants is none
// of the default tenant's business.
func callersTenant(e *actors.Event) string {
	if e.Role == posture.Operator {
		return ""
	}
	return e.Tenant
}

// appendBody appends the members that encoding/json would write for e, each
// after a comma. It is written by hand because it runs on every release:
// BenchmarkEncode compares the two.
func appendBody(b []byte, e *actors.Event) []byte {
	b = append(e.Time.UTC().AppendFormat(append(b, `,"time":"`...), time.RFC3339Nano), '"')
	b = appendField(b, `,"action":"`, e.Action)
	b = appendField(b, `,"outcome":"`, string(e.Outcome))
	b = appendField(b, `,"reason":"`, string(e.Reason))
	b = appendField(b, `,"user_id":"`, e.User)
	b = appendField(b, `,"tenant_id":"`, e.Tenant)
	b = appendField(b, `,"role":"`, string(e.Role))
	b = appendField(b, `,"address":"`, e.Address)
	b = appendField(b, `,"request_id":"`, e.RequestID)
	b = appendField(b, `,"lane":"`, e.Lane)
	b = appendField(b, `,"key_id":"`, e.KeyID)
	b = appendField(b, `,"owner":"`, e.Owner)
	b = appendField(b, `,"did":"`, e.DID)
	b = appendField(b, `,"detail":"`, e.Detail)
	b = appendField(b, `,"revoked":"`, e.Revoked)
	b = appendField(b, `,"covers":"`, e.Covers)
	b = appendField(b, `,"fingerprint":"`, e.Fingerprint)
	if e.Uncounted {
		b = append(b, `,"uncounted":true`...)
	}
	return b
}

func appendField(b []byte, start, value string) []byte {
	if value == "" {
		return b
	}
	return append(appendEscaped(append(b, start...), value), '"')
}

// appendEscaped escapes what JSON requires, and also whatever could act on a
// terminal or hide in one, because people read these files with tail.
func appendEscaped(b []byte, s string) []byte {
	if len(s) > maxField {
		s = s[:maxField] + "…"
	}
	plain := 0
	for plain < len(s) && s[plain] >= ' ' && s[plain] <= '~' && s[plain] != '"' && s[plain] != '\\' {
		plain++
	}
	b = append(b, s[:plain]...)
	for _, r := range s[plain:] {
		switch {
		case r == '"' || r == '\\':
			b = append(b, '\\', byte(r))
		case unicode.IsGraphic(r):
			b = utf8.AppendRune(b, r)
		default:
			for _, unit := range utf16.AppendRune(make([]uint16, 0, 2), r) {
				b = hex.AppendEncode(append(b, `\u`...), []byte{byte(unit >> 8), byte(unit)})
			}
		}
	}
	return b
}

// appendMark ends the body of a line that is to be copied to chain. A user's text
// cannot imitate the mark, since quotes in values are escaped.
func appendMark(body []byte, chain string) []byte { return appendField(body, `,"kept":"`, chain) }

// count tallies events. Their releases count only if the keys were released.
func (a *activity) count(events []actors.Event, released bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for i := range events {
		e := &events[i]
		var add counts
		switch {
		case e.Outcome == actors.Refused:
			add.refusals = 1
		case e.Outcome == actors.Done && isRelease(e) && released:
			add.releases = 1
		default:
			continue
		}
		minute := max(0, e.Time.Unix()/60)
		b := &a.buckets[minute%minutesKept]
		if b.minute != minute || b.tenants == nil {
			*b = bucket{minute: minute, tenants: make(map[string]*counts)}
		}
		b.all = b.all.plus(add)
		b.addFor(e.Owner, add)
		if tenant := callersTenant(e); tenant != e.Owner {
			b.addFor(tenant, add)
		}
	}
}

func (t counts) plus(other counts) counts {
	return counts{t.releases + other.releases, t.refusals + other.refusals}
}

func (b *bucket) addFor(tenant string, add counts) {
	switch t := b.tenants[tenant]; {
	case t != nil:
		*t = t.plus(add)
	case tenant == "":
	case len(b.tenants) < tenantsPerMinute:
		b.tenants[strings.Clone(tenant)] = &counts{add.releases, add.refusals}
	default:
		b.overflow = true
	}
}
