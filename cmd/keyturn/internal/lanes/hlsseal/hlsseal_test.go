package hlsseal

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"io"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/internal/testkit/must"
)

const end = "\n#EXT-X-ENDLIST\n"

// folder has a.ts, b.ts and the given playlists, each after its name.
func folder(playlists ...string) fstest.MapFS {
	files := fstest.MapFS{"a.ts": {Data: []byte("0123456789")}, "b.ts": {Data: []byte("b")}}
	for pair := range slices.Chunk(playlists, 2) {
		files[pair[0]] = &fstest.MapFile{Data: []byte("#EXTM3U\n" + pair[1])}
	}
	return files
}

// render shortens each key's tag to "KEY number iv".
func render(film *Film, prefix string) map[string]string {
	edition := &Edition{Film: film, Prefix: prefix}
	for i := range film.Keys {
		edition.Escrowed = append(edition.Escrowed, escrow.NamedKey{ID: strconv.Itoa(i)})
	}
	texts := must.Get(edition.Render())
	for name, text := range texts {
		texts[name] = strings.NewReplacer(`#EXT-X-KEY:METHOD=AES-128,URI="/hls/keys/`, "KEY ",
			`",IV=0x`+strings.Repeat("0", 31), " ", "#EXTM3U\n"+editionComment+prefix+"\n", "").Replace(text)
	}
	return texts
}

func TestRender(t *testing.T) {
	files := folder(
		"master.m3u8", `#EXT-X-SESSION-DATA:DATA-ID="x",URI="data.json"
#EXT-X-I-FRAME-STREAM-INF:BANDWIDTH=1,URI="frames.m3u8"
#EXT-X-STREAM-INF:BANDWIDTH=1
v/one.m3u8?x`,
		"frames.m3u8", "#EXT-X-I-FRAMES-ONLY\n#EXTINF:1,\n#EXT-X-BYTERANGE:2@4\na.ts"+end,
		"two.m3u8", "#EXT-X-VERSION:1\n#EXTINF:1,\nb.ts\n#EXTINF:1,\nc%41.ts"+end,
		"v/one.m3u8", `#EXT-X-VERSION:6
#EXT-X-KEY:METHOD=NONE
#EXT-X-NEW:A="b"
#EXTINF:1,
#EXT-X-MAP:URI="../a.ts",BYTERANGE="2@0"
#EXT-X-BYTERANGE:3@2
../a.ts
#EXT-X-GAP
#EXTINF:1,
gap.ts
#EXTINF:1,
../b.ts
#EXTINF:1,
../a.ts`+end,
		"data.json", "", "._two.m3u8", "", "c%41.ts", "")
	files["two.m3u8"].Data = append([]byte("\ufeff"), bytes.ReplaceAll(files["two.m3u8"].Data, []byte("\n"),
		[]byte("\r\n"))...)
	film := must.Get(Read(files, 2))
	texts := render(film, "film")
	for name, want := range map[string]string{
		"master.m3u8": "#EXT-X-SESSION-DATA:DATA-ID=\"x\",URI=\"data.json\"\n" +
			"#EXT-X-STREAM-INF:BANDWIDTH=1\nv/one.m3u8\n",
		"two.m3u8": "#EXT-X-VERSION:2\nKEY 0 1\n#EXTINF:1,\nb.ts\nKEY 0 2\n#EXTINF:1,\nc%2541.ts" + end,
		"v/one.m3u8": `#EXT-X-VERSION:6
#EXT-X-NEW:A="b"
#EXTINF:1,
KEY 1 3
#EXT-X-MAP:URI="../a.0-1.ts"
KEY 1 4
../a.2-4.ts
#EXT-X-GAP
#EXTINF:1,
gap.ts
KEY 0 1
#EXTINF:1,
../b.ts
KEY 2 5
#EXTINF:1,
../a.ts` + end,
	} {
		if texts[name] != want {
			t.Errorf("%s is\n%s\nwant\n%s", name, texts[name], want)
		}
	}
	if len(texts) != 3 || film.Playlists[0] != "master.m3u8" || len(film.Warnings) != 2 ||
		!slices.Equal(film.LeftOut, []string{"._two.m3u8", "data.json"}) {
		t.Errorf("got %q, leaving out %q, with the warnings %q", film.Playlists, film.LeftOut, film.Warnings)
	}
	if text := render(film, "film~2")["v/one.m3u8"]; !strings.Contains(text, "\n../edition-2/b.ts\n") {
		t.Error(text)
	}
}

