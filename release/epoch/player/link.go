package player

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/text/redact"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/epoch/blob"
	"github.com/keyturn/keyturn/release/epoch/internal/protocol"
)

const (
	answerTimeout = 10 * time.Second
	// keyStreamLag is how long the key stream may lag behind another stream.
	keyStreamLag = 2 * time.Second
	keepAlive    = 10 * time.Second
)

// A link is one connection with its key stream. It ends when either does.
type link struct {
	conn *quic.Conn
	keys *keyring
	done chan struct{}
	// closedByAdmin may be read once done is closed.
	closedByAdmin bool
}

func connect(ctx context.Context, address string, config *tls.Config, token string) (*link, error) {
	auth := protocol.EpochKeyAuth{Token: token}
	if len(protocol.Encode(auth)) > protocol.MaxAuthFrame {
		return nil, fmt.Errorf("%w: the token is over 16 KiB", posture.ErrUnauthorized)
	}
	conn, err := quic.DialAddr(ctx, address, config, &quic.Config{
		KeepAlivePeriod: keepAlive, MaxIncomingStreams: -1, MaxIncomingUniStreams: -1,
	})
	if err != nil {
		return nil, translate(fmt.Errorf("no QUIC connection to UDP %s: %w", address, err))
	}
	l := &link{conn: conn, keys: newKeyring(), done: make(chan struct{})}
	stream, first, err := l.ask(ctx, auth)
	switch first := first.(type) {
	case protocol.EpochKey:
		l.keys.add(first)
		_ = stream.SetDeadline(time.Time{})
		go l.follow(stream)
		return l, nil
	case protocol.EpochKeyRevoked:
		if err = posture.ErrUnauthorized; first.Reason == protocol.Blocked {
			err = errBlocked
		}
	}
	l.close()
	return nil, cmp.Or(err, translate(protocol.Malformed))
}

func (l *link) follow(stream *quic.Stream) {
	defer l.close()
	defer close(l.done)
	defer l.keys.revoke()
	for {
		message, _ := protocol.Read(stream, protocol.MaxAuthFrame)
		switch message := message.(type) {
		case protocol.EpochKey:
			l.keys.add(message)
		case protocol.EpochKeyRevoked:
			if message.Reason != protocol.RootReplaced {
				l.closedByAdmin = message.Reason == protocol.ClosedByAdmin
				return
			}
			l.keys.revoke()
		default:
			return
		}
	}
}

func (l *link) close() { _ = l.conn.CloseWithError(quic.ApplicationErrorCode(protocol.NoError), "") }

func (l *link) ended() bool {
	select {
	case <-l.done:
		return true
	default:
		return false
	}
}

// ask sends a message on a new stream, and returns the stream with the first answer.
func (l *link) ask(ctx context.Context, message protocol.Message) (*quic.Stream, protocol.Message, error) {
	stream, err := l.conn.OpenStreamSync(ctx)
	if err != nil {
		return nil, nil, translate(err)
	}
	defer context.AfterFunc(ctx, func() { cancelStream(stream) })()
	_ = stream.SetDeadline(time.Now().Add(answerTimeout))
	// A refusal can cut the write short. The read then gives its code.
	_, _ = stream.Write(protocol.Encode(message))
	if _, stays := message.(protocol.EpochKeyAuth); !stays {
		_ = stream.Close()
	}
	answer, err := protocol.Read(stream, protocol.MaxFrame)
	if err != nil {
		cancelStream(stream)
		if _, onlyThisStream := errors.AsType[*quic.StreamError](err); !onlyThisStream {
			l.close()
		}
		return nil, nil, translate(err)
	}
	return stream, answer, nil
}

func cancelStream(stream *quic.Stream) {
	stream.CancelRead(quic.StreamErrorCode(protocol.NoError))
	stream.CancelWrite(quic.StreamErrorCode(protocol.NoError))
}

// request makes one exchange whose answer must be a T.
func request[T protocol.Message](ctx context.Context, l *link, message protocol.Message) (answer T, err error) {
	stream, received, err := l.ask(ctx, message)
	if errors.Is(err, posture.ErrUnauthorized) {
		// The server has ended the key stream. Wait for its reason to arrive, then report a
		// temporary failure: connecting again shows whether the caller is really refused.
		select {
		case <-l.done:
		case <-time.After(keyStreamLag):
			l.close()
		case <-ctx.Done():
		}
		return answer, fmt.Errorf("%w: the key stream ended", ErrUnavailable)
	}
	if err != nil {
		return answer, err
	}
	// QUIC frees a stream only once its end has been read.
	if n, _ := stream.Read(make([]byte, 1)); n > 0 {
		cancelStream(stream)
	}
	answer, ok := received.(T)
	if !ok {
		return answer, translate(protocol.Malformed)
	}
	return answer, nil
}

func (l *link) key(ctx context.Context, hash blob.Hash) (escrow.Key, error) {
	copied := l.keys.copyCurrent()
	defer wipe(&copied)
	envelope, err := request[protocol.PlayResponse](ctx, l, protocol.PlayRequest{Hash: hash})
	if err != nil {
		return escrow.Key{}, err
	}
	if envelope.Hash != hash {
		return escrow.Key{}, translate(protocol.Malformed)
	}
	for {
		key, ok, changed := l.keys.open(envelope, copied)
		if ok {
			return key, nil
		}
		select {
		case <-changed:
			continue
		case <-l.done:
		case <-ctx.Done():
		case <-time.After(keyStreamLag):
		}
		return escrow.Key{}, fmt.Errorf("%w: the envelope's epoch key never came", ErrUnavailable)
	}
}

// grace is how long the previous epoch key still opens envelopes in flight.
const grace = 30 * time.Second

// A keyring holds a connection's current epoch key, and briefly the one before.
type keyring struct {
	redact.Always
	mu                sync.Mutex
	current, previous *protocol.EpochKey
	changed           chan struct{}
}

func newKeyring() *keyring { return &keyring{changed: make(chan struct{})} }

func (r *keyring) add(key protocol.EpochKey) {
	r.mu.Lock()
	defer r.mu.Unlock()
	wipe(&r.previous)
	r.previous, r.current = r.current, &key
	if retired := r.previous; retired != nil {
		time.AfterFunc(grace, func() {
			r.mu.Lock()
			defer r.mu.Unlock()
			if r.previous == retired {
				wipe(&r.previous)
			}
		})
	}
	close(r.changed)
	r.changed = make(chan struct{})
}

func (r *keyring) revoke() {
	r.mu.Lock()
	defer r.mu.Unlock()
	wipe(&r.current)
	wipe(&r.previous)
}

// copyCurrent returns a copy of the current key for one request. With it the answer opens even
// if the key is revoked meanwhile, which matters because the server has counted the release.
func (r *keyring) copyCurrent() *protocol.EpochKey {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.current == nil {
		return nil
	}
	copied := *r.current
	return &copied
}

// open unwraps an envelope with the keys held, or with the copy made for its request. An envelope
// can arrive before its key, so on failure open returns a channel that closes when the next key comes.
func (r *keyring) open(envelope protocol.PlayResponse, copied *protocol.EpochKey) (escrow.Key, bool, <-chan struct{}) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, held := range []*protocol.EpochKey{r.current, r.previous, copied} {
		if held != nil && held.EpochID == envelope.EpochID {
			if key, ok := protocol.Unwrap(&held.Key, envelope.Wrapped); ok {
				return key, true, nil
			}
		}
	}
	return escrow.Key{}, false, r.changed
}

func wipe(slot **protocol.EpochKey) {
	if *slot != nil {
		clear((*slot).Key[:])
		*slot = nil
	}
}
