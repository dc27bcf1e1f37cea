package test

import (
	"bytes"
	"encoding/json"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records/accounts"
	"github.com/keyturn/keyturn/internal/records/hlsfilm"
	"github.com/keyturn/keyturn/internal/testkit/filmtest"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/s3test"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release/api"
)

const filmSeconds = 8

func sealFilm(s *servertest.Process, source, id string, cdn *filmtest.CDN, flags ...string) servertest.Result {
	return s.Run(operator, append([]string{
		"hls", "seal", source, "--id", id, "-o", filepath.Join(cdn.Dir, id), "--base-url", cdn.URL + "/" + id,
	}, flags...)...)
}

func filmURL(s *servertest.Process, token, workbook string) string {
	return strings.TrimSuffix(s.Run(token, "hls", "url", workbook).Want(0).Stdout, "\n")
}

func wantSameFrames(t *testing.T, source, url string) {
	t.Helper()
	wantPictures, wantSound := filmtest.Frames(t, filepath.Join(source, "master.m3u8"))
	pictures, sound := filmtest.Frames(t, url)
	if len(pictures) != filmSeconds*filmtest.FrameRate || len(sound) == 0 ||
		!slices.Equal(pictures, wantPictures) || !slices.Equal(sound, wantSound) {
		t.Errorf("%d pictures and %d frames of sound differ from the source's %d and %d",
			len(pictures), len(sound), len(wantPictures), len(wantSound))
	}
}

func filesIn(t *testing.T, dir string) map[string]string {
	t.Helper()
	files := map[string]string{}
	must.Succeed(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			files[name] = string(must.Get(os.ReadFile(filepath.Join(dir, name))))
		}
		return err
	}))
	return files
}

