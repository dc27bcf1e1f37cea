package epoch

import (
	"context"
	"crypto/ed25519"
	"errors"
	"sync"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/bridge"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/internal/text/redact"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/epoch/internal/protocol"
)

const (
	requestTimeout = 10 * time.Second
	maxAuthFrames  = 8
)

// A connection is one client's. While it has no key stream it is "unsubscribed": it counts
// toward the lane's limit on such connections, has a deadline, and is served one stream at a time.
type connection struct {
	lane *Lane
	quic *quic.Conn
	node ed25519.PublicKey
	did  string

	mu           sync.Mutex
	subscription *subscription
	uncount      func()      // takes the connection out of Lane.unsubscribed
	deadline     *time.Timer // closes the connection if it stays unsubscribed
	authFrames   int         // needs no lock: it is used only while streams are served one at a time
}

func (l *Lane) serveConnection(conn *quic.Conn) {
	id, err := protocol.Peer(conn.ConnectionState().TLS)
	if err != nil {
		_ = conn.CloseWithError(quic.ApplicationErrorCode(protocol.Unauthorized), "")
		return
	}
	c := &connection{lane: l, quic: conn, node: id, did: bridge.DID(id)}
	c.markUnsubscribed(conn.Context().Value(uncountKey{}).(func()))
	defer context.AfterFunc(l.lifetime, func() { c.close(protocol.Unavailable) })()
	defer c.attach(nil)

	var handlers sync.WaitGroup
	defer handlers.Wait()
	for {
		stream, err := conn.AcceptStream(context.Background())
		if err != nil {
			return
		}
		// Serving on this goroutine would keep its stack grown for as long as the subscriber
		// is connected. BenchmarkEpochIdleSubscribers measures that memory.
		s := c.subscribed()
		handlers.Go(func() { c.serveStream(stream, s) })
		if s == nil {
			handlers.Wait()
		}
	}
}

func (c *connection) close(code protocol.Code) {
	_ = c.quic.CloseWithError(quic.ApplicationErrorCode(code), "")
}

func (c *connection) subscribed() *subscription {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.subscription
}

func (c *connection) markUnsubscribed(uncount func()) {
	c.uncount = uncount
	c.deadline = time.AfterFunc(c.lane.unsubscribedTimeout, func() { c.close(protocol.Unauthorized) })
}

// attach ends the unsubscribed state: the connection has a key stream, or with nil has closed.
func (c *connection) attach(s *subscription) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.subscription = s
	c.deadline.Stop()
	c.uncount()
}

func (c *connection) detach() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.subscription = nil
	if c.quic.Context().Err() != nil {
		return
	}
	if uncount, ok := c.lane.unsubscribed.add(sourceOf(c.quic.RemoteAddr())); ok {
		c.markUnsubscribed(uncount)
	} else {
		go c.close(protocol.Unauthorized)
	}
}

// serveStream answers a stream's first frame. The subscription is nil if the connection has none.
func (c *connection) serveStream(stream *quic.Stream, s *subscription) {
	defer func() {
		if recovered := recover(); recovered != nil {
			c.lane.logger.Error("panic on a cdn/keys/v1 stream",
				"panic", redact.Panic(recovered), "stack", redact.Stack())
			c.close(protocol.Unavailable)
		}
	}()
	ctx, cancel := context.WithTimeout(c.quic.Context(), requestTimeout)
	defer cancel()
	_ = stream.SetDeadline(time.Now().Add(requestTimeout))
	limit := protocol.MaxFrame
	if s == nil {
		limit = protocol.MaxAuthFrame
	}
	request, err := protocol.Read(stream, limit)
	var answer protocol.Message
	switch request := request.(type) {
	case protocol.EpochKeyAuth:
		if s != nil {
			err = protocol.Malformed
		} else if answer, err = c.subscribe(ctx, stream, request.Token); answer == nil && err == nil {
			return // the subscription owns the stream now
		}
	case protocol.PlayRequest:
		answer, err = c.play(ctx, s, request)
	case protocol.LeaseRequest:
		answer, err = c.lease(ctx, s, request)
	default:
		if _, coded := errors.AsType[protocol.Code](err); !coded {
			err = protocol.Malformed
		}
	}
	if err == nil {
		_, err = stream.Write(protocol.Encode(answer))
		err = errors.Join(err, stream.Close())
	}
	code := protocol.NoError
	if err != nil {
		code = codeOf(err)
		stream.CancelWrite(quic.StreamErrorCode(code))
	}
	stream.CancelRead(quic.StreamErrorCode(code))
	stream.ReleaseStreamCredit()
}

func clientAct(caller actors.Caller, action string) actors.Act {
	return actors.Act{Caller: caller, Role: posture.Client, Action: action, Lane: laneName}
}

func codeOf(err error) protocol.Code {
	if code, ok := errors.AsType[protocol.Code](err); ok {
		return code
	}
	switch {
	case errors.Is(err, posture.ErrUnauthorized):
		return protocol.Unauthorized
	case errors.Is(err, escrow.ErrNoSuchKey):
		return protocol.NotFound
	}
	return protocol.Unavailable
}

// refusal returns an error that reaches the client as code, and the audit trail as reason.
func refusal(code protocol.Code, reason posture.Reason) error {
	return errors.Join(code, fault.Forbidden(reason, "%v", code))
}

// caller says who makes a request. Without an open key stream the caller is
// anonymous, and the posture actor refuses and audits it like any other.
func (c *connection) caller(ctx context.Context, s *subscription) (actors.Caller, error) {
	token := ""
	if s != nil && !s.hasEnded() {
		token = s.token
	}
	return c.authenticate(ctx, token)
}

func (c *connection) authenticate(ctx context.Context, token string) (actors.Caller, error) {
	return c.lane.server.Admit(ctx, token, ipOf(c.quic.RemoteAddr()).String())
}

func (c *connection) play(ctx context.Context, s *subscription, r protocol.PlayRequest) (protocol.Message, error) {
	caller, err := c.caller(ctx, s)
	if err != nil {
		return nil, err
	}
	answers, err := c.lane.runtime.Release(ctx, actors.Request{
		Caller: caller, Lane: laneName, IDs: []string{r.Hash.String()}, DID: c.did, Detail: "play",
	})
	if err != nil {
		return nil, err
	}
	key, err := keyOf(&answers[0])
	if err != nil {
		return nil, err
	}
	defer clear(key[:])
	return s.envelope(r.Hash, &key)
}

func keyOf(answer *actors.Answer) (escrow.Key, error) {
	if err := answer.Err(); err != nil {
		return escrow.Key{}, err
	}
	return escrow.KeyFromBytes(answer.Secret)
}
