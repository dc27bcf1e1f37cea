package browser

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
)

const (
	segmentSize = 1 << 20
	// The plaintext in the first segment of a ktstream1 entry, and in each later one.
	firstContent, laterContent = segmentSize - 56, segmentSize - 16
)

// streamPage reports what a read gave as its length, its SHA-256, and the code that it failed with.
const streamPage = `<!doctype html><script type="module">
import { Client, readBundle } from '%[1]s/keyturn.js';
const client = new Client({ url: '%[1]s', token: %[2]q });
window.openFilm = async (url) => { window.film = await (await readBundle(new URL(url))).file('film', client); };
window.report = async (read) => {
  const parts = [];
  let code = '';
  try {
    const result = await read();
    for await (const part of result instanceof ReadableStream ? result : [result]) parts.push(part);
  } catch (error) {
    code = error.code ?? String(error);
  }
  const all = await new Blob(parts).arrayBuffer();
  const sum = Array.from(new Uint8Array(await crypto.subtle.digest('SHA-256', all)),
    (byte) => byte.toString(16).padStart(2, '0'));
  return [all.byteLength, sum.join(''), code].join(' ');
};
</script>`

// A bundleHost serves one bundle by ranges to any origin, and notes the ranges.
type bundleHost struct {
	mu     sync.Mutex
	bundle []byte
	asked  [][2]int
}

func (h *bundleHost) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	h.mu.Lock()
	bundle := h.bundle
	first, last := 0, len(bundle)-1
	_, _ = fmt.Sscanf(r.Header.Get("Range"), "bytes=%d-%d", &first, &last)
	h.asked = append(h.asked, [2]int{first, last})
	h.mu.Unlock()
	w.Header().Set("Access-Control-Allow-Origin", "*")
	w.Header().Set("Access-Control-Expose-Headers", "Content-Range")
	w.Header().Set("Cache-Control", "no-store")
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(bundle))
}

// serve sets the bundle, and returns the ranges that were asked for since the last call.
func (h *bundleHost) serve(bundle []byte) (asked [][2]int) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.bundle, asked, h.asked = bundle, h.asked, nil
	return asked
}

func TestStreamByRanges(t *testing.T) {
	t.Parallel()
	b, mux, host := newTab(t), http.NewServeMux(), new(bundleHost)
	site, cdn := httptest.NewServer(mux), httptest.NewServer(host)
	defer site.Close()
	defer cdn.Close()
	server := servertest.Start(t, servertest.Options{Args: []string{"--memory", "--cors-origin", site.URL}})
	mux.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) {
		_, _ = fmt.Fprintf(w, streamPage, server.URL, operator)
	})
	film := make([]byte, firstContent+3*laterContent+100_000)
	rand.Read(film)
	writeFiles(t, server.Dir, map[string]string{"film": string(film)})
	server.Run(operator, "seal", "film", "--stream", "--id", "film", "-o", "film.wbundle").Want(0)
	sealed := must.Get(os.ReadFile(filepath.Join(server.Dir, "film.wbundle")))
	start := bytes.Index(sealed, []byte("ktstream1")) + len("ktstream1")
	at := func(segment int) int { return start + segment*segmentSize }
	check := func(name, read string, want []byte, code string) {
		t.Helper()
		got := b.eval("report(() => film.%s)", read)
		if want := fmt.Sprintf("%d %x %s", len(want), sha256.Sum256(want), code); got != want {
			t.Errorf("%s, %s:\n got %s\nwant %s", name, read, got, want)
		}
	}
	b.open(site.URL)
	b.until("window.report")

	host.serve(sealed)
	b.eval("openFilm(%q)", cdn.URL)
	opening := 0
	for _, asked := range host.serve(sealed) {
		opening += asked[1] - asked[0] + 1
	}
	if opening > 100_000 {
		t.Errorf("opening the entry fetched %d bytes", opening)
	}
	const third = firstContent + laterContent
	for _, c := range []struct {
		read     string
		want     []byte
		segments []int
	}{
		{"stream()", film, []int{0, 1, 2, 3, 4}},
		{"read(0, 1)", film[:1], []int{0}},
		{fmt.Sprintf("read(%d, 2)", firstContent-1), film[firstContent-1:][:2], []int{0, 1}},
		{fmt.Sprintf("read(%d, %d)", firstContent, laterContent), film[firstContent:third], []int{1}},
		{fmt.Sprintf("read(%d, 1000)", third+7), film[third+7:][:1000], []int{2}},
		{fmt.Sprintf("stream(%d)", third+laterContent+1), film[third+laterContent+1:], []int{3, 4}},
		{fmt.Sprintf("read(%d, 99)", len(film)-5), film[len(film)-5:], []int{4}},
	} {
		check("whole", c.read, c.want, "")
		var touched []int
		for _, asked := range host.serve(sealed) {
			for n := (asked[0] - start) / segmentSize; n <= (asked[1]-start)/segmentSize; n++ {
				touched = append(touched, n)
			}
		}
		if !slices.Equal(touched, c.segments) {
			t.Errorf("%s fetched the segments %v, want %v", c.read, touched, c.segments)
		}
	}

	// The zip's directory is made to agree with a cut, so that only the stream can notice it.
	cut := func(end int) []byte {
		changed := slices.Clone(sealed)
		sizes := changed[bytes.LastIndex(changed, []byte("PK\x01\x02"))+20:]
		size := uint32(end - start + len("ktstream1"))
		binary.LittleEndian.PutUint32(sizes, size)
		binary.LittleEndian.PutUint32(sizes[4:], size)
		return changed
	}
	for name, c := range map[string]struct {
		bundle []byte
		good   int
	}{
		"cut between segments": {cut(at(3)), third},
		"cut in a segment":     {cut(at(2) + 1000), third},
		"reordered": {
			slices.Concat(sealed[:at(1)], sealed[at(2):at(3)], sealed[at(1):at(2)], sealed[at(3):]), firstContent,
		},
	} {
		host.serve(c.bundle)
		b.eval("openFilm(%q)", cdn.URL)
		check(name, "stream()", film[:c.good], "auth_failed")
		check(name, "read()", nil, "auth_failed")
		check(name, fmt.Sprintf("read(%d, 1)", third), nil, "auth_failed")
		check(name, "read(5, 5)", film[5:10], "")
	}
}
