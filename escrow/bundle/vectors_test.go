package bundle_test

import (
	"encoding/hex"
	"encoding/json"
	"os"
	"path/filepath"
	"testing"

	"github.com/keyturn/keyturn/escrow"
	"github.com/keyturn/keyturn/escrow/bundle"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/posture"
)

func testdata(t testing.TB, name string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join("testdata", name))
	must.Succeed(t, err)
	return data
}

func readVectors(t testing.TB, name string) (*keyring, tree) {
	t.Helper()
	var vectors struct{ Entries []map[string]string }
	must.Succeed(t, json.Unmarshal(testdata(t, name), &vectors))
	keys, files := newKeyring(), tree{}
	for _, entry := range vectors.Entries {
		key, err := hex.DecodeString(entry["key"])
		must.Succeed(t, err)
		plaintext, err := hex.DecodeString(entry["plaintext"])
		must.Succeed(t, err)
		keys.keys[entry["key_id"]], files[entry["path"]] = escrow.Key(key), string(plaintext)
	}
	return keys, files
}

func shopKeys(t testing.TB) *keyring {
	keys, _ := readVectors(t, "shop.json")
	return keys
}

// The shop files were made with Erlang/OTP's crypto and zip, as Workbooks engines make theirs.
func TestOpensBundlesMadeByErlang(t *testing.T) {
	keys, files := readVectors(t, "shop.json")
	expectOpens(t, testdata(t, "shop.html"), keys, files)
	files["workbook.html"] = page
	expectOpens(t, testdata(t, "shop.wbundle"), keys, files)

	b, err := bundle.Load("testdata/shop.wbundle")
	must.Succeed(t, err)
	defer b.Close()
	first := bundle.Entry{Path: "vfs.sqlite", Size: 272, Mode: 0o644, KeyID: "shop:dmZzLnNxbGl0ZQ"}
	if b.ID != "shop" || b.Created.Unix() != 1780000000 || b.Posture != posture.GatedData || b.Entries[0] != first {
		t.Errorf("got %+v", b.Manifest)
	}
}

// The v1 files are as keyturn first wrote them. Copies like them have been
// shipped, so they must go on opening: never make them anew.
func TestOpensOurFirstFormats(t *testing.T) {
	keys, files := readVectors(t, "v1.json")
	files["index.html"], files["empty/"] = "<h1>Shop</h1>\n", ""
	for name, format := range map[string]string{"v1.wbundle": "wbundle/1", "v1.html": "wbundle-html/1"} {
		expectOpens(t, testdata(t, name), keys, files)
		b := read(t, testdata(t, name))
		script := bundle.Entry{Path: "run.sh", Size: 10, Mode: 0o755, KeyID: "shop~2:cnVuLnNo"}
		if b.Format != format || b.Posture != posture.GatedData || b.Entries[len(b.Entries)-1] != script {
			t.Errorf("%s: got %+v", name, b.Manifest)
		}
	}
}
