// Package relay asks Nostr relays (NIP-01) for the versions of events. It believes
// a signature and nothing else, so the worst that a relay can do is to withhold a version.
package relay

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/coder/websocket"
	"github.com/coder/websocket/wsjson"

	"github.com/keyturn/keyturn/internal/fetch"
)

const (
	timeout    = 3 * time.Second
	maxMessage = 512 << 10
	// A relay that fails is left out for this many times as long as the failure took. So one
	// that hangs delays few look-ups, and one that refuses connections is back as soon as it is up.
	pauseFactor = 4
)

// CheckURL refuses what is no relay's address. Its errors repeat no part of that, which may hold a password.
func CheckURL(address string) error {
	switch u, err := url.Parse(address); {
	case err != nil || (u.Scheme != "ws" && u.Scheme != "wss") || u.Hostname() == "":
		return errors.New("its URL must start with wss:// or ws://")
	case u.User != nil:
		return errors.New("its URL must not hold a user name or password")
	}
	return nil
}

// A Pool is safe for concurrent use. It keeps no connection between look-ups.
type Pool struct {
	relays []*relay
	client *http.Client
	logger *slog.Logger
}

type relay struct {
	url string

	mu sync.Mutex
	// pausedUntil is zero while the relay's last look-up succeeded.
	pausedUntil time.Time
}

// NewPool takes addresses that have passed [CheckURL].
func NewPool(addresses []string, logger *slog.Logger) *Pool {
	transport := fetch.NewTransport(nil)
	transport.Proxy, transport.DisableKeepAlives, transport.MaxResponseHeaderBytes = nil, true, 64<<10
	p := &Pool{logger: logger, client: &http.Client{
		Transport:     transport,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
	for _, address := range addresses {
		p.relays = append(p.relays, &relay{url: address})
	}
	return p
}

// Find asks all the relays at once. It returns the newest created_at that any has shown for each query,
// or [None], and whether one of them answered to the end. It returns early once nothing newer can come.
func (p *Pool) Find(ctx context.Context, queries []Query) (newest []int64, answered bool) {
	timed, cancel := context.WithTimeoutCause(ctx, timeout, fmt.Errorf("no whole answer within %v", timeout))
	defer cancel()
	s, started := newSearch(queries, cancel), time.Now()
	succeeded := make([]bool, len(p.relays))
	var asking sync.WaitGroup
	for i, r := range p.relays {
		if r.isPaused() {
			continue
		}
		asking.Go(func() {
			err := p.ask(timed, r.url, s)
			if err != nil && timed.Err() != nil {
				err = context.Cause(timed)
			}
			if succeeded[i] = err == nil; !errors.Is(err, context.Canceled) {
				r.note(err, time.Since(started), p.logger)
			}
		})
	}
	asking.Wait()
	return s.newest, slices.Contains(succeeded, true)
}

func (r *relay) isPaused() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return time.Now().Before(r.pausedUntil)
}

// note records how a look-up ended, and logs only a change.
func (r *relay) note(err error, took time.Duration, logger *slog.Logger) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch wasWell := r.pausedUntil.IsZero(); {
	case err != nil && wasWell:
		logger.Warn("a Nostr relay fails", "relay", fetch.Redact(r.url), "error", fmt.Sprintf("%.200s", err))
	case err == nil && !wasWell:
		logger.Info("a Nostr relay answers again", "relay", fetch.Redact(r.url))
	}
	if r.pausedUntil = (time.Time{}); err != nil {
		r.pausedUntil = time.Now().Add(pauseFactor * took)
	}
}

// ask puts the filters to one relay. It has one subscription open at a time, since relays allow only a few.
func (p *Pool) ask(ctx context.Context, address string, s *search) error {
	//nolint:bodyclose // Dial closes the body itself.
	conn, _, err := websocket.Dial(ctx, address, &websocket.DialOptions{HTTPClient: p.client})
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		return withURL.Err // the URL's query may be a credential
	} else if err != nil {
		return err
	}
	defer func() { _ = conn.CloseNow() }() // Close would wait for the relay
	conn.SetReadLimit(maxMessage)
	in := reader{search: s}
	for i, f := range s.filters {
		subscription := strconv.Itoa(i)
		if err := wsjson.Write(ctx, conn, []any{"REQ", subscription, f}); err != nil {
			return err
		}
		for ended := false; !ended; {
			_, message, err := conn.Read(ctx)
			if err == nil {
				ended, err = in.read(subscription, message)
			}
			if err != nil {
				return err
			}
		}
		// A relay may hang up once it has answered. If there is more to ask, the next write or read says so.
		_ = wsjson.Write(ctx, conn, []any{"CLOSE", subscription})
	}
	return nil
}
