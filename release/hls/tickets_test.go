package hls_test

import (
	"net/http"
	"net/http/httptest"
	"path"
	"runtime"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/records/hlsfilm"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/servertest"
	"github.com/keyturn/keyturn/release"
	"github.com/keyturn/keyturn/release/api"
	"github.com/keyturn/keyturn/release/hls"
)

// A heapRecorder notes the live heap when the answer starts, which is what a slow viewer would keep.
type heapRecorder struct {
	*httptest.ResponseRecorder
	heap int64
}

func (r *heapRecorder) Write(p []byte) (int, error) {
	if r.heap == 0 {
		r.heap = liveHeap()
	}
	return r.ResponseRecorder.Write(p)
}

func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC() // The second empties the pools.
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestAViewerHoldsLittleOfALongPlaylist(t *testing.T) {
	const segments = 50_000
	s := servertest.New(t, nil, release.Config{})
	must.Succeed(t, s.Server.AddLane(t.Context(), hls.Options{}))
	s.Put(servertest.OperatorToken, escrow.KeyID("film", hlsfilm.KeyPath(0)), "")
	c := s.Client(servertest.OperatorToken)
	must.Succeed(t, c.AddHLSFilm(t.Context(), api.HLSFilm{
		Edition: "film", BaseURL: "https://cdn.test", Main: "v/a.m3u8",
		Playlists: map[string]string{"v/a.m3u8": "#EXTM3U\n" + strings.Repeat("#EXTINF:1,\n0.ts\n", segments)},
	}))
	address := must.Get(c.HLSTicket(t.Context(), api.HLSTicketRequest{Workbook: "film"})).Path

	before, answer := liveHeap(), &heapRecorder{ResponseRecorder: httptest.NewRecorder()}
	s.Server.ServeHTTP(answer, httptest.NewRequestWithContext(t.Context(), http.MethodGet, address, nil))
	if got := strings.Count(answer.Body.String(), "\nhttps://cdn.test/v/0.ts\n"); got != segments {
		t.Errorf("the playlist has %d segments", got)
	}
	if held := answer.heap - before; held > 1<<20 {
		t.Errorf("the answer holds %d KiB", held>>10)
	}
	s.Call(http.MethodGet, path.Dir(address), "", nil).Want(http.StatusNotFound)
}
