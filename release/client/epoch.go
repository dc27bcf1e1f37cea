package client

import (
	"context"
	"iter"
	"net/http"
	"net/url"

	"github.com/keyturn/keyturn/release/api"
)

// A UserFilter selects users. A nil field matches all that the caller manages, except that a UserID with no
// TenantID is in the caller's own tenant. The server refuses an empty string, so that a variable which was never
// set cannot select everyone.
type UserFilter struct{ UserID, TenantID *string }

func (f UserFilter) on(path string) string {
	query := url.Values{}
	for name, value := range map[string]*string{"user_id": f.UserID, "tenant_id": f.TenantID} {
		if value != nil {
			query.Set(name, *value)
		}
	}
	return withQuery(path, query)
}

// PutBlobs escrows the keys of up to 50 blobs and catalogs them, all or none.
func (c *Client) PutBlobs(ctx context.Context, request api.PutBlobsRequest) error {
	return c.Do(ctx, http.MethodPost, "/blobs", request, nil)
}

// ListBlobs lists the catalog of blobs.
func (c *Client) ListBlobs(ctx context.Context) iter.Seq2[api.Blob, error] {
	return list(ctx, c, "/blobs", func(p api.BlobPage) ([]api.Blob, string) { return p.Blobs, p.Next })
}

// Streams returns the newest 1,000 key streams that the selected users have open on the node.
func (c *Client) Streams(ctx context.Context, users UserFilter) (api.StreamList, error) {
	return get[api.StreamList](ctx, c, withQuery(users.on("/admin/streams"), url.Values{"limit": {maxPageSize}}))
}

// CloseStream closes one key stream on the node.
func (c *Client) CloseStream(ctx context.Context, id string) (api.Closed, error) {
	return call[api.Closed](ctx, c, http.MethodDelete, "/admin/streams/"+url.PathEscape(id), nil)
}

// CloseStreams closes a user's key streams on the node. The filter must have a UserID.
func (c *Client) CloseStreams(ctx context.Context, user UserFilter) (api.Closed, error) {
	return call[api.Closed](ctx, c, http.MethodDelete, user.on("/admin/streams"), nil)
}

// ListDevices lists the devices that hold leases for the selected users.
func (c *Client) ListDevices(ctx context.Context, users UserFilter) iter.Seq2[api.Device, error] {
	return list(ctx, c, users.on("/admin/devices"),
		func(p api.DevicePage) ([]api.Device, string) { return p.Devices, p.Next })
}

// FreeDevice takes a device from the selected users. Its leases are revoked when it next checks in.
func (c *Client) FreeDevice(ctx context.Context, did string, users UserFilter) (api.Freed, error) {
	return call[api.Freed](ctx, c, http.MethodDelete, users.on("/admin/devices/"+url.PathEscape(did)), nil)
}

// ReplaceEpochRoot withdraws all epoch keys on every node, and derives new ones from a new root.
func (c *Client) ReplaceEpochRoot(ctx context.Context) error {
	return c.Do(ctx, http.MethodPost, "/admin/epoch/root", nil, nil)
}
