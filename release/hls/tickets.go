package hls

import (
	"bufio"
	"cmp"
	"fmt"
	"io/fs"
	"path"
	"strings"

	"github.com/keyturn/keyturn/actors"
	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/fault"
	"github.com/keyturn/keyturn/internal/files/playlist"
	"github.com/keyturn/keyturn/internal/records/hlsfilm"
	"github.com/keyturn/keyturn/internal/records/keys"
	"github.com/keyturn/keyturn/internal/text/timespan"
	"github.com/keyturn/keyturn/posture"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/api"
)

const defaultTTL = "6h"

func (l *lane) issueTicket(call *release.Call) error {
	var request api.HLSTicketRequest
	if err := call.Bind(&request); err != nil {
		return err
	}
	if err := escrow.CheckID(request.Workbook); err != nil {
		return fmt.Errorf("workbook: %w", err)
	}
	ttl, err := timespan.Parse(cmp.Or(request.TTL, defaultTTL))
	if err != nil {
		return fault.BadRequest("ttl: %v", err)
	}
	table, err := l.runtime.Read(call.Context(), call.Act())
	if err != nil {
		return err
	}
	edition, err := latestFilm(table, request.Workbook)
	if err != nil {
		return err
	}
	ticket, expires, err := l.server.Ticket(call, edition, ttl)
	if err != nil {
		return err
	}
	// This writes nothing. It decides, and puts the outcome in the audit log.
	act := call.Act()
	act.KeyID = hlsfilm.ID(edition)
	var name string
	err = l.runtime.Update(call.Context(), act, func(change *actors.Change) error {
		reason := change.Decide(actors.Request{Caller: act.Caller, Lane: hlsfilm.Lane}, act.KeyID)
		if reason != posture.Granted {
			return fault.NotFound(reason)
		}
		film, err := loadFilm(change, edition)
		if err != nil {
			return err
		}
		name = cmp.Or(request.Playlist, film.Main)
		if info, err := fs.Stat(film, name); err != nil || info.IsDir() {
			return fault.BadRequest("the film has no playlist %.200q; its main one is %.200q", name, film.Main)
		}
		owner, _ := keys.Describe(change.Get(keys.Name(act.KeyID)))
		change.Note(actors.Event{Owner: owner})
		return nil
	})
	if err != nil {
		return err
	}
	address := ticketsPath + "/" + ticket + "/playlists/" + playlist.Escape(name)
	return call.Reply(api.HLSTicket{Path: address, Edition: edition, ExpiresAt: expires})
}

// servePlaylist releases nothing, so a program that only previews the address uses up no open.
func (l *lane) servePlaylist(call *release.Call) error {
	edition, name := call.Caller.Limit.Prefix, call.Param("path")
	request := actors.Request{Caller: call.Caller, Lane: hlsfilm.Lane, IDs: []string{hlsfilm.ID(edition)}}
	if err := l.wouldGrant(call, request); err != nil {
		return err
	}
	table, err := l.runtime.Read(call.Context(), call.Act())
	if err != nil {
		return err
	}
	film, err := loadFilm(table, edition)
	if err != nil {
		return err
	}
	file, err := film.Open(name)
	if err != nil {
		return escrow.ErrNoSuchKey
	}
	defer file.Close()
	if info, err := file.Stat(); err != nil || info.IsDir() {
		return escrow.ErrNoSuchKey
	}
	call.Echo.Response().Header().Set("Content-Type", playlist.MediaType)
	// A parsed playlist can take tens of megabytes, which every slow viewer would hold.
	out := bufio.NewWriter(call.Echo.Response())
	for line, err := range playlist.Scan(file) {
		if err != nil {
			return err
		}
		text, err := underTicket(&line, name, film.BaseURL)
		if err == nil {
			_, err = out.WriteString(text + "\n")
		}
		if err != nil {
			return err
		}
	}
	return out.Flush()
}

// underTicket points media at the CDN. Playlists and keys get relative URIs, so that they stay under the ticket
// at whatever address the player reached this server.
func underTicket(line *playlist.Line, name, baseURL string) (string, error) {
	switch line.Kind {
	case playlist.Other:
		return line.String(), nil
	case playlist.Key:
		return line.WithURI(strings.Repeat("../", 1+strings.Count(name, "/")) + "keys/" + path.Base(line.URI)), nil
	}
	target, err := playlist.Resolve(name, line.URI)
	if line.Kind == playlist.Rendition {
		return line.WithURI(playlist.Relative(name, target)), err
	}
	return line.WithURI(baseURL + playlist.Escape(target)), err
}
