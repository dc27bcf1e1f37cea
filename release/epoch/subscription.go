package epoch

import (
	"context"
	"crypto/rand"
	"errors"
	"sync"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/text/redact"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/epoch/blob"
	"github.com/keyturn/keyturn/release/epoch/internal/protocol"
	"github.com/keyturn/keyturn/release/epoch/internal/ratchet"
)

// A subscription is an open key stream. It stores no epoch key: each is derived
// when needed, so advancing the ratchet leaves no copy of an old one.
type subscription struct {
	redact.Always
	conn     *connection
	stream   *quic.Stream
	id, salt string
	caller   actors.Caller
	// token is verified again for each request, since its signing key can be withdrawn.
	token  string
	opened time.Time

	mu        sync.Mutex
	sent      ratchet.Position
	envelopes uint64
	ended     bool
	uncount   func() // takes it out of Lane.streams
}

// subscribe makes stream the connection's key stream, or returns the answer or
// the error that refuses it.
func (c *connection) subscribe(ctx context.Context, stream *quic.Stream, token string) (protocol.Message, error) {
	if c.authFrames++; c.authFrames > maxAuthFrames {
		c.close(protocol.Unauthorized)
		return nil, protocol.Unauthorized
	}
	caller, err := c.authenticate(ctx, token)
	if err != nil {
		return nil, err
	}
	reasons, err := c.lane.runtime.Check(ctx, caller)
	if err != nil {
		return nil, err
	}
	if reasons[0] != posture.Granted {
		// Screen comes to the same refusal, and audits it.
		_ = c.lane.runtime.Screen(ctx, clientAct(caller, "stream.open"))
		if reasons[0] == posture.Blocked {
			return protocol.EpochKeyRevoked{Reason: protocol.Blocked}, nil
		}
		return nil, protocol.Unauthorized
	}

	s := &subscription{
		conn: c, stream: stream, id: rand.Text(), salt: rand.Text(),
		caller: caller, token: token, opened: time.Now().UTC(),
	}
	if err := s.open(); err != nil {
		return nil, err
	}
	_ = stream.SetDeadline(time.Time{})
	s.refresh()
	// The stream's context ends when the client stops reading, or with the connection.
	context.AfterFunc(stream.Context(), func() { s.abort(protocol.NoError) })
	go s.awaitEnd()
	return nil, nil
}

// open lists s and attaches it to its connection. It holds the lock so that s cannot be ended between the two.
func (s *subscription) open() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	var ok bool
	if s.uncount, ok = s.conn.lane.streams.add(userOf(&s.caller)); !ok {
		return protocol.StreamLimit
	}
	s.conn.lane.subscriptions.Store(s, nil)
	s.conn.attach(s)
	return nil
}

// awaitEnd ends the subscription when the client closes the key stream, or sends anything more on it.
func (s *subscription) awaitEnd() {
	message, err := protocol.Read(s.stream, protocol.MaxAuthFrame)
	code, _ := errors.AsType[protocol.Code](err)
	if message != nil {
		code = protocol.Malformed
	}
	s.abort(code)
}

// refresh sends the current epoch key, unless the client has it.
func (s *subscription) refresh() {
	s.mu.Lock()
	defer s.mu.Unlock()
	key := s.currentKey()
	clear(key[:])
}

// currentKey returns the epoch key, and sends it first if the client lacks it. The lock must be held.
func (s *subscription) currentKey() escrow.Key {
	key, position := s.conn.lane.ratchet.Key(s.salt)
	if position != s.sent {
		if s.sent.Step > 0 && position.Generation != s.sent.Generation {
			s.send(protocol.EpochKeyRevoked{LastEpochID: s.sent.Epoch, Reason: protocol.RootReplaced})
		}
		s.send(protocol.EpochKey{EpochID: position.Epoch, Key: key})
		s.sent = position
	}
	return key
}

// send never waits, so a client that has stopped reading holds up no rotation.
func (s *subscription) send(message protocol.Message) {
	if s.ended {
		return
	}
	frame := protocol.Encode(message)
	defer clear(frame)
	if s.stream.TryWriteAll(frame) != nil {
		s.stream.CancelWrite(quic.StreamErrorCode(protocol.Unavailable))
		s.end(protocol.Unavailable)
	}
}

// envelope wraps blobKey under an epoch key that is already on its way to the client.
func (s *subscription) envelope(hash blob.Hash, blobKey *escrow.Key) (protocol.Message, error) {
	s.conn.lane.ratchet.Advance()
	s.mu.Lock()
	defer s.mu.Unlock()
	epochKey := s.currentKey()
	defer clear(epochKey[:])
	if s.ended {
		return nil, protocol.Unauthorized
	}
	s.envelopes++
	return protocol.PlayResponse{Wrapped: protocol.Wrap(&epochKey, blobKey), EpochID: s.sent.Epoch, Hash: hash}, nil
}

// revoke tells the client why its stream ends, and reports whether it was open.
func (s *subscription) revoke(reason protocol.Reason) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ended {
		return false
	}
	s.send(protocol.EpochKeyRevoked{LastEpochID: s.sent.Epoch, Reason: reason})
	s.end(protocol.NoError)
	return true
}

func (s *subscription) abort(code protocol.Code) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.end(code)
}

// end closes the key stream, and resets it unless code is NoError. The lock must be held.
func (s *subscription) end(code protocol.Code) {
	if s.ended {
		return
	}
	s.ended = true
	s.conn.lane.subscriptions.Delete(s)
	s.uncount()
	s.conn.detach()
	if code != protocol.NoError {
		s.stream.CancelWrite(quic.StreamErrorCode(code))
	}
	_ = s.stream.Close()
	s.stream.CancelRead(quic.StreamErrorCode(code))
	s.stream.ReleaseStreamCredit()
}

func (s *subscription) hasEnded() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.ended
}
