// Package events is the client of the keyset lane. It links no part of the server.
//
//	c := events.New(api, events.NewCache(path, time.Hour))
//	key, err := c.Register(ctx, events.Event{UUID: id, CreatedAt: now}, nil)
//	sealed := key.Seal(content)
//
//	key, err = c.Key(ctx, key.Event) // a reader
//	content, err = key.Open(sealed)
//
// Errors from the server are those of package release/client.
package events

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/seal"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/client"
	"github.com/keyturn/keyturn/release/keyset/internal/nostr"
)

var errOtherEvent = errors.New("the server's event has another uuid, naddr or created_at than the one asked for")

// An Event names one version of an event, by UUID, Naddr or both.
type Event struct {
	UUID, Naddr string
	// CreatedAt counts in whole seconds. When asking, the zero time means the newest version.
	CreatedAt time.Time
}

// A Key is the key of one version. Its Event is complete.
type Key struct {
	Event
	Key escrow.Key
}

// Seal returns content as a wbseal1 envelope, with the uuid as its key id.
func (k Key) Seal(content []byte) []byte { return seal.Seal(k.Key, k.UUID, content) }

// Open is the inverse of [Key.Seal], and has the errors of package escrow/seal.
func (k Key) Open(sealed []byte) ([]byte, error) { return seal.Open(k.Key, k.UUID, sealed) }

// A Result is a key, or why there is none.
type Result struct {
	Key Key
	Err error
}

// A Client is safe for concurrent use.
type Client struct {
	api   *client.Client
	cache *Cache
}

// New returns a client whose cache may be nil.
func New(api *client.Client, cache *Cache) *Client { return &Client{api, cache} }

// Register registers a version and returns its key. A nil policy is the default
// for a new event, and keeps that of an existing one.
func (c *Client) Register(ctx context.Context, event Event, policy *posture.Policy) (Key, error) {
	if _, err := event.version(); err != nil {
		return Key{}, err
	}
	return c.register(ctx,
		api.EventRegistration{UUID: event.UUID, Naddr: event.Naddr, CreatedAt: event.seconds(), Policy: policy})
}

// RegisterSigned is like [Client.Register] for the JSON of a signed Nostr event.
func (c *Client) RegisterSigned(ctx context.Context, signed []byte, policy *posture.Policy) (Key, error) {
	// Checked here too, so that a key file given by mistake is not sent.
	if _, _, err := nostr.Verify(signed); err != nil {
		return Key{}, err
	}
	return c.register(ctx, api.EventRegistration{Event: signed, Policy: policy})
}

// KeyOfSigned returns the key of the version that a signed Nostr event is, published or not. The server
// must name its author for the caller's tenant. It is a release, which policy decides, and needs no engine.
func (c *Client) KeyOfSigned(ctx context.Context, signed []byte) (Key, error) {
	coordinate, createdAt, err := nostr.Verify(signed)
	if err != nil {
		return Key{}, err
	}
	naddr, err := coordinate.Naddr()
	if err != nil {
		return Key{}, err
	}
	answer, err := c.api.ReleaseEventKey(ctx, api.EventKeyRequest{
		EventQuery: api.EventQuery{ID: naddr, CreatedAt: &createdAt}, SignedEvent: new(json.RawMessage(signed)),
	})
	if err != nil {
		return Key{}, err
	}
	return keyFrom(&answer)
}

func (c *Client) register(ctx context.Context, registration api.EventRegistration) (Key, error) {
	answer, err := c.api.RegisterEvent(ctx, registration)
	if err != nil {
		return Key{}, err
	}
	return keyFrom(&answer)
}

// CheckID accepts a uuid or an naddr. Its error does not repeat the id.
func CheckID(id string) error {
	if _, err := nostr.ParseUUID(id); err == nil {
		return nil
	}
	if _, err := nostr.ParseNaddr(id); err != nil {
		return fmt.Errorf("neither a uuid nor an naddr: %w", err)
	}
	return nil
}

// Revoke revokes every version of the event with that uuid or naddr for good, and
// reports whether there was one.
func (c *Client) Revoke(ctx context.Context, id string) (bool, error) {
	if err := CheckID(id); err != nil {
		return false, err
	}
	answer, err := c.api.RevokeEvent(ctx, id)
	return answer.Deleted > 0, err
}