// plainFilm is for tests in which nothing is decoded.
func plainFilm(t *testing.T) string {
	dir := t.TempDir()
	for name, text := range map[string]string{
		"index.m3u8": "#EXTM3U\n#EXTINF:1,\n0.ts\n#EXTINF:1,\n1.ts\n#EXT-X-ENDLIST\n", "0.ts": "one", "1.ts": "two",
	} {
		must.Succeed(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	return dir
}

func TestFFmpegDecodesASealedFilmAsItsSource(t *testing.T) {
	s := startServer(t)
	ann := s.Token("ann", "client", "")
	for id, options := range map[string]string{
		"ts": filmtest.TS, "fmp4": filmtest.FMP4,
		"ts-ranges": filmtest.ByteRanges + filmtest.TS, "fmp4-ranges": filmtest.ByteRanges + filmtest.FMP4,
		"ts-audio": filmtest.SeparateAudio, "fmp4-audio": "-hls_segment_type fmp4 " + filmtest.SeparateAudio,
		"odd é+%41": "-hls_segment_filename a\tb+é%d.ts " + filmtest.TS,
	} {
		source, cdn := filmtest.Make(t, filmSeconds, options), filmtest.NewCDN(t, t.TempDir())
		t.Log(id)
		s.Run(operator, "hls", "seal", source, "--id", id, "-o", cdn.Dir, "--base-url", cdn.URL, "--rotate", "3",
			"--user", "ann", "--max-opens", "1").Want(0)
		wantSameFrames(t, source, filmURL(s, ann, id))
		cdn.WantNoCredential(t, ann)
		plain := []byte(strings.Join(slices.Collect(maps.Values(filesIn(t, source))), ""))
		for name, content := range filesIn(t, cdn.Dir) {
			if path.Ext(name) != ".m3u8" && bytes.Contains(plain, []byte(content[:32])) {
				t.Errorf("%s: %s is not sealed", id, name)
			}
		}
		var report api.ReaderReport
		must.Succeed(t, json.Unmarshal([]byte(s.Run(operator, "readers", "--workbook", id, "--json").Stdout), &report))
		if len(report.Readers) != 1 || report.Readers[0].UserID != "ann" || report.Readers[0].Opens != 1 {
			t.Errorf("%s has the readers %+v", id, report.Readers)
		}
	}
}

func TestFFmpegStopsAtTheNextKey(t *testing.T) {
	s, cdn := startServer(t), filmtest.NewCDN(t, t.TempDir())
	source := filmtest.Make(t, filmSeconds, filmtest.TS)
	whole, _ := filmtest.Frames(t, filepath.Join(source, "master.m3u8"))
	for id, request := range map[string][2]string{
		"revoked":   {"DELETE", "/rcp/keys?prefix=revoked"},
		"suspended": {"POST", "/rcp/keys/suspend?prefix=suspended"},
		"blocked":   {"PUT", "/admin/blocks/blocked"},
	} {
		sealFilm(s, source, id, cdn, "--rotate", "2").Want(0)
		cdn.Before("/"+id+"/index2.ts", func() { s.Call(request[0], request[1], operator, nil) })
		pictures, _ := filmtest.Frames(t, filmURL(s, s.Token(id, "client", ""), id))
		// The second key seals segments 2 and 3. ffmpeg may lose their last picture among what follows.
		const allowed = 4 * filmtest.FrameRate
		if len(pictures) < allowed-1 || !slices.Equal(pictures[:allowed-1], whole[:allowed-1]) ||
			slices.ContainsFunc(pictures, func(hash string) bool { return slices.Contains(whole[allowed:], hash) }) {
			t.Errorf("%s: ffmpeg decoded %d pictures, want the first %d", id, len(pictures), allowed)
		}
	}
}

func TestATicketIsForOneViewerAndOneEdition(t *testing.T) {
	s, cdn, source := startServer(t), filmtest.NewCDN(t, t.TempDir()), plainFilm(t)
	ann := s.Token("ann", "client", "")
	sealFilm(s, source, "film", cdn, "--user", "ann", "--max-releases", "1", "--rotate", "1").Want(0)
	sealFilm(s, source, "other", cdn).Want(0)
	list := strings.TrimPrefix(filmURL(s, ann, "film"), s.URL)
	key := func(edition string, number int) string {
		return path.Join(list, "../../keys", escrow.KeyID(edition, hlsfilm.KeyPath(number)))
	}
	s.Run(s.Token("bob", "client", ""), "hls", "url", "film").Want(4)
	s.Run(ann, "hls", "url", "nothing").Want(4)
	s.Run(ann, "hls", "url", "film", "--ttl", "8d").Want(1)
	s.Run(ann, "hls", "url", "film", "--playlist", "0.ts").Want(1)

	header := s.Call("GET", list, "", nil).Want(200).Header
	wantValue(t, header.Get("Referrer-Policy")+" "+header.Get("Cache-Control"), "no-referrer no-store")
	s.Call("HEAD", list, "", nil).Want(200)
	s.Call("GET", path.Dir(list)+"/0.ts", "", nil).Want(404)
	s.Call("HEAD", key("film", 0), "", nil).Want(200)
	s.Call("GET", key("film", 0), "", nil).Want(200)
	s.Call("GET", key("film", 0), "", nil).Want(404)
	s.Call("HEAD", key("film", 0), "", nil).Want(404)
	s.Call("GET", key("other", 0), "", nil).Want(404)
	ticket := strings.Split(list, "/")[3]
	s.Call("POST", "/hls/tickets", ticket, `{"workbook":"film"}`).Want(401)

	s.Put(operator, "film:YQ", "")
	s.Call("GET", hlsfilm.KeyRoute+"film:YQ", ann, nil).Want(404)
	s.Restart()
	s.Call("GET", list, "", nil).Want(200)
	id, _ := accounts.TokenID(ann)
	s.Call("DELETE", "/admin/tokens/"+id, operator, nil).Want(200)
	s.Call("GET", list, "", nil).Want(401)
	s.Call("GET", key("film", 1), "", nil).Want(401)
	audit := s.Call("GET", "/admin/audit/log", operator, nil).Want(200).Body
	if !strings.Contains(audit, "ticket.create") || strings.Contains(audit+s.Log(), ticket) {
		t.Errorf("the logs must have the ticket's issue, and not the ticket:\n%s", audit)
	}
}

func TestSealingAFilmAgain(t *testing.T) {
	s, cdn := startServer(t), filmtest.NewCDN(t, t.TempDir())
	source, ann := filmtest.Make(t, filmSeconds, filmtest.SeparateAudio), s.Token("ann", "client", "")
	sealFilm(s, source, "film", cdn, "--user", "ann").Want(0)
	first := filmURL(s, ann, "film")
	if said := sealFilm(s, source, "film", cdn, "--inherit").Want(0).Stderr; strings.Contains(said, "wider") {
		t.Error(said)
	}
	s.Run(s.Token("bob", "client", ""), "hls", "url", "film").Want(4)
	second := filmURL(s, ann, "film")
	if said := sealFilm(s, source, "film", cdn).Want(0).Stderr; !strings.Contains(said, "film~3 is wider than film~2") {
		t.Error(said)
	}
	wantSameFrames(t, source, first)
	wantSameFrames(t, source, second)
	s.Run(operator, "revoke", "--workbook", "film~3").Want(0)
	ticket := must.Get(s.Client(ann).HLSTicket(t.Context(), api.HLSTicketRequest{Workbook: "film"}))
	wantValue(t, ticket.Edition, "film~2")

	before, output := filesIn(t, cdn.Dir), filepath.Join(cdn.Dir, "film")
	sealFilm(s, source, "another", cdn, "-o", output).Want(1)
	sealFilm(s, source, "film", cdn, "--wrapped-only").Want(1)
	sealFilm(s, output, "twice", cdn).Want(1)
	for _, flags := range [][]string{
		{"-o", source}, {"-o", filepath.Join(source, "out")}, {"--rotate", "0"}, {"--id", "film~2"},
		{"--base-url", "cdn.test"}, {"--base-url", "https://cdn.test/?a=b"},
	} {
		sealFilm(s, source, "film", cdn, flags...).Want(2)
	}
	if !maps.Equal(before, filesIn(t, cdn.Dir)) {
		t.Error("a seal that failed has changed the output")
	}
	sealFilm(s, source, "another", cdn, "-o", output, "--base-url", cdn.URL+"/film/", "--force").Want(0)
	wantSameFrames(t, source, filmURL(s, ann, "another"))
}

func TestAFilmWhosePlaylistsPassTheQuotaLeavesNothing(t *testing.T) {
	s := servertest.Start(t, servertest.Options{Args: []string{"--tenant-max-keys", "2"}})
	source, output, admin := plainFilm(t), t.TempDir(), s.Token("root", "admin", "acme")
	seal := []string{"hls", "seal", source, "--id", "film", "-o", output, "--base-url", "https://cdn.test"}
	s.Run(admin, append(seal, "--rotate", "1")...).Want(3)
	wantValue(t, len(filesIn(t, output)), 0)
	s.Run(admin, seal...).Want(0)
}

func TestSealingOverAPlainFilmWarnsOfItsSegments(t *testing.T) {
	s, cdn, source, output := startServer(t), filmtest.NewCDN(t, t.TempDir()), plainFilm(t), plainFilm(t)
	// The second edition's segments go into a folder, and replace none.
	sealFilm(s, source, "film", cdn).Want(0)
	for _, want := range []bool{true, false} {
		said := sealFilm(s, source, "film", cdn, "-o", output, "--force").Want(0).Stderr
		wantValue(t, strings.Contains(said, "in the clear"), want)
	}
}

func TestReplacingAFilmsEditionSaysThatItsKeysStay(t *testing.T) {
	s, cdn, source := startServer(t), filmtest.NewCDN(t, t.TempDir()), plainFilm(t)
	sealFilm(s, source, "film", cdn).Want(0)
	for id, want := range map[string]string{"film": "kept 2 other keys of film", "shop": "no longer opens"} {
		output := filepath.Join(t.TempDir(), "out.wbundle")
		said := s.Run(operator, "seal", source, "--id", id, "--replace", "-o", output).Want(0).Stdout
		if !strings.Contains(said, want) {
			t.Error(said)
		}
	}
	filmURL(s, operator, "film")
}

func TestAFilmFollowsNoLinkOutOfItsFolder(t *testing.T) {
	s, cdn, source := startServer(t), filmtest.NewCDN(t, t.TempDir()), plainFilm(t)
	must.Succeed(t, os.Remove(filepath.Join(source, "1.ts")))
	must.Succeed(t, os.Symlink(filepath.Join(plainFilm(t), "1.ts"), filepath.Join(source, "1.ts")))
	sealFilm(s, source, "film", cdn).Want(1)
	wantValue(t, len(filesIn(t, cdn.Dir)), 0)
}

func TestTheServerStoresOnlyPlaylistsThatKeepATicketAtHome(t *testing.T) {
	s := startServer(t)
	_, _, film := putFilmKey(s, "film", "")
	for _, text := range []string{
		"not a playlist", "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nhttps://cdn.test/a.m3u8\n",
		"#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nmissing.m3u8\n", "#EXTM3U\n#EXTINF:1,\n../0.ts\n",
		film.Playlists["a.m3u8"] + "#EXT-X-CONTENT-STEERING:SERVER-URI=\"a\"\n",
		film.Playlists["a.m3u8"] + "# #EXT-X-CONTENT-STEERING:SERVER-URI=\"a\"\n",
	} {
		bad := film
		bad.Playlists = map[string]string{"a.m3u8": text}
		s.Call("POST", "/hls/films", operator, bad).Want(400)
	}
	s.Call("POST", "/hls/films", s.Token("ann", "client", ""), film).Want(403)
	if status := s.Call("POST", "/hls/films", s.Token("eve", "admin", "acme"), film).Status; status/100 != 4 {
		t.Errorf("another tenant got %d", status)
	}
	s.Call("POST", "/hls/films", operator, film).Want(204)
	s.Call("POST", "/hls/films", operator, film).Want(204)
	moved := film
	moved.BaseURL += "/moved"
	s.Call("POST", "/hls/films", operator, moved).Want(409)
	s.Call("DELETE", "/rcp/keys?prefix=film", operator, nil).Want(200)
	s.Call("POST", "/hls/films", operator, film).Want(409)
}

func TestAnInterruptedSealToS3CanBeRepeated(t *testing.T) {
	s3, s, source := s3test.Start(t, s3test.Options{}), startServer(t), filmtest.Make(t, filmSeconds, filmtest.FMP4)
	cdn := filmtest.NewCDN(t, s3.Dir)
	seal := func() servertest.Result {
		return servertest.Run(t, t.TempDir(), append(s3.Env(), "KEYTURN_URL="+s.URL, "KEYTURN_TOKEN="+operator),
			"hls", "seal", source, "--id", "film", "-o", s3.Location("film"), "--base-url", cdn.URL+"/film")
	}
	for _, name := range []string{"index5.m4s", "master.m3u8"} {
		end := s3.Inject(s3test.Fault{Method: "PUT", Match: name, Status: 403, Code: "AccessDenied"})
		seal().Want(1)
		end()
		if _, err := os.Stat(filepath.Join(s3.Dir, "film", "master.m3u8")); err == nil {
			t.Errorf("the film appeared without %s", name)
		}
	}
	s3.Inject(s3test.Fault{Method: "PUT", Match: "index.m3u8", Times: 1, Down: true})
	s3.Inject(s3test.Fault{Method: "PUT", Match: "index2.m4s", Times: 1, LoseAnswer: true})
	seal().Want(0)
	if text := filesIn(t, s3.Dir)["film/index.m3u8"]; !strings.Contains(text, "edition-3/index0.m4s") {
		t.Errorf("the playlist in S3 is:\n%s", text)
	}
	wantValue(t, s3.MediaType("film/master.m3u8"), "application/vnd.apple.mpegurl")
	wantValue(t, s3.MediaType("film/edition-3/init.mp4"), "video/mp4")
	wantValue(t, s3.MediaType("film/edition-3/index0.m4s"), "video/iso.segment")
	wantSameFrames(t, source, filmURL(s, operator, "film"))
}

func TestARepeatLeavesAFilmsPolicy(t *testing.T) {
	s := startServer(t)
	_, _, film := putFilmKey(s, "film", "")
	s.Call("POST", "/hls/films", operator, film).Want(204)
	s.Call("PUT", "/rcp/keys/policy?key_id="+hlsfilm.ID("film"), operator, premium).Want(200)
	s.Call("POST", "/hls/films", operator, film).Want(204)
	s.Call("POST", "/hls/tickets", operator, api.HLSTicketRequest{Workbook: "film"}).Want(404)
}
