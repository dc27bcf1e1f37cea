package hlsfilm

import (
	"io/fs"
	"testing"

	"github.com/keyturn/keyturn/release/api"
)

func FuzzPackedFilmReadsBack(f *testing.F) {
	f.Add("https://cdn.example/a", "b/index.m3u8", "#EXTM3U\n#EXTINF:1,\n0.ts\n#EXT-X-ENDLIST\n")
	f.Fuzz(func(t *testing.T, base, name, text string) {
		packed, err := Pack(&api.HLSFilm{BaseURL: base, Main: name, Playlists: map[string]string{name: text}})
		if err != nil {
			return
		}
		film, err := Unpack(packed)
		if err != nil {
			t.Fatal(err)
		}
		got, err := fs.ReadFile(film, film.Main)
		if want, _ := BaseURL(base); err != nil || string(got) != text || film.Main != name || film.BaseURL != want {
			t.Errorf("%q at %q reads back as %q at %q: %q, %v", name, base, film.Main, film.BaseURL, got, err)
		}
	})
}