// Key returns one key, from the cache if it is there.
func (c *Client) Key(ctx context.Context, event Event) (Key, error) {
	results, err := c.Keys(ctx, []Event{event})
	if err != nil {
		return Key{}, err
	}
	return results[0].Key, results[0].Err
}

// Keys returns a result for each event, in order. All that the cache lacks is
// asked for in one request, or one for each 1,000. A release may be counted, so
// once a request has been answered, a later failure is only in its own results.
func (c *Client) Keys(ctx context.Context, events []Event) ([]Result, error) {
	cached, err := c.cache.load(c.api.URL())
	if err != nil {
		return nil, err
	}
	results := make([]Result, len(events))
	var missing []int
	for i, event := range events {
		var found bool
		if v, err := event.version(); err != nil {
			results[i].Err = err
		} else if results[i].Key, found = cached[v]; !found {
			missing = append(missing, i)
		}
	}
	if len(missing) == 0 {
		return results, nil
	}
	if err := c.cache.prepare(); err != nil {
		return nil, err
	}
	var fetched []Key
	var failure error
	for batch := range slices.Chunk(missing, api.MaxKeysAsked) {
		if failure == nil {
			failure = c.fetch(ctx, events, batch, results)
		}
		if failure != nil && batch[0] == missing[0] {
			return nil, failure
		}
		for _, i := range batch {
			if results[i].Err = cmp.Or(failure, results[i].Err); results[i].Err == nil {
				fetched = append(fetched, results[i].Key)
			}
		}
	}
	// The keys are returned even if they cannot be cached, since their releases may have been counted.
	_ = c.cache.save(c.api.URL(), fetched)
	return results, nil
}

func (c *Client) fetch(ctx context.Context, events []Event, batch []int, results []Result) error {
	var request api.EventKeysRequest
	for _, i := range batch {
		query := api.EventQuery{ID: cmp.Or(events[i].UUID, events[i].Naddr), CreatedAt: events[i].seconds()}
		request.Requests = append(request.Requests, query)
	}
	answer, err := c.api.ReleaseEventKeys(ctx, request)
	if err != nil {
		return err
	}
	if len(answer.Keys) != len(batch) {
		return fmt.Errorf("%s answered for %d events, not %d", c.api.URL(), len(answer.Keys), len(batch))
	}
	for n, i := range batch {
		if failure := answer.Keys[n].Error; failure != nil {
			results[i].Err = &client.Error{Code: failure.Code, Message: failure.Message, Retryable: failure.Retryable}
		} else if key, err := keyFrom(answer.Keys[n].EventKey); err != nil {
			results[i].Err = err
		} else if !events[i].matches(key.Event) {
			results[i].Err = errOtherEvent
		} else {
			results[i].Key = key
		}
	}
	return nil
}

func keyFrom(answer *api.EventKey) (Key, error) {
	if answer == nil {
		return Key{}, errors.New("the server's answer holds no key")
	}
	key, err := escrow.KeyFromBytes(answer.Key)
	return Key{Event{answer.UUID, answer.Naddr, time.Unix(answer.CreatedAt, 0).UTC()}, key}, err
}

func (e Event) seconds() *int64 {
	if e.CreatedAt.IsZero() {
		return nil
	}
	return new(e.CreatedAt.Unix())
}

// version leaves the uuid or the coordinate empty if it was not given.
func (e Event) version() (v version, err error) {
	v.createdAt = e.CreatedAt.Unix()
	if e.UUID != "" || e.Naddr == "" {
		if v.uuid, err = nostr.ParseUUID(e.UUID); err != nil || e.Naddr == "" {
			return v, err
		}
	}
	parsed, err := nostr.ParseNaddr(e.Naddr)
	v.coordinate = parsed.String()
	return v, err
}

// matches reports whether other agrees with every field that is set in e.
func (e Event) matches(other Event) bool {
	asked, _ := e.version()
	found, err := other.version()
	return err == nil && (asked.uuid == "" || asked.uuid == found.uuid) &&
		(asked.coordinate == "" || asked.coordinate == found.coordinate) &&
		(e.CreatedAt.IsZero() || asked.createdAt == found.createdAt)
}
