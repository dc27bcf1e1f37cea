// Package hls is the lane that gives the keys of AES-128 HLS to ordinary players.
//
// A film's keys are ordinary keys of an edition, and its segments are on any CDN. A player that can send a bearer
// token reads the CDN's playlists. Any other gets them from this lane, under a ticket that names its viewer.
//
//	err := server.AddLane(ctx, hls.Options{})
package hls

import (
	"context"
	"crypto/aes"
	"net/http"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/files/playlist"
	"github.com/keyturn/keyturn/internal/records/hlsfilm"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/api"
)

const (
	ticketsPath  = "/hls/tickets"
	keyMediaType = "application/octet-stream"
)

// Options is the lane, which has nothing to configure: pass it to [release.Server.AddLane].
type Options struct{}

type lane struct {
	server  *release.Server
	runtime *actors.Runtime
}

// Start implements [release.Lane].
func (Options) Start(_ context.Context, server *release.Server) (release.RouteSet, error) {
	l := &lane{server, server.Runtime()}
	return release.RouteSet{Capabilities: []string{hlsfilm.Lane}, Routes: []release.Route{{
		ID: "releaseHLSKey", Method: http.MethodGet, Path: hlsfilm.KeyRoute + ":id",
		Summary: "Release one key of a film", Role: posture.Client, Action: "release", Lane: hlsfilm.Lane,
		Handle: l.releaseKey, Produces: keyMediaType,
	}, {
		ID: "addHLSFilm", Method: http.MethodPost, Path: "/hls/films", Summary: "Store a sealed film's playlists",
		Role: posture.Engine, Action: "put", Lane: hlsfilm.Lane, Handle: l.addFilm, Body: api.HLSFilm{},
		MaxBody: hlsfilm.MaxBody, Status: http.StatusNoContent,
	}, {
		ID: "issueHLSTicket", Method: http.MethodPost, Path: ticketsPath,
		Summary: "Give the caller a playlist that plays with no header", Role: posture.Client, Action: "ticket.create",
		Lane: hlsfilm.Lane, Handle: l.issueTicket, Body: api.HLSTicketRequest{}, Answer: api.HLSTicket{},
		Status: http.StatusCreated,
	}, {
		ID: "getHLSPlaylist", Method: http.MethodGet, Path: ticketsPath + "/:ticket/playlists/:path",
		Summary: "Give a playlist of a ticket's film", Role: posture.Client, Ticket: true, Action: "release",
		Lane: hlsfilm.Lane, Handle: l.servePlaylist, Produces: playlist.MediaType,
	}, {
		ID: "releaseHLSKeyByTicket", Method: http.MethodGet, Path: ticketsPath + "/:ticket/keys/:id",
		Summary: "Release one key of a ticket's film", Role: posture.Client, Ticket: true, Action: "release",
		Lane: hlsfilm.Lane, Handle: l.releaseKey, Produces: keyMediaType,
	}}}, nil
}

func (l *lane) releaseKey(call *release.Call) error {
	id := call.Param("id")
	if err := escrow.CheckID(id); err != nil {
		return err
	}
	request := actors.Request{Caller: call.Caller, Lane: hlsfilm.Lane, IDs: []string{id}, Find: findKey}
	if call.Echo.Request().Method == http.MethodHead {
		// It gets no key, so it must use up no release.
		if err := l.wouldGrant(call, request); err != nil {
			return err
		}
		return call.Echo.Blob(http.StatusOK, keyMediaType, make([]byte, aes.BlockSize))
	}
	answers, err := l.runtime.Release(call.Context(), request)
	if err == nil {
		err = answers[0].Err()
	}
	if err != nil {
		return err
	}
	key, err := hlsfilm.SegmentKey(answers[0].Secret)
	if err != nil {
		return err
	}
	return call.Echo.Blob(http.StatusOK, keyMediaType, key)
}

// wouldGrant decides on a request for one id, and neither counts nor audits it.
func (l *lane) wouldGrant(call *release.Call, request actors.Request) error {
	reasons, err := l.runtime.Explain(call.Context(), request)
	if err == nil && reasons[0] != posture.Granted {
		return escrow.ErrNoSuchKey
	}
	return err
}

// findKey finds an ordinary key, but only a film's, so that a player cannot use up a release of any other.
func findKey(table escrow.Reader, id string) (actors.Subject, posture.Reason) {
	subject, reason := actors.FindKey(table, "", id, "")
	if reason == posture.Granted && !hlsfilm.IsKey(id) {
		reason = posture.WrongLane
	}
	return subject, reason
}
