// Package filmtest makes tiny HLS films with ffmpeg, serves them as a CDN would, and decodes them.
package filmtest

import (
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/need"
)

// FrameRate is the number of pictures in a segment, which lasts a second.
const FrameRate = 5

// Options of ffmpeg's HLS muxer, each for a film whose main playlist is master.m3u8.
const (
	TS         = "-master_pl_name master.m3u8 index.m3u8"
	FMP4       = "-hls_segment_type fmp4 " + TS
	ByteRanges = "-hls_flags single_file "
	// SeparateAudio puts each rendition in a folder of its own.
	SeparateAudio = "-var_stream_map v:0,agroup:sound\ta:0,agroup:sound,default:yes " +
		"-master_pl_name master.m3u8 r%v/index.m3u8"
)

// Make returns a folder with a film of that length. Spaces part the options, and a tab is a space within one.
func Make(t testing.TB, seconds int, options string) string {
	t.Helper()
	rate := strconv.Itoa(FrameRate)
	args := strings.Split("-v error -f lavfi -i testsrc2=s=64x48:r="+rate+" -f lavfi -i sine=r=22050 -t "+
		strconv.Itoa(seconds)+" -map 0 -map 1 -c:v libx264 -preset ultrafast -pix_fmt yuv420p -g "+rate+
		" -b:v 40k -c:a aac -b:a 16k -f hls -hls_time 1 -hls_playlist_type vod "+options, " ")
	for i := range args {
		args[i] = strings.ReplaceAll(args[i], "\t", " ")
	}
	cmd := exec.CommandContext(t.Context(), need.Program(t, "ffmpeg"), args...)
	cmd.Dir = t.TempDir()
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("ffmpeg: %v\n%s", err, output)
	}
	return cmd.Dir
}

// Frames returns the hash of each picture, and of each frame of sound, that ffmpeg decodes before it ends or fails.
func Frames(t testing.TB, playlist string) (pictures, sound []string) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), need.Program(t, "ffmpeg"), "-v", "error", "-i", playlist,
		"-map", "0:v:0", "-map", "0:a:0", "-vsync", "passthrough", "-f", "framemd5", "-")
	var log strings.Builder
	cmd.Stderr, cmd.Env = &log, append(os.Environ(), "http_proxy=")
	output, err := cmd.Output()
	if err != nil || log.Len() > 0 {
		t.Logf("ffmpeg: %v\n%.1000s", err, log.String())
	}
	for line := range strings.Lines(string(output)) {
		switch hash := line[strings.LastIndexByte(line, ' ')+1:]; line[0] {
		case '0':
			pictures = append(pictures, hash)
		case '1':
			sound = append(sound, hash)
		}
	}
	return pictures, sound
}

// A CDN serves a folder to every origin, and keeps all that it is sent.
type CDN struct {
	URL, Dir string

	mu     sync.Mutex
	seen   strings.Builder
	before map[string]func()
}

// NewCDN serves dir until the test ends.
func NewCDN(t testing.TB, dir string) *CDN {
	c := &CDN{Dir: dir, before: map[string]func(){}}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.seen.Write(must.Get(httputil.DumpRequest(r, true)))
		if do := c.before[r.URL.Path]; do != nil {
			delete(c.before, r.URL.Path)
			do()
		}
		w.Header().Set("Access-Control-Allow-Origin", "*")
		http.FileServer(http.Dir(dir)).ServeHTTP(w, r)
	}))
	t.Cleanup(server.Close)
	c.URL = server.URL
	return c
}

// Before runs do when path is next asked for, before the answer.
func (c *CDN) Before(path string, do func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.before[path] = do
}

// WantNoCredential fails the test unless the CDN has had requests, and none with a token or a ticket.
func (c *CDN) WantNoCredential(t testing.TB, token string) {
	t.Helper()
	c.mu.Lock()
	defer c.mu.Unlock()
	seen := c.seen.String()
	if lower := strings.ToLower(seen); seen == "" || strings.Contains(seen, token) ||
		strings.Contains(lower, "authorization") || strings.Contains(lower, "ticket") {
		t.Errorf("the CDN saw:\n%s", seen)
	}
}
