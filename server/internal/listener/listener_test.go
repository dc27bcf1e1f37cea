package listener

import (
	"context"
	"log/slog"
	"net"
	"net/http"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/keyturn/keyturn/internal/testkit/must"
)

// A pipeListener accepts what is sent on it.
type pipeListener chan net.Conn

func (l pipeListener) Addr() net.Addr { return &net.TCPAddr{} }
func (l pipeListener) Close() error   { close(l); return nil }

func (l pipeListener) Accept() (net.Conn, error) {
	if conn, open := <-l; open {
		return conn, nil
	}
	return nil, net.ErrClosed
}

// A sleepyConn stops reading after its first MiB, as a process does that is paused.
type sleepyConn struct {
	net.Conn
	read  int
	awake chan struct{}
}

func (c *sleepyConn) Read(p []byte) (int, error) {
	if c.read > 1<<20 {
		<-c.awake
	}
	n, err := c.Conn.Read(p)
	c.read += n
	return n, err
}

func TestAnHTTP2PeerThatStopsReadingFreesItsHandler(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var ended atomic.Bool
		s := New(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			for err := error(nil); err == nil; {
				_, err = w.Write(make([]byte, 1<<16))
			}
			ended.Store(true)
		}), nil, 1, nil, slog.New(slog.DiscardHandler))
		s.http.Protocols = new(http.Protocols)
		s.http.Protocols.SetUnencryptedHTTP2(true)
		pipes, awake := make(pipeListener), make(chan struct{})
		go func() { _ = s.Serve(pipes) }()
		defer s.Close()
		defer close(awake)

		dial := func(context.Context, string, string) (net.Conn, error) {
			near, far := net.Pipe()
			pipes <- far
			return &sleepyConn{Conn: near, awake: awake}, nil
		}
		client := http.Client{Transport: &http.Transport{Protocols: s.http.Protocols, DialContext: dial}}
		defer client.CloseIdleConnections()
		response, err := client.Get("http://pipe.test/")
		must.Succeed(t, err)
		defer response.Body.Close()
		if time.Sleep(time.Hour); !ended.Load() {
			t.Error("the handler is still writing")
		}
	})
}
