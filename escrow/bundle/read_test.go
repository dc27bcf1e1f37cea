package bundle_test

import (
	"archive/zip"
	"bytes"
	"compress/flate"
	"context"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/escrow/bundle"
	"github.com/keyturn/keyturn/internal/testkit/must"
	"github.com/keyturn/keyturn/posture"
)

func withRef(ref string) string {
	return `{"id":"shop","format":"wbundle/1","key_refs":{"a":` + ref + `}}`
}

const refOfA = `{"key_id":"shop:YQ","algo":"aes-256-gcm"}`

// deflated is a member that holds content and declares size.
func deflated(name, content string, size uint64) member {
	var out bytes.Buffer
	w, _ := flate.NewWriter(&out, flate.BestSpeed)
	_, _ = w.Write([]byte(content))
	_ = w.Close()
	return member{name, out.String(), func(h *zip.FileHeader) {
		h.Method, h.UncompressedSize64, h.CRC32 = zip.Deflate, size, crc32.ChecksumIEEE([]byte(content))
	}}
}

func TestUnsafeNames(t *testing.T) {
	for name, text := range map[string]string{
		"../x": "..", "a/../../x": "..", `..\x`: "..", "a/..": "..", "../": "..",
		"/etc/x": "absolute", `\x`: "absolute", `C:\x`: "absolute", "c:/x": "absolute",
		"": "empty", "/": "empty", ".": "component", "./a": "component", "a//b": "component",
		"a\x00b": "NUL", "caf\xe9": "UTF-8", strings.Repeat("a/", 3000) + "a": "4,096",
	} {
		_, err := tryRead(foreignZip(t, publicManifest, member{name: name}))
		expectError(t, err, bundle.ErrInvalid, text)
	}
	_, err := tryRead(foreignZip(t, publicManifest, member{name: "/\x1b[2J"}))
	expectError(t, err, bundle.ErrInvalid, `"/\x1b[2J"`)
}

func TestRefusedBundles(t *testing.T) {
	a := member{name: "a", data: "data"}
	edited := func(edit func(*zip.FileHeader)) []byte {
		return foreignZip(t, publicManifest, member{"a", "data", edit})
	}
	zeros := strings.Repeat("\x00", 2<<20)
	whole := foreignZip(t, publicManifest, a)
	for text, data := range map[string][]byte{
		"file is empty":         nil,
		"neither a zip":         []byte("hello"),
		"cut short":             whole[:len(whole)-10],
		"no manifest.json":      foreignZip(t, "", a),
		"manifest.json: unexp":  foreignZip(t, "{"),
		`format is "wbundle/2"`: foreignZip(t, `{"format":"wbundle/2"}`),
		"named manifest.json":   foreignZip(t, publicManifest, member{name: "manifest.json", data: publicManifest}),
		"user_manifest":         foreignZip(t, `{"format":"wbundle/1","user_manifest":"../x"}`),
		`"a": two entries`:      foreignZip(t, publicManifest, a, a),
		`"b": two entries`:      foreignZip(t, publicManifest, member{name: "b/"}, member{name: "b"}),
		`"a": it is both`:       foreignZip(t, publicManifest, member{name: "a/b/c"}, a),
		"a symbolic link":       edited(func(h *zip.FileHeader) { h.SetMode(fs.ModeSymlink) }),
		"a device":              edited(func(h *zip.FileHeader) { h.SetMode(fs.ModeDevice) }),
		"zip password":          edited(func(h *zip.FileHeader) { h.Flags |= 1 }),
		"method 12":             edited(func(h *zip.FileHeader) { h.Method = 12 }),
		"size is false":         edited(func(h *zip.FileHeader) { h.UncompressedSize64 = 3 }),
		"overlaps": edited(func(h *zip.FileHeader) {
			h.CompressedSize64, h.UncompressedSize64 = 1<<63, 1<<63
		}),
		`"z": its size is`:     foreignZip(t, publicManifest, deflated("z", "x", 1<<40)),
		"not among the zip's":  foreignZip(t, withRef(refOfA)),
		"yet has a key":        foreignZip(t, strings.Replace(withRef(refOfA), `"a"`, `"a/"`, 1), member{name: "a/"}),
		`algo is "rot13"`:      foreignZip(t, withRef(`{"key_id":"x","algo":"rot13"}`), a),
		"invalid key id":       foreignZip(t, withRef(`{"algo":"aes-256-gcm"}`), a),
		"deflates too well":    foreignZip(t, withRef(refOfA), deflated("a", zeros, 2<<20)),
		"gated_route does not": foreignZip(t, `{"format":"wbundle/1","posture":"gated_route"}`, a),
	} {
		_, err := tryRead(data)
		expectError(t, err, bundle.ErrInvalid, text)
	}
}

