package nostrtest

import (
	"context"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/coder/websocket"
	"github.com/coder/websocket/wsjson"

	"github.com/keyturn/keyturn/internal/testkit/must"
)

// A Relay keeps every version that is published, and has nostr-tools match them to a REQ's filters.
type Relay struct {
	URL string
	// CAFile holds the certificate of a relay that [Tools.SecureRelay] started.
	CAFile string
	// Dialled counts the HTTP requests so far.
	Dialled atomic.Int64

	tools  *Tools
	mu     sync.Mutex
	events []string
	answer func(*Subscription)
}

// A Subscription is one REQ.
type Subscription struct {
	// Ctx ends with the connection.
	Ctx  context.Context
	Conn *websocket.Conn
	ID   string
	// Matches are the published events that the filters select.
	Matches []string
}

// Write sends one message, and reports whether the connection still stands.
func (s *Subscription) Write(message string) bool {
	return s.Conn.Write(s.Ctx, websocket.MessageText, []byte(message)) == nil
}

// Send sends an EVENT.
func (s *Subscription) Send(event string) bool {
	return s.Write(fmt.Sprintf(`["EVENT",%q,%s]`, s.ID, event))
}

// Finish sends the matches and EOSE, as an honest relay does.
func (s *Subscription) Finish() {
	for _, event := range s.Matches {
		s.Send(event)
	}
	s.Write(fmt.Sprintf(`["EOSE",%q]`, s.ID))
}

// Relay starts a relay on ws://.
func (tools *Tools) Relay() *Relay {
	r, _ := tools.start((*httptest.Server).Start)
	return r
}

// SecureRelay starts a relay on wss://.
func (tools *Tools) SecureRelay() *Relay {
	r, server := tools.start((*httptest.Server).StartTLS)
	r.CAFile = filepath.Join(tools.t.TempDir(), "ca.pem")
	certificate := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})
	must.Succeed(tools.t, os.WriteFile(r.CAFile, certificate, 0o600))
	return r
}

func (tools *Tools) start(start func(*httptest.Server)) (*Relay, *httptest.Server) {
	r := &Relay{tools: tools, answer: (*Subscription).Finish}
	server := httptest.NewUnstartedServer(http.HandlerFunc(r.serve))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	start(server)
	tools.t.Cleanup(server.Close)
	r.URL = "ws" + server.URL[len("http"):]
	return r, server
}

// Publish adds events.
func (r *Relay) Publish(events ...Event) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, e := range events {
		r.events = append(r.events, e.JSON)
	}
}

// Answer sets what the relay does with each REQ from now on. At first that is [Subscription.Finish].
func (r *Relay) Answer(answer func(*Subscription)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.answer = answer
}

func (r *Relay) serve(w http.ResponseWriter, request *http.Request) {
	r.Dialled.Add(1)
	conn, err := websocket.Accept(w, request, nil)
	if err != nil {
		return
	}
	ctx, cancel := context.WithCancel(r.tools.t.Context())
	defer func() { cancel(); _ = conn.CloseNow() }()
	for {
		var message []json.RawMessage
		if wsjson.Read(ctx, conn, &message) != nil {
			return
		}
		s := &Subscription{Ctx: ctx, Conn: conn}
		if len(message) < 3 || string(message[0]) != `"REQ"` || json.Unmarshal(message[1], &s.ID) != nil {
			continue
		}
		r.mu.Lock()
		events, answer := slices.Clone(r.events), r.answer
		r.mu.Unlock()
		if r.tools.call(&s.Matches, "match", message[2:], events) != nil {
			return
		}
		go answer(s)
	}
}
