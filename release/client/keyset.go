package client

import (
	"context"
	"net/http"
	"net/url"

	"github.com/keyturn/keyturn/release/api"
)

// RegisterEvent registers a version of an event, and returns its key for sealing.
func (c *Client) RegisterEvent(ctx context.Context, event api.EventRegistration) (api.EventKey, error) {
	return call[api.EventKey](ctx, c, http.MethodPost, "/events", event)
}

// ReleaseEventKey returns the key of one event. Package release/keyset/events adds checks and a cache.
func (c *Client) ReleaseEventKey(ctx context.Context, request api.EventKeyRequest) (api.EventKey, error) {
	return call[api.EventKey](ctx, c, http.MethodPost, "/request-key", request)
}

// ReleaseEventKeys returns a key or an error for each of up to 1,000 events.
func (c *Client) ReleaseEventKeys(ctx context.Context, request api.EventKeysRequest) (api.EventKeys, error) {
	return call[api.EventKeys](ctx, c, http.MethodPost, "/request-keys", request)
}

// RevokeEvent revokes every version of the event with that uuid or naddr.
func (c *Client) RevokeEvent(ctx context.Context, id string) (api.Deleted, error) {
	return call[api.Deleted](ctx, c, http.MethodDelete, "/events/"+url.PathEscape(id), nil)
}

// AddKeyset adds a keyset to the schedule.
func (c *Client) AddKeyset(ctx context.Context, keyset api.NewKeyset) (api.Keyset, error) {
	return call[api.Keyset](ctx, c, http.MethodPost, "/admin/keysets", keyset)
}

// Keysets returns the schedule.
func (c *Client) Keysets(ctx context.Context) (api.KeysetSchedule, error) {
	return get[api.KeysetSchedule](ctx, c, "/admin/keysets")
}

// RemoveKeyset takes a keyset that no event uses off the schedule.
func (c *Client) RemoveKeyset(ctx context.Context, id string) (api.Deleted, error) {
	return call[api.Deleted](ctx, c, http.MethodDelete, "/admin/keysets/"+url.PathEscape(id), nil)
}