func TestBombsAreRefusedUnread(t *testing.T) {
	claims := func(name string, size uint64) member {
		return member{
			name, strings.Repeat("x", int(size/1000)), func(h *zip.FileHeader) {
				h.Method, h.UncompressedSize64 = zip.Deflate, size
			},
		}
	}
	_, err := tryRead(foreignZip(t, publicManifest, claims("a", 1<<30), claims("b", 1<<30)))
	expectError(t, err, bundle.ErrTooLarge, "would unpack to")
	_, err = tryRead(foreignZip(t, "", claims("manifest.json", 100<<20)))
	expectError(t, err, bundle.ErrTooLarge, "manifest.json")
}

func TestFalseDataLeavesNothing(t *testing.T) {
	for name, data := range map[string][]byte{
		"public, longer":  foreignZip(t, publicManifest, deflated("a", "0123456789", 4)),
		"public, shorter": foreignZip(t, publicManifest, deflated("a", "0123456789", 40)),
		"public, changed": foreignZip(t, publicManifest, member{"a", "data", func(h *zip.FileHeader) { h.CRC32++ }}),
		"sealed, longer":  foreignZip(t, withRef(refOfA), deflated("a", "0123456789", 4)),
		"sealed, shorter": foreignZip(t, withRef(refOfA), deflated("a", "0123456789", 40)),
	} {
		t.Run(name, func(t *testing.T) {
			keys, dir := newKeyring(), t.TempDir()
			_, _ = keys.newKeys(t.Context(), []string{"a"})
			err := read(t, data).Extract(t.Context(), dir, keys, bundle.ExtractOptions{})
			expectStopAt(t, err, bundle.ErrInvalid, "a")
			expectTree(t, dir, tree{})
		})
	}
}

func TestPublishGuard(t *testing.T) {
	const ref = `,"key_refs":{"a":` + refOfA + `}`
	for fields, want := range map[string]struct {
		posture posture.Posture
		allowed bool
	}{
		``:                          {posture.Public, true},
		`,"posture":"PUBLIC"`:       {posture.Public, true},
		ref:                         {posture.GatedData, false},
		`,"posture":"public"` + ref: {posture.Public, false},
		`,"posture":"gated-data"`:   {posture.GatedData, false},
		`,"posture":"members"`:      {"members", false},
	} {
		b := read(t, foreignZip(t, "\ufeff"+`{"format":"wbundle/1","new":[1]`+fields+`}`,
			member{name: "a", data: "text"}))
		dir := t.TempDir()
		err := b.Publish(t.Context(), dir, bundle.ExtractOptions{})
		if b.Posture != want.posture {
			t.Errorf("%s: posture %q, want %q", fields, b.Posture, want.posture)
		}
		if want.allowed {
			must.Succeed(t, err)
			expectTree(t, dir, tree{"a": "text"})
		} else {
			expectError(t, err, posture.ErrNotStaticSafe, "")
			expectTree(t, dir, tree{})
		}
	}
}

func FuzzRead(f *testing.F) {
	keys := shopKeys(f)
	for _, name := range []string{"shop.wbundle", "shop.html", "v1.wbundle", "v1.html"} {
		f.Add(testdata(f, name))
	}
	f.Add(foreignZip(f, withRef(refOfA), member{name: "a", data: "wbseal1"}, member{name: "d/"},
		member{name: "d/e", data: "x"}))
	f.Fuzz(func(t *testing.T, data []byte) {
		b, err := tryRead(data)
		if err != nil {
			return
		}
		defer b.Close()
		parent := t.TempDir()
		err = b.Extract(context.Background(), filepath.Join(parent, "out"), keys, bundle.ExtractOptions{})
		left, _ := os.ReadDir(parent)
		if (err != nil && len(left) > 0) || (err == nil && (len(left) != 1 || left[0].Name() != "out")) {
			t.Fatalf("error %v left %v", err, left)
		}
		for _, entry := range b.Entries {
			info, statErr := os.Lstat(filepath.Join(parent, "out", entry.Path))
			if err == nil && (statErr != nil || info.Mode().Type() != entry.Mode.Type() ||
				(!info.IsDir() && info.Size() != entry.Size)) {
				t.Fatalf("%+v came out as %v, error %v", entry, info, statErr)
			}
		}
	})
}
