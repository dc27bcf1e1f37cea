package relay

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/keyturn/keyturn/release/keyset/internal/nostr"
)

// None stands for no version.
const None = -1

// One relay may send this much in one look-up.
const (
	maxMessages = 2000
	maxBytes    = 16 << 20
	maxForged   = 16
)

// A Query asks for the newest version of an event that was created from Since to Until, both included.
type Query struct {
	Coordinate   nostr.Coordinate
	Since, Until int64
}

// A filter covers the queries for one author and one kind.
type filter struct {
	Authors     [1]string `json:"authors"`
	Kinds       [1]uint32 `json:"kinds"`
	Identifiers []string  `json:"#d,omitempty"`
	Since       int64     `json:"since,omitempty"`
	Until       int64     `json:"until"`
}

// A search gathers what the relays say about some queries.
type search struct {
	queries []Query
	filters []filter
	// complete is called once every query has the newest version that it allows.
	complete func()

	mu     sync.Mutex
	newest []int64
}

func newSearch(queries []Query, complete func()) *search {
	s := &search{queries: queries, complete: complete, newest: slices.Repeat([]int64{None}, len(queries))}
	for _, q := range queries {
		c := q.Coordinate
		own := filter{Authors: [1]string{hex.EncodeToString(c.Author[:])}, Kinds: [1]uint32{c.Kind}, Since: q.Since}
		// An event with no d tag has the empty identifier, and no "#d" matches it.
		i := slices.IndexFunc(s.filters, func(f filter) bool {
			return f.Authors == own.Authors && f.Kinds == own.Kinds && (f.Identifiers == nil) == (c.Identifier == "")
		})
		if i < 0 {
			i, s.filters = len(s.filters), append(s.filters, own)
		}
		f := &s.filters[i]
		f.Since, f.Until = min(f.Since, q.Since), max(f.Until, q.Until)
		if c.Identifier != "" && !slices.Contains(f.Identifiers, c.Identifier) {
			f.Identifiers = append(f.Identifiers, c.Identifier)
		}
	}
	return s
}

// offer takes the event for each query that it answers better than any before. Only then is its signature checked.
func (s *search) offer(e *nostr.Event) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	verify, complete := sync.OnceValue(e.Verify), true
	for i, q := range s.queries {
		if e.Coordinate == q.Coordinate && e.CreatedAt >= max(q.Since, s.newest[i]+1) && e.CreatedAt <= q.Until {
			if err := verify(); err != nil {
				return err
			}
			s.newest[i] = e.CreatedAt
		}
		complete = complete && s.newest[i] == q.Until
	}
	if complete {
		s.complete()
	}
	return nil
}

// A reader takes in one relay's messages.
type reader struct {
	search                  *search
	messages, bytes, forged int
}

// read reports whether the message ends the subscription's stored events. An error ends the look-up at this relay.
func (r *reader) read(subscription string, message []byte) (ended bool, err error) {
	if r.messages, r.bytes = r.messages+1, r.bytes+len(message); r.messages > maxMessages || r.bytes > maxBytes {
		return false, fmt.Errorf("it sends more than %d messages or %d MiB", maxMessages, maxBytes>>20)
	}
	var kind, about string
	var body json.RawMessage
	// NOTICE, AUTH and whatever cannot be read are passed over.
	_ = json.Unmarshal(message, &[3]any{&kind, &about, &body})
	if about != subscription {
		return false, nil
	}
	switch kind {
	case "EOSE":
		return true, nil
	case "CLOSED":
		return false, fmt.Errorf("it refuses the subscription: %.100s", body)
	case "EVENT":
		if e, err := nostr.ParseEvent(body); err == nil && r.search.offer(&e) != nil {
			r.forged++
		}
	}
	if r.forged > maxForged {
		return false, errors.New("it sends events that their author did not sign")
	}
	return false, nil
}
