package browser

import (
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/internal/testkit/filmtest"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/need"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
)

// playerPage runs the lines that the guide gives, with a short buffer so that a short film is not fetched at once.
const playerPage = `<!doctype html><video muted></video><script src="hls.js"></script><script>
const video = document.querySelector('video');
Object.assign(Hls.DefaultConfig, {maxBufferLength: 2, maxMaxBufferLength: 2});
function play(playlist, token) {
  DOCS
  hls.on(Hls.Events.ERROR, (_, error) => {
    document.body.append(error.details + ' ');
    if (error.details === 'keyLoadError') window.refused = error.response.code;
  });
  return video.play();
}
</script>`

func TestHLSPlaysSeeksAndStops(t *testing.T) {
	t.Parallel()
	need.NodeModules(t, "testdata/player")
	b, dir := newTab(t), t.TempDir()
	site, cdn := httptest.NewServer(http.FileServer(http.Dir(dir))), filmtest.NewCDN(t, t.TempDir())
	defer site.Close()
	server := servertest.Start(t, servertest.Options{Args: []string{"--cors-origin", site.URL}})
	guide := must.Get(os.ReadFile("../../docs/guides/protect-a-video.md"))
	lines := regexp.MustCompile("(?s)```js\n(.*?)```").FindSubmatch(guide)[1]
	writeFiles(t, dir, map[string]string{
		"hls.js": string(must.Get(os.ReadFile("testdata/player/node_modules/hls.js/dist/hls.min.js"))),
		"index.html": strings.Replace(playerPage, "DOCS", strings.NewReplacer("https://keys.example.com", server.URL,
			"'https://cdn.example.com/film/index.m3u8'", "playlist").Replace(string(lines)), 1),
	})
	ann := server.Token("ann", "client", "")
	for _, c := range []struct {
		id, options       string
		ticket, subtitles bool
	}{
		{id: "ts", options: filmtest.ByteRanges + filmtest.TS, subtitles: true},
		{id: "fmp4", options: "-hls_segment_type fmp4 " + filmtest.SeparateAudio},
		{id: "by-url", options: filmtest.ByteRanges + filmtest.FMP4, ticket: true, subtitles: true},
	} {
		source := filmtest.Make(t, 40, c.options)
		if c.subtitles {
			addSubtitles(t, source)
		}
		server.Run(operator, "hls", "seal", source, "--id", c.id, "-o", filepath.Join(cdn.Dir, c.id),
			"--base-url", cdn.URL+"/"+c.id, "--rotate", "3").Want(0)
		playlist, token := cdn.URL+"/"+c.id+"/master.m3u8", ann
		if c.ticket {
			playlist, token = strings.TrimSpace(server.Run(ann, "hls", "url", c.id).Want(0).Stdout), "none"
		}
		b.open(site.URL)
		b.eval("void play(%q, %q)", playlist, token)
		b.until("video.currentTime > 0.5 && video.videoWidth === 64 && video.webkitAudioDecodedByteCount > 0")
		if c.subtitles {
			b.until("[...video.textTracks].some((track) => track.cues?.[0]?.text === 'The butler did it.')")
		}
		b.eval("video.currentTime = 14")
		b.until("video.currentTime > 15.2 && (video.pause(), true)")

		server.Run(operator, "revoke", "--workbook", c.id).Want(0)
		b.eval("void video.play().catch(() => {})")
		b.until("window.refused === 404 && (video.readyState < 3 || video.paused)")
		if got := b.eval("video.buffered.end(video.buffered.length - 1) < 39"); got != "true" {
			t.Errorf("%s played on to %s", c.id, b.eval("video.currentTime"))
		}
	}
	cdn.WantNoCredential(t, ann)
}

func addSubtitles(t *testing.T, dir string) {
	master := string(must.Get(os.ReadFile(filepath.Join(dir, "master.m3u8"))))
	writeFiles(t, dir, map[string]string{
		"master.m3u8": strings.Replace(master, "#EXT-X-STREAM-INF:", `#EXT-X-MEDIA:TYPE=SUBTITLES,GROUP-ID="text",`+
			`NAME="en",DEFAULT=YES,URI="text/en.m3u8"`+"\n"+`#EXT-X-STREAM-INF:SUBTITLES="text",`, 1),
		"text/en.m3u8": "#EXTM3U\n#EXT-X-TARGETDURATION:40\n#EXTINF:40,\nen.vtt\n#EXT-X-ENDLIST\n",
		"text/en.vtt":  "WEBVTT\n\n00:00.000 --> 00:39.000\nThe butler did it.\n",
	})
}
