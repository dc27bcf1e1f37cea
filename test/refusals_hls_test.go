package test

import (
	"encoding/base64"
	"net/url"
	"path"
	"testing"

	"github.com/google/uuid"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records/hlsfilm"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/client"
)

// putFilmKey escrows the one key of a film, and returns its id, what a player gets for it, and the film.
func putFilmKey(server *servertest.Process, edition, policy string) (id, key string, film api.HLSFilm) {
	id = escrow.KeyID(edition, hlsfilm.KeyPath(0))
	escrowed := must.Get(base64.StdEncoding.DecodeString(server.Put(operator, id, policy)))
	text := "#EXTM3U\n#EXT-X-KEY:METHOD=AES-128,URI=\"https://keys.test/hls/keys/" + url.PathEscape(id) +
		"\"\n#EXTINF:1,\n0.ts\n#EXT-X-ENDLIST\n"
	return id, string(must.Get(hlsfilm.SegmentKey(escrowed))), api.HLSFilm{
		Edition: edition, BaseURL: "https://cdn.test", Main: "a.m3u8", Playlists: map[string]string{"a.m3u8": text},
	}
}

func callHLSRoutes(t *testing.T, c *client.Client, s *servertest.Process) {
	id, key, film := putFilmKey(s, "film", "")
	must.Succeed(t, c.AddHLSFilm(t.Context(), film))
	wantValue(t, must.Get(c.HLSTicket(t.Context(), api.HLSTicketRequest{Workbook: "film"})).Edition, "film")
	wantValue(t, string(must.Get(c.HLSKey(t.Context(), id))), key)
}

func filmKeyVerdict(response servertest.Response, key string) verdict {
	if response.Status == 200 && response.Body != key {
		return "another key"
	}
	return verdictOf(response)
}

func init() {
	keyRoutes = append(keyRoutes, keyRoute{
		name: "hls",
		create: func(_ *testing.T, server *servertest.Process, policy string) guardedKey {
			id, key, _ := putFilmKey(server, uuid.NewString(), policy)
			return guardedKey{
				ask: func(token string) verdict {
					return filmKeyVerdict(server.Call("GET", hlsfilm.KeyRoute+id, token, nil), key)
				},
				revoke: func() { server.Call("DELETE", servertest.KeyPath(id), operator, nil).Want(200) },
			}
		},
	}, keyRoute{
		name: "hls by ticket",
		create: func(_ *testing.T, server *servertest.Process, policy string) guardedKey {
			// The playlists admit everyone, so that it is the key's route that must refuse.
			id, key, film := putFilmKey(server, uuid.NewString(), `{"tenants":["*"]}`)
			server.Call("POST", "/hls/films", operator, film).Want(204)
			server.Call("PUT", "/rcp/keys/policy?key_id="+id, operator, policy).Want(200)
			return guardedKey{
				ask: func(token string) verdict {
					response := server.Call("POST", "/hls/tickets", token, api.HLSTicketRequest{Workbook: film.Edition})
					if response.Status != 201 {
						return verdictOf(response)
					}
					var ticket api.HLSTicket
					response.Decode(&ticket)
					return filmKeyVerdict(server.Call("GET", path.Join(ticket.Path, "../../keys", id), "", nil), key)
				},
				revoke: func() { server.Call("DELETE", servertest.KeyPath(id), operator, nil).Want(200) },
			}
		},
	})
}
