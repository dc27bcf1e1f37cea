package model_test

import (
	"crypto/hkdf"
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/must"
)

const (
	filmKeyFolder = "hls/key/"
	mainPlaylist  = "index.m3u8"
)

func filmID(edition string) string { return escrow.KeyID(edition, "hls/playlists") }

func isFilmKey(k *key) bool { return strings.HasPrefix(pathOf(k.id), filmKeyFolder) }

// putFilm writes a film's keys among an edition's files, and then its playlist.
func (r *run) putFilm() {
	prefix := r.drawPrefix()
	w := write{by: r.drawWriter(prefix), Policy: r.drawPolicyOrNone(70), Replace: true}
	for n := range 2 {
		id := escrow.KeyID(prefix, fmt.Sprint(filmKeyFolder, n))
		w.entries = append(w.entries, entry{id, r.drawMaterial(id, nil)})
	}
	// The name of its one segment stands for the playlist.
	film := entry{filmID(prefix), material{secret: fmt.Sprintf("%x.ts", r.drawSecret()[:4])}}
	r.inTurn(prefix, []func() bool{
		func() bool { return r.write(w) },
		func() bool {
			r.sendAndKeep(prefix, func() { r.sendFilm(w.by, film, w.entries[0].id) })
			return true
		},
	})
}

func (r *run) sendFilm(by caller, film entry, firstID string) {
	prefix, k, first := prefixOf(film.id), r.key(film.id), r.key(firstID)
	r.step("%s: store the film %s of %s", by, film.secret, prefix)
	v := r.mayAct(by, engine, r.owner(prefix))
	v.refuse(!first.live, http.StatusConflict, "the film's first key is not live")
	v.allow(r.owner(prefix) == "", http.StatusNotFound)
	v.refuse(k.live && k.secret != film.secret, http.StatusConflict, "the edition has another film")
	v.refuseRevoked(k, film.material)
	text := "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXT-X-KEY:METHOD=AES-128,URI=\"https://keys.example/hls/keys/" +
		firstID + "\"\n#EXTINF:1,\n" + film.secret + "\n#EXT-X-ENDLIST\n"
	body := map[string]any{
		"edition": prefix, "base_url": "https://cdn.example/", "main": mainPlaylist,
		"playlists": map[string]string{mainPlaylist: text},
	}
	if !r.agree(v, r.call(by, http.MethodPost, films, body)) {
		return
	}
	var given *policy
	if !k.live { // It takes the policy of its keys, and a repeat changes nothing.
		given = new(first.policy)
	}
	r.apply(by, []entry{film}, given, nil)
	if r.keys[film.id].lane = filmLane; r.chance(60) {
		r.issueTicketFor(r.keys[film.id])
	}
}

// askAsPlayer returns the key as a player's route should see it, and k's secret if it gave what derives from that.
func (r *run) askAsPlayer(c caller, route string, k *key) (*key, outcome) {
	answer := r.call(c, http.MethodGet, route+url.PathEscape(k.id), nil)
	got := outcome{status: answer.Status}
	if !isFilmKey(k) {
		return &key{id: k.id}, got
	}
	if answer.Body == string(must.Get(hkdf.Key(sha256.New, []byte(k.secret), nil, "keyturn hls aes-128", 16))) {
		got.secret = []byte(k.secret)
	}
	return k, got
}

func (r *run) issueFilmTicket() {
	if film := r.drawKey(func(k *key) bool { return k.lane == filmLane }); film != nil {
		r.issueTicketFor(film)
	}
}

// issueTicketFor names only the film's workbook, which stands for the latest edition that has one.
func (r *run) issueTicketFor(film *key) {
	name := workbookOf(film.prefix())
	for n := range r.workbooks[name].editions {
		if k := r.key(filmID(editionPrefix(name, n+1))); k.live {
			film = k
		}
	}
	c, _ := r.drawReader(film)
	r.step("%s: get a ticket for the film of %s", c, name)
	r.letWindowPass()
	v, why := r.mayAct(c, client, ""), r.refusal(c, film, "")
	v.refuse(len(v.must) == 0 && why != "", http.StatusNotFound, why)
	answer := r.call(c, http.MethodPost, "/hls/tickets", map[string]any{"workbook": name})
	if !r.agree(v, answer) {
		return
	}
	var issued struct{ Path, Edition string }
	if answer.Decode(&issued); issued.Edition != film.prefix() {
		r.fail("it is for %s, and in the model for %s", issued.Edition, film.prefix())
	}
	root := strings.TrimSuffix(issued.Path, "playlists/"+mainPlaylist)
	r.tickets = append(r.tickets, ticket{len(r.steps), c, filmLane, film.prefix(), root})
}

// checkPlaylist wants it served as if it were a key, though that uses nothing up.
func (r *run) checkPlaylist(t ticket) {
	r.t.Helper()
	r.letWindowPass()
	film, answer := r.key(filmID(t.edition)), r.call(anonymous, http.MethodGet, t.root+"playlists/"+mainPlaylist, nil)
	got := outcome{status: answer.Status}
	if strings.Contains(answer.Body, film.secret) {
		got.secret = []byte(film.secret)
	}
	r.compare(t.holder, film, "", got)
}
