package objects

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/internal/testkit/need"
	"github.com/keyturn/keyturn/internal/testkit/s3test"
)

func TestAMistypedOriginIsNoFolder(t *testing.T) {
	for _, location := range []string{"", "s3:/media", "S3://media", "s3//media", "s3://", "https://cdn.example/a"} {
		if origin, err := OpenOrigin(location); err == nil {
			t.Errorf("%q is taken for %s", location, origin)
		}
	}
}

func TestAnOriginMayHaveAColonOrBeALink(t *testing.T) {
	need.Unix(t, "links, and colons in names")
	t.Chdir(t.TempDir())
	must.Succeed(t, os.Symlink("later", "link"))
	for location, dir := range map[string]string{"media:2": "media:2", "link": "later"} {
		origin := must.Get(OpenOrigin(location))
		must.Succeed(t, origin.Publish(t.Context(), "a", strings.NewReader("x"), 1, PublishOptions{}))
		if got := must.Get(os.ReadFile(filepath.Join(dir, "a"))); string(got) != "x" {
			t.Errorf("%s holds %q", dir, got)
		}
	}
}

func TestAnObjectInS3HasItsMediaType(t *testing.T) {
	server, b := startS3(t, s3test.Options{})
	for name, size := range map[string]int{"whole": 10, "in-parts": large} {
		must.Succeed(t, b.Publish(t.Context(), name, bytes.NewReader(make([]byte, size)), int64(size),
			PublishOptions{MediaType: "video/mp2t"}))
		if got := server.MediaType("p/" + name); got != "video/mp2t" {
			t.Errorf("%s is served as %q", name, got)
		}
	}
}
