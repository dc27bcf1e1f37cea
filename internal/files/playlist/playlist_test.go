package playlist

import (
	"io/fs"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/keyturn/keyturn/internal/testkit/must"
)

const (
	master = `#EXTM3U
#EXT-X-MEDIA:TYPE=AUDIO,NAME="a,URI=b", URI="sound/a.m3u8",DEFAULT=YES
#EXT-X-MEDIA:TYPE=CLOSED-CAPTIONS,NAME="c"
#EXT-X-STREAM-INF:BANDWIDTH=1
v.m3u8
`
	ranges = "#EXTM3U\r\n#EXT-X-MAP:URI=\"a.mp4\",BYTERANGE=\"7\"\r#EXTINF:1.5,x\n\n#EXT-X-BYTERANGE:10@7\na.mp4\n" +
		"#EXT-X-BYTERANGE:5\n#EXTINF:2\na.mp4\n#EXTINF:2,\nb.mp4"
)

func TestRangesFollowEachOther(t *testing.T) {
	var got []Range
	for _, line := range must.Get(Parse(ranges)).Lines {
		if line.Kind != Other {
			got = append(got, line.Range)
		}
	}
	if want := []Range{{0, 7}, {7, 10}, {17, 5}, {}}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestOnlyTheURIIsReplaced(t *testing.T) {
	line := must.Get(Parse(master)).Lines[1]
	if got := line.WithURI("x"); got != `#EXT-X-MEDIA:TYPE=AUDIO,NAME="a,URI=b",URI="x",DEFAULT=YES` {
		t.Error(got)
	}
}

func TestMalformedPlaylists(t *testing.T) {
	for _, text := range []string{
		"", "a.ts", "#EXTINF:1,", "#EXTINF:NaN,\na", "#EXTINF:-1,\na", "#EXTINF:1,\na\x00", "#EXTINF:1,\n\xff",
		"#EXTINF:1,\n#EXT-X-BYTERANGE:5\na", "#EXTINF:1,\n#EXT-X-BYTERANGE:0@0\na",
		"#EXTINF:1,\n#EXT-X-BYTERANGE:1@-1\na", "#EXTINF:1,\n#EXT-X-BYTERANGE:9223372036854775807@1\na",
		`#EXT-X-MAP:URI="a",URI="b"`, `#EXT-X-MAP:URI="a`, `#EXT-X-MAP:uri="a"`, "#EXT-X-MAP",
		"#EXTINF:1,\na\n#EXT-X-STREAM-INF:BANDWIDTH=1\nb", strings.Repeat("#EXTINF:1,\na\n", maxLines),
	} {
		if _, err := Parse("#EXTM3U\n" + text); err == nil {
			t.Errorf("%.60q was accepted", text)
		}
	}
}

func TestLinesAreNumberedWhateverEndsThem(t *testing.T) {
	for _, end := range []string{"\n", "\r", "\r\n"} {
		for _, bad := range []string{"a.ts", "#\xff", strings.Repeat("#", maxLineSize)} {
			var err error
			for _, last := range Scan(iotest.HalfReader(strings.NewReader("#EXTM3U" + end + end + bad + end))) {
				err = last
			}
			if err == nil || !strings.HasPrefix(err.Error(), "line 3: ") {
				t.Errorf("%q and %.9q gave %v", end, bad, err)
			}
		}
	}
}

func TestResolve(t *testing.T) {
	for uri, want := range map[string]string{
		"a.ts": "v/a.ts", "../a%20b.ts?x=/../..": "a b.ts", "100%.ts": "v/100%.ts", "./a:b": "v/a:b",
		"../../a": "", "%2E%2E/%2E%2E/a": "", "/a": "", "//host/a": "", "https://host/a": "", "data:,a": "",
		`..\a`: "", "..": "", "?a": "",
	} {
		if got, err := Resolve("v/index.m3u8", uri); got != want || (err == nil) != (want != "") {
			t.Errorf("%s gave %q and %v, want %q", uri, got, err, want)
		}
	}
}

// FuzzParse checks that a playlist whose URIs are rewritten reads back as one that names the same files.
func FuzzParse(f *testing.F) {
	f.Add(master)
	f.Add(ranges)
	f.Add("#EXTM3U\n#EXT-X-KEY:METHOD=NONE\n#EXT-X-GAP\n#EXTINF:1,\n../%23a+b%22:%0A.ts?c\n#EXT-X-ENDLIST")
	f.Fuzz(func(t *testing.T, text string) {
		const from = "a/b/index.m3u8"
		list, err := Parse(text)
		if err != nil {
			return
		}
		var written []string
		targets := map[int]string{}
		for i, line := range list.Lines {
			if line.Range.Offset < 0 || line.Range.Offset+line.Range.Length < 0 {
				t.Fatalf("%q has the range %v", line.String(), line.Range)
			}
			written = append(written, line.String())
			if target, err := Resolve(from, line.URI); err == nil && !fs.ValidPath(target) {
				t.Fatalf("%q leads to %q", line.URI, target)
			} else if err == nil && !list.Has("EXT-X-BYTERANGE") {
				targets[i], written[i] = target, line.WithURI(Relative(from, target))
			}
		}
		again, err := Parse(strings.Join(written, "\n"))
		if err != nil || len(again.Lines) != len(list.Lines) {
			t.Fatalf("%q does not read back: %v", written, err)
		}
		for i, want := range targets {
			if got, err := Resolve(from, again.Lines[i].URI); got != want || again.Lines[i].Kind != list.Lines[i].Kind {
				t.Fatalf("%q names %q (%v), want %q", written[i], got, err, want)
			}
		}
	})
}
