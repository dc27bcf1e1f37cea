package client

import (
	"context"
	"io"
	"net/http"
	"net/url"

	"github.com/keyturn/keyturn/release/api"
)

// AddHLSFilm gives the server a sealed film's playlists, so that it can serve them under tickets. It is safe to repeat.
func (c *Client) AddHLSFilm(ctx context.Context, film api.HLSFilm) error {
	return c.repeating(film).doNever404(ctx, http.MethodPost, "/hls/films", film, nil)
}

// HLSTicket returns the path of a playlist that plays as the caller, with no header.
func (c *Client) HLSTicket(ctx context.Context, request api.HLSTicketRequest) (api.HLSTicket, error) {
	return call[api.HLSTicket](ctx, c.repeating(request), http.MethodPost, "/hls/tickets", request)
}

// HLSKey releases one of a film's keys as the 16 bytes that a player uses.
func (c *Client) HLSKey(ctx context.Context, id string) (api.Secret, error) {
	body, err := c.download(ctx, "/hls/keys/"+url.PathEscape(id), attemptTimeout)
	if err != nil {
		return nil, err
	}
	defer body.Close()
	const size = 16
	key, err := io.ReadAll(io.LimitReader(body, size+1))
	if err == nil && len(key) != size {
		return nil, c.notKeyturn()
	}
	return key, err
}