func TestTheKeyChangesAboutEveryMinute(t *testing.T) {
	files, text := folder(), "#EXTM3U"
	for i := range 21 {
		files[strconv.Itoa(i)], text = &fstest.MapFile{}, text+"\n#EXTINF:5.99,\n"+strconv.Itoa(i)
	}
	files["index.m3u8"] = &fstest.MapFile{Data: []byte(text + end)}
	for i, p := range must.Get(Read(files, 0)).pieces {
		if p.key != i/10 {
			t.Errorf("segment %d has the key %d", i, p.key)
		}
	}
}

func TestWhatCannotBeProtectedIsRefused(t *testing.T) {
	const segment, variant = "#EXTINF:1,\na.ts", "#EXT-X-STREAM-INF:BANDWIDTH=1\n"
	for _, c := range [][2]string{
		{segment, "live"},
		{`#EXT-X-KEY:METHOD=SAMPLE-AES,URI="k"` + "\n" + segment + end, "encrypted already"},
		{`#EXT-X-SESSION-KEY:METHOD=AES-128,URI="k"` + "\n" + variant + "x", "encrypted already"},
		{`#EXT-X-PART:DURATION=1,URI="b.ts"` + "\n" + segment + end, "EXT-X-PART"},
		{`#EXT-X-CONTENT-STEERING:SERVER-URI="s"` + "\n" + variant + "x", "another host"},
		{"#EXTINF:1,\nhttps://cdn.test/a.ts" + end, "not a relative URI"},
		{`#EXT-X-MAP:URI="/a.ts"` + "\n" + segment + end, "not a relative URI"},
		{"#EXTINF:1,\n../a.ts" + end, "inside the folder"},
		{"#EXTINF:1,\nc.ts" + end, "c.ts is missing"},
		{"#EXT-X-BYTERANGE:5@6\n" + segment + end, "has 10 bytes"},
		{"#EXTINF:1,\nindex.m3u8" + end, "two files"},
		{variant + "index.m3u8", "master playlist too"},
		{variant + "a.ts", "#EXTM3U"},
		{"#EXT-X-GAP\n" + segment + end, "no segment"},
		{"#EXT-X-I-FRAMES-ONLY\n#EXT-X-BYTERANGE:5@0\n" + segment + end, "left out"},
	} {
		if _, err := Read(folder("index.m3u8", c[0]), 0); err == nil || !strings.Contains(err.Error(), c[1]) {
			t.Errorf("%q gave %v, want %q", c[0], err, c[1])
		}
	}
}

func TestPaddingAtEveryEdge(t *testing.T) {
	key, iv := []byte("0123456789abcdef"), []byte("fedcba9876543210")
	for _, size := range []int64{0, 1, 15, 16, 17, chunkSize - 1, chunkSize, chunkSize + 1, 3 * chunkSize} {
		plain := make([]byte, size)
		_, _ = rand.Read(plain)
		got := must.Get(io.ReadAll(must.Get(newEncrypter(bytes.NewReader(plain), size, key, iv))))
		cipher.NewCBCDecrypter(must.Get(aes.NewCipher(key)), iv).CryptBlocks(got, got)
		padding := 16 - int(size%16)
		if !bytes.Equal(got, append(plain, bytes.Repeat([]byte{byte(padding)}, padding)...)) ||
			int64(len(got)) != sealedSize(size) {
			t.Errorf("%d bytes do not decrypt", size)
		}
		if _, err := io.ReadAll(must.Get(newEncrypter(bytes.NewReader(plain), size+1, key, iv))); err == nil {
			t.Errorf("a source of %d bytes passed for a longer one", size)
		}
	}
}
